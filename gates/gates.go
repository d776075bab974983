// Package gates decides when a node is eligible to run. Debounce, throttle,
// auto-debounce, backoff and pause all feed one time, and one timer wakes the
// engine for the earliest. It is part of the engine's wiring, not of tarn's API.
//
// A node that no policy has touched has no gate, and costs no look at the clock.
package gates

import (
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

const (
	firstBackoff = 250 * time.Millisecond
	lastBackoff  = 2 * time.Second

	// An effect that averages over slowRun after autoRuns runs is debounced.
	autoDebounce = 100 * time.Millisecond
	slowRun      = 50 * time.Millisecond
	autoRuns     = 3
	// Reading the clock costs more than a quick effect, so after its first
	// runs one is timed only now and then, until it takes notableRun.
	sampleEvery = 32
	notableRun  = time.Millisecond
	maxSamples  = 8
)

// Of returns the gate of n, making it if need be.
func Of(n *registry.Node) *registry.Gate {
	if n.Gate == nil {
		n.Gate = new(registry.Gate)
	}
	return n.Gate
}

// Install gives a new node a gate if its options call for one.
func Install(n *registry.Node) {
	if n.Options.Debounce > 0 || n.Options.Throttle > 0 {
		Of(n)
	}
}

// Debounce returns how long n waits after its last invalidation.
func Debounce(n *registry.Node) time.Duration {
	switch g := n.Gate; {
	case g == nil:
		return 0
	case g.Set.Debounce != nil && *g.Set.Debounce > 0:
		return *g.Set.Debounce
	case g.Set.Debounce == nil && n.Options.Debounce > 0:
		return n.Options.Debounce
	case g.Samples >= autoRuns && g.Busy > slowRun*time.Duration(g.Samples):
		return autoDebounce
	}
	return 0
}

// Throttle returns the least time between two runs of n.
func Throttle(n *registry.Node) time.Duration {
	if n.Gate != nil && n.Gate.Set.Throttle != nil {
		return *n.Gate.Set.Throttle
	}
	return n.Options.Throttle
}

// never is when a paused node is eligible.
var never = time.Unix(1<<40, 0)

// EligibleAt returns the time before which n, which has a gate, may not run.
// A first run is never gated.
func EligibleAt(n *registry.Node) time.Time {
	g := n.Gate
	switch {
	case n.Is(registry.NeverRan):
		return time.Time{}
	case g.Set.Paused:
		return never
	}
	at := g.Backoff
	if d := Debounce(n); d > 0 {
		at = later(at, g.Invalidated.Add(d))
	}
	if d := Throttle(n); d > 0 {
		at = later(at, g.LastRun.Add(d))
	}
	return at
}

// Closed reports whether the gate of n keeps it from running now.
func Closed(n *registry.Node) bool {
	if n.Gate == nil {
		return false
	}
	at := EligibleAt(n)
	return !at.IsZero() && at.After(time.Now())
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// Invalidated restarts the debounce of n, which has a gate.
func Invalidated(n *registry.Node) {
	if Debounce(n) > 0 {
		n.Gate.Invalidated = time.Now()
	}
}

// Timed reports whether Ran wants to hear of the run that n is about to make.
func Timed(n *registry.Node) bool {
	return n.Gate != nil || n.Out == nil && (n.Runs < autoRuns || n.Runs%sampleEvery == 0)
}

// Ran records a run that began at start.
func Ran(n *registry.Node, start time.Time) {
	auto := n.Out == nil && !n.Options.NoAutoDebounce
	took := time.Since(start)
	if n.Gate == nil {
		if !auto || took < notableRun {
			return
		}
		Of(n).Samples = int(min(n.Runs, autoRuns)) - 1 // the earlier ones took no time
	}
	g := n.Gate
	g.LastRun, g.Backoff, g.Unsettled = start, time.Time{}, nil
	if auto {
		if g.Samples == maxSamples {
			g.Busy, g.Samples = g.Busy/2, g.Samples/2
		}
		g.Busy, g.Samples = g.Busy+took, g.Samples+1
		if g.Samples == maxSamples && g.Busy < notableRun && unused(n) {
			n.Gate = nil // one slow run was a hiccup
		}
	}
}

// unused reports whether the gate of n holds nothing but its timings.
func unused(n *registry.Node) bool {
	g := n.Gate
	return g.Set == record.GateSettings{} && g.Wake.IsZero() && g.Failures == 0 &&
		n.Options.Debounce+n.Options.Throttle == 0
}

// Delay returns the backoff after so many setbacks in a row.
func Delay(strikes int) time.Duration {
	return min(firstBackoff<<min(max(strikes-1, 0), 8), lastBackoff)
}

// BackOff closes the gate of n for the delay that goes with strikes.
func BackOff(n *registry.Node, strikes int) { Of(n).Backoff = time.Now().Add(Delay(strikes)) }
