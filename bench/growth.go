package main

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/tarn-go/tarn"
)

// A life builds something of a size, and returns how to settle and to remove it.
type life func(db *tarn.Engine, size int) (settle side, remove func())

func growthCases() (cases []benchmark) {
	for _, s := range shapes {
		cases = append(cases, benchmark{"growth/" + s.name, func(b *bench) { b.growth(b.shapeLife(s.make)) }})
	}
	return append(cases,
		benchmark{"growth/edges", func(b *bench) { b.growth(b.edgesLife) }},
		benchmark{"growth/events", func(b *bench) { b.growth(b.eventsLife) }},
		benchmark{"growth/watchers", func(b *bench) { b.growth(b.watchersLife) }})
}

// growth compares one life of ten times the size with ten lives, side by side. So
// both take the same room in the processor's caches, and the collector's work.
func (b *bench) growth(live life) {
	size := b.nodes / 100
	var costs [2][4][]float64
	for range (b.rounds + 1) / 2 {
		for i, engines := range []int{1, 10} {
			for phase, cost := range b.lives(live, engines, 10*size/engines) {
				costs[i][phase] = append(costs[i][phase], cost/float64(engines))
			}
		}
	}
	var ratios []float64
	for phase := range costs[0] {
		ratios = append(ratios, median(costs[0][phase])/median(costs[1][phase]))
	}
	b.report(fmt.Sprintf("%d / %d, the worst of four", 10*size, size), slices.Max(ratios), atMost(12),
		fmt.Sprintf("build %.1f, settle %.1f, remove %.1f, heap %.1f", ratios[0], ratios[1], ratios[2], ratios[3]))
}

// lives returns the times to build, to settle and to remove, and the heap.
func (b *bench) lives(live life, engines, size int) (costs [4]float64) {
	settles, removes := make([]side, engines), make([]func(), engines)
	before := liveHeap()
	for i := range engines {
		db := must(tarn.OpenMemory(tarn.WithQueueCapacity(size + 1)))
		defer closing(db)
		costs[0] += stopwatch(func() { settles[i], removes[i] = live(db, size) })
	}
	costs[3] = liveHeap() - before
	for range 4 {
		for _, settle := range settles {
			costs[1] += float64(settle(1))
		}
	}
	liveHeap()
	for _, remove := range removes {
		costs[2] += stopwatch(remove)
	}
	return costs
}

func (b *bench) shapeLife(shapeOf func(int) *shape) life {
	return func(db *tarn.Engine, size int) (settle side, remove func()) {
		s := shapeOf(size)
		s.Writes = min(s.Writes, size/4) // within the limit of a transaction
		g := b.build(db, s)
		return g.side, func() {
			for _, n := range slices.Backward(g.nodes) {
				n.Remove()
			}
		}
	}
}

// edgesLife is one node that reads many cells.
func (b *bench) edgesLife(db *tarn.Engine, size int) (settle side, remove func()) {
	cells, total := make([]tarn.Cell[int], size), 0
	for i := range cells {
		cells[i] = tarn.NewCell[int](db, fmt.Sprint(i))
	}
	reader := tarn.Effect(db, "reader", func(tx *tarn.Tx) error {
		total = 0
		for _, c := range cells {
			total += c.Get(tx)
		}
		return nil
	}, tarn.NoAutoDebounce())
	return timed(func(step int) { check(cells[0].Store(b.ctx, step)); agree("the total", total, step) }), reader.Remove
}

// eventsLife queues events, handles them, and closes the engine with their receipts.
func (b *bench) eventsLife(db *tarn.Engine, size int) (settle side, remove func()) {
	handled := 0
	stream := tarn.Handle(db, "count", func(*tarn.Tx, int) (int, error) { handled++; return 0, nil })
	b.fill(db, size, stream.Emit)
	return timed(func(int) { check(db.Idle(b.ctx)); agree("the number handled", handled, size) }), func() { closing(db) }
}

func (b *bench) watchersLife(db *tarn.Engine, size int) (settle side, remove func()) {
	x := tarn.NewCell[int](db, "x")
	ctx, cancel := context.WithCancel(b.ctx)
	var sighted, ended sync.WaitGroup
	sighted.Add(size)
	for range size {
		ended.Go(func() {
			for _, err := range x.Watch(ctx) {
				check(err)
				sighted.Done()
			}
		})
	}
	sighted.Wait()
	return timed(func(step int) { sighted.Add(size); check(x.Store(ctx, step)); sighted.Wait() }), func() { cancel(); ended.Wait() }
}
