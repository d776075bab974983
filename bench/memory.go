package main

import (
	"fmt"
	"math"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
)

// shapes are those that every peer builds, at the size that they are compared at.
var shapes = []struct {
	name string
	make func(n int) *shape
	size int
	bar  bar // against alien-signals
}{
	{"chain", chain, 1000, bar{}},
	{"fan-out", fanOut, 1000, atMost(2)},
	{"tree", tree, 65_536, atMost(2)},
	{"diamonds", diamonds, 1000, bar{}},
	{"branches", branches, 1000, bar{}},
	{"cut-off", cutOff, 1000, bar{}},
	{"writes", manyWrites, 1000, bar{}},
	{"structs", records, 1000, bar{}},
}

func memoryCases() []benchmark {
	cases := []benchmark{{"memory/baseline", (*bench).baseline}}
	for _, s := range shapes {
		cases = append(cases, benchmark{"memory/" + s.name, func(b *bench) { b.againstAlien(s.make(s.size), s.bar) }})
	}
	return append(cases,
		benchmark{"memory/load", (*bench).load}, benchmark{"memory/field", (*bench).field},
		benchmark{"memory/dormant", (*bench).dormant}, benchmark{"memory/heap", (*bench).heap})
}

func closing(db *tarn.Engine) { check(db.Close()) }

func (b *bench) baseline() {
	const length = 1000
	db := must(tarn.OpenMemory())
	defer closing(db)
	g := b.build(db, chain(length))
	t := b.race(g.side, mapBaseline(length))
	b.ratio("chain / map baseline", t[0], t[1], atMost(3))

	one := must(tarn.OpenMemory())
	defer closing(one)
	perNode := (allocations(g.side) - allocations(b.build(one, chain(1)).side)) / length
	b.report("allocations per node", math.Round(1000*perNode)/1000, atMost(0), "")

	t = b.race(g.side, memdbChain(length))
	b.ratio("go-memdb / chain", t[1], t[0], atLeast(50))
}

func (b *bench) againstAlien(s *shape, want bar) {
	db := must(tarn.OpenMemory())
	defer closing(db)
	g := b.build(db, s)
	peer, stop := b.alien(s)
	if peer == nil {
		fmt.Fprintf(b.out, "    %s a step; no peer without Node and alien-signals\n", duration(b.race(g.side)[0]))
		return
	}
	defer stop()
	t := b.race(g.side, peer)
	b.ratio("tarn / alien-signals", t[0], t[1], want)
}

func (b *bench) load() {
	db := must(tarn.OpenMemory())
	defer closing(db)
	x := tarn.NewCell[int](db, "x")
	c := tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) { return x.Get(tx) + 1, nil })
	loads := func(n int) {
		for range n {
			if v, err := c.Load(b.ctx); v != 1 || err != nil {
				check(err)
				agree("the value", v, 1)
			}
		}
	}
	one := together(1, loads)
	t := b.race(one, together(2, loads), mapBaseline(1000))
	b.ratio("Load / a step of the map baseline", t[0], t[2]/1000, atMost(5))
	b.report("allocations", testing.AllocsPerRun(1000, func() { loads(1) }), atMost(0), "")
	b.ratio("throughput, two readers / one", t[0], t[1]/2, atLeast(1.5))
}

// together returns the side on which each of some goroutines takes all the steps.
func together(goroutines int, take func(steps int)) side {
	return func(steps int) time.Duration {
		var wg sync.WaitGroup
		start := time.Now()
		for range goroutines {
			wg.Go(func() { take(steps) })
		}
		wg.Wait()
		return time.Since(start)
	}
}

func (b *bench) field() {
	writes := b.nodes / 20
	var sides []side
	for _, size := range []int{b.nodes / 10, 100} {
		db := must(tarn.OpenMemory())
		defer closing(db)
		doc, fields, seen := tarn.NewCell[map[string]int](db, "doc"), make(map[string]int), 0
		for i := range size {
			fields[strconv.Itoa(i)] = 0
		}
		check(doc.Store(b.ctx, fields))
		for key := range fields {
			field := tarn.Field[int](doc, key)
			tarn.Effect(db, key, func(tx *tarn.Tx) error { seen = field.Get(tx); return nil }, tarn.NoAutoDebounce())
		}
		one := tarn.Field[int](doc, "5")
		sides = append(sides, inBulk(timed(func(step int) {
			check(one.Store(b.ctx, step))
			agree("the field", seen, step)
		}), writes))
	}
	t := b.race(sides...)
	b.ratio(fmt.Sprintf("%d keys and readers / 100", b.nodes/10), t[0]/float64(writes), t[1]/float64(writes), atMost(3))
}

// dormant writes to a cell that a million nodes have read, none of them live.
func (b *bench) dormant() {
	var sides []side
	for _, size := range []int{b.nodes, 0} {
		db := must(tarn.OpenMemory())
		defer closing(db)
		sides = append(sides, b.build(db, chain(1)).side)
		x := tarn.NewCell[int](db, "s0")
		for i := range size {
			must(tarn.Compute(db, "dormant"+strconv.Itoa(i), intFunction(next, x.Ref, x.Ref, x.Ref)).Load(b.ctx))
		}
	}
	first := float64(sides[0](1))
	t := b.race(sides...)
	b.ratio(fmt.Sprintf("beside %d dormant readers / none", b.nodes), t[0], t[1], atMost(1.2))
	b.report("the write that invalidates them, ns each", first/float64(b.nodes), bar{}, duration(first))
}

func (b *bench) heap() {
	pairs := b.nodes / 10
	before := liveHeap()
	db := must(tarn.OpenMemory())
	defer closing(db)
	for i := range pairs {
		x := tarn.NewCell[int](db, "s"+strconv.Itoa(i))
		check(x.Store(b.ctx, i))
		c := tarn.Compute(db, "n"+strconv.Itoa(i), intFunction(next, x.Ref, x.Ref, x.Ref))
		agree("a value", must(c.Load(b.ctx)), i+1)
	}
	b.report("bytes per source and computation", (liveHeap()-before)/float64(pairs), atMost(1000), "")
	runtime.KeepAlive(db)
}
