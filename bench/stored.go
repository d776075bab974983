package main

import (
	"fmt"
	"runtime/metrics"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/kit/collection"
)

// A design is a large graph that sums a collection of items, each doubled.
type design struct {
	name  string
	items func(nodes int) int
	root  func(db *tarn.Engine, items tarn.Collection[int], n int) tarn.Ref[int]
}

var designs = []design{
	{"tree", func(nodes int) int { return nodes / 2 }, sumTree},
	{"reduce", func(nodes int) int { return nodes }, mapReduce},
}

func itemKey(i int) string { return fmt.Sprintf("%08d", i) }

func sumTree(db *tarn.Engine, items tarn.Collection[int], n int) tarn.Ref[int] {
	var sums tarn.Family[int]
	sums = tarn.NewFamily(db, "sum", func(tx *tarn.Tx, key string) (int, error) {
		i, err := strconv.Atoi(key)
		if i >= n {
			return 2 * items.At(itemKey(i-n)).Get(tx), err
		}
		return sums.At(itemKey(2*i)).Get(tx) + sums.At(itemKey(2*i+1)).Get(tx), err
	})
	return sums.At(itemKey(1))
}

func mapReduce(db *tarn.Engine, items tarn.Collection[int], _ int) tarn.Ref[int] {
	doubled := collection.Map(db, "doubled", items, func(_ *tarn.Tx, _ string, v int) (int, error) { return 2 * v, nil })
	return collection.Reduce(db, "total", doubled, 0, func(a, b int) int { return a + b }).Ref
}

func storedCases() (cases []benchmark) {
	for _, d := range designs {
		cases = slices.Concat(cases,
			onEachEngine("stored/"+d.name, func(b *bench, e backends.Backend) { b.restart(e, d) }),
			onEachEngine("larger/"+d.name, func(b *bench, e backends.Backend) { b.compute(e, d, 3*b.nodes).remove() }))
	}
	return slices.Concat(cases, onEachEngine("stored/pieces", (*bench).pieces), onEachEngine("stored/readers", (*bench).readers))
}

// A stored graph is a design on disk, and the total that it has to give.
type stored struct {
	*store
	design
	n, changes int
	computing  float64
}

func (s *stored) start() (*tarn.Engine, tarn.Collection[int], tarn.Ref[int]) {
	db := s.open(tarn.WithMemoryBudget(128 << 20))
	items := tarn.NewCollection[int](db, "items")
	return db, items, s.root(db, items, s.n)
}

// change adds one to the next item of a scattered sequence.
func (s *stored) change(b *bench, db *tarn.Engine, items tarn.Collection[int]) {
	s.changes++
	key := itemKey(s.changes * 7919 * 7919 % s.n)
	check(db.Update(b.ctx, func(tx *tarn.Tx) error {
		items.Put(tx, key, items.At(key).Get(tx)+1)
		return nil
	}))
}

func (s *stored) total() int { return 2 * (s.n + s.changes) }

// compute builds a design within a budget of 128 MiB, and then updates it.
func (b *bench) compute(e backends.Backend, d design, nodes int) *stored {
	s := &stored{store: b.newStore(e), design: d, n: d.items(nodes)}
	peak := peakHeap(func() {
		db, items, root := s.start()
		defer closing(db)
		b.fill(db, s.n, func(tx *tarn.Tx, i int) { items.Put(tx, itemKey(i), 1) })
		s.computing = stopwatch(func() {
			agree("the total", must(root.Load(b.ctx)), s.total())
			check(db.Sync(b.ctx))
		})
		for range nodes / 1000 {
			s.change(b, db, items)
			agree("the total", must(root.Load(b.ctx)), s.total())
		}
	})
	if nodes >= b.nodes {
		b.report(fmt.Sprintf("peak live heap for %d, MiB", nodes), peak/(1<<20), atMost(256), "computed in "+duration(s.computing))
	}
	return s
}

// peakHeap returns the most that any collection found live while fn ran.
func peakHeap(fn func()) (peak float64) {
	liveHeap()
	var wg sync.WaitGroup
	done := make(chan struct{})
	wg.Go(func() {
		sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		for tick := time.Tick(5 * time.Millisecond); ; {
			metrics.Read(sample)
			peak = max(peak, float64(sample[0].Value.Uint64()))
			select {
			case <-tick:
			case <-done:
				return
			}
		}
	})
	fn()
	close(done)
	wg.Wait()
	return peak
}

// A visit is the cost of one process's work, from opening the store to its answer.
type visit struct {
	time, opening []float64
	runs, reads   float64 // the most of any one
}

func (v *visit) add(s *store, work func() *tarn.Engine) {
	s.reads.Store(0)
	var db *tarn.Engine
	v.time = append(v.time, stopwatch(func() { db = work() }))
	v.opening = append(v.opening, s.opening)
	v.reads = max(v.reads, float64(s.reads.Load()))
	c := core.Of(db)
	c.Inline(func() { v.runs = max(v.runs, float64(c.Stats().Runs)) })
	closing(db)
}

func (b *bench) restart(e backends.Backend, d design) {
	large, small := b.compute(e, d, b.nodes), b.compute(e, d, 1000)
	defer large.remove()
	var read visit
	var loaded, watched [2]visit
	for range b.rounds {
		read.add(large.store, func() *tarn.Engine {
			db, _, root := large.start()
			agree("the total", must(root.Load(b.ctx)), large.total())
			return db
		})
		for i, s := range []*stored{large, small} {
			loaded[i].add(s.store, func() *tarn.Engine {
				db, items, root := s.start()
				s.change(b, db, items)
				agree("the total", must(root.Load(b.ctx)), s.total())
				return db
			})
			watched[i].add(s.store, func() *tarn.Engine {
				db, items, root := s.start()
				seen := 0
				tarn.Effect(db, "effect", func(tx *tarn.Tx) error { seen = root.Get(tx); return nil })
				s.change(b, db, items)
				agree("the total", seen, s.total())
				return db
			})
		}
	}
	b.report("open and read: runs", read.runs, atMost(0), "")
	b.report("open and read: reads", read.reads, atMost(100), "")
	b.ratio("computing / open and read", large.computing, median(read.time), atLeast(100))
	b.ratio("the adapter's Open / on 1,000 nodes", median(loaded[0].opening), median(loaded[1].opening), bar{})
	growth := atMost(3)
	if e.Name == "badger" { // it opens every table, so its restart grows with the store
		growth = atMost(5)
	}
	for i, v := range [][2]visit{loaded, watched} {
		what := []string{"open, change, read", "open, change, effect"}[i]
		b.report(what+": reads", v[0].reads, atMost(1000), fmt.Sprintf("%g runs", v[0].runs))
		b.ratio(what+" / on 1,000 nodes", median(v[0].time), median(v[1].time), growth)
	}
}

func (b *bench) pieces(e backends.Backend) {
	s, n := b.newStore(e), b.nodes/10
	defer s.remove()
	start := func() (*tarn.Engine, tarn.Pattern[int, tarn.Stream[int, int]]) {
		db := s.open()
		return db, tarn.Define(db, "counter", func(p *tarn.Piece, base int) tarn.Stream[int, int] {
			count := tarn.NewCell[int](p, "count")
			total := tarn.Compute(p, "total", func(tx *tarn.Tx) (int, error) { return base + count.Get(tx), nil })
			return tarn.Handle(p, "add", func(tx *tarn.Tx, n int) (int, error) {
				count.Set(tx, count.Get(tx)+n)
				return total.Get(tx), nil
			})
		})
	}
	db, counters := start()
	b.fill(db, n, func(tx *tarn.Tx, i int) { counters.Spawn(tx, itemKey(i), i) })
	closing(db)

	var v visit
	loaded := 0
	v.add(s, func() *tarn.Engine {
		db, counters := start()
		agree("the result", must(must(counters.Open(b.ctx, itemKey(n/2))).Call(b.ctx, 1)), n/2)
		c := core.Of(db)
		c.Inline(func() { loaded = c.Registry().PieceCount() })
		return db
	})
	b.report(fmt.Sprintf("pieces of %d that one event loads", n), float64(loaded), atMost(1),
		fmt.Sprintf("%g reads, %s", v.reads, duration(v.time[0])))
}

// readers writes to a cell that a million stored nodes have read.
func (b *bench) readers(e backends.Backend) {
	s := b.newStore(e)
	defer s.remove()
	start := func() (*tarn.Engine, tarn.Cell[int], tarn.Family[int]) {
		db := s.open()
		x := tarn.NewCell[int](db, "x")
		return db, x, tarn.NewFamily(db, "reader", func(tx *tarn.Tx, _ string) (int, error) { return x.Get(tx), nil })
	}
	db, _, readers := start()
	for i := range b.nodes {
		must(readers.At(itemKey(i)).Load(b.ctx))
	}
	closing(db)

	db, x, readers := start()
	defer closing(db)
	other, last := tarn.NewCell[int](db, "other"), 0
	sides := []side{
		timed(func(step int) { last = step; check(x.Store(b.ctx, step)) }),
		timed(func(step int) { check(other.Store(b.ctx, step)) }),
	}
	sides[1](10)
	first := float64(sides[0](1))
	t := b.race(sides...)
	b.ratio(fmt.Sprintf("a write with %d readers / with none", b.nodes), t[0], t[1], atMost(3))
	b.ratio("the first such write / with none", first, t[1], atMost(3))
	took := stopwatch(func() { agree("a reader", must(readers.At(itemKey(7)).Load(b.ctx)), last) })
	b.report("the next read of one of them, seconds", took/1e9, bar{}, "")
}
