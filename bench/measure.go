package main

import (
	"fmt"
	"runtime"
	"slices"
	"time"
)

// A side takes so many steps, and returns how long they took.
type side func(steps int) time.Duration

// timed returns the side whose steps are calls of step, numbered from 1.
func timed(step func(i int)) side {
	i := 0
	return func(steps int) time.Duration {
		start := time.Now()
		for range steps {
			i++
			step(i)
		}
		return time.Since(start)
	}
}

// inBulk makes each step of s so many. Work that comes only now and then, such as a
// flush or a collection, then falls into every round, and the median cannot miss it.
func inBulk(s side, steps int) side {
	return func(n int) time.Duration { return s(n * steps) }
}

// race has the sides take turns, and returns the median time of a step of each.
func (b *bench) race(sides ...side) []float64 {
	runtime.GC()
	steps, times := make([]int, len(sides)), make([][]float64, len(sides))
	for i, s := range sides {
		for steps[i] = 1; s(steps[i]) < b.budget/time.Duration(2*b.rounds); {
			steps[i] *= 2
		}
	}
	for range b.rounds {
		for i, s := range sides {
			times[i] = append(times[i], float64(s(steps[i]))/float64(steps[i]))
		}
	}
	medians := make([]float64, len(sides))
	for i := range times {
		medians[i] = median(times[i])
	}
	return medians
}

func median(xs []float64) float64 { return slices.Sorted(slices.Values(xs))[len(xs)/2] }

func stopwatch(fn func()) float64 {
	start := time.Now()
	fn()
	return float64(time.Since(start))
}

// allocations returns the mean number that a step makes.
func allocations(s side) float64 {
	const steps = 200
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	s(steps)
	runtime.ReadMemStats(&after)
	return float64(after.Mallocs-before.Mallocs) / steps
}

// liveHeap returns the bytes that are reachable.
func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // for what pools held
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// A bar is the bound that a figure is to keep. The zero bar is none.
type bar struct {
	sign  string
	bound float64
}

func atMost(x float64) bar  { return bar{"<=", x} }
func atLeast(x float64) bar { return bar{">=", x} }

func (b *bench) report(what string, figure float64, want bar, detail string) {
	verdict := ""
	if want.sign != "" {
		verdict = fmt.Sprintf("%s %g", want.sign, want.bound)
		if want.sign == "<=" && figure > want.bound || want.sign == ">=" && figure < want.bound {
			verdict += " MISSED"
		}
	}
	fmt.Fprintf(b.out, "    %-44s %10.2f  %-14s %s\n", what, figure, verdict, detail)
}

// ratio reports one time, in nanoseconds, over another.
func (b *bench) ratio(what string, over, under float64, want bar) {
	b.report(what, over/under, want, duration(over)+" / "+duration(under))
}

func duration(ns float64) string {
	for _, unit := range []string{"ns", "µs", "ms"} {
		if ns < 999.5 {
			return fmt.Sprintf("%.3g %s", ns, unit)
		}
		ns /= 1000
	}
	return fmt.Sprintf("%.3g s", ns)
}
