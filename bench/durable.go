package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/storage"
)

// onEachEngine returns a case for each embedded engine.
func onEachEngine(name string, run func(*bench, backends.Backend)) (cases []benchmark) {
	for _, e := range backends.All {
		cases = append(cases, benchmark{name + "/" + e.Name, func(b *bench) { run(b, e) }})
	}
	return cases
}

func durableCases() []benchmark {
	return slices.Concat(
		onEachEngine("durable/update", (*bench).update),
		onEachEngine("durable/group", (*bench).group),
		onEachEngine("durable/interval", (*bench).interval))
}

// A store is a place for one engine's files.
type store struct {
	engine  backends.Backend
	path    string
	opening float64      // how long the adapter last took to open
	reads   atomic.Int64 // each entry fetched or visited, and each lookup that found none
}

func (b *bench) newStore(e backends.Backend) *store {
	return &store{engine: e, path: filepath.Join(must(os.MkdirTemp(b.dir, e.Name)), "store")}
}

func (s *store) open(opts ...tarn.Option) *tarn.Engine {
	var kv storage.KV
	s.opening = stopwatch(func() { kv = must(s.engine.Open(s.path, false)) })
	return must(tarn.OpenKV(counting{kv, &s.reads}, opts...))
}

func (s *store) remove() { check(os.RemoveAll(s.path)) }

type counting struct {
	storage.KV
	reads *atomic.Int64
}

func (c counting) Get(key []byte) ([]byte, bool, error) {
	c.reads.Add(1)
	return c.KV.Get(key)
}

func (c counting) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	var visited int64
	defer func() { c.reads.Add(max(visited, 1)) }()
	return c.KV.Scan(from, to, func(key, value []byte) bool {
		visited++
		return visit(key, value)
	})
}

func (b *bench) update(e backends.Backend) {
	db := b.newStore(e).open()
	defer closing(db)
	kv := must(e.Open(b.newStore(e).path, false))
	defer func() { check(kv.Close()) }()
	key := func(i int) []byte { return fmt.Appendf(nil, "n%02d", i) }
	raw := chain(15).checked("the raw engine", timed(func(step int) {
		writes := make([]storage.Write, 16)
		for i := range writes {
			writes[i] = storage.Write{Key: key(i), Value: binary.BigEndian.AppendUint64(nil, uint64(step+i))}
		}
		check(kv.Apply(writes))
	}), func() int {
		v, _, err := kv.Get(key(15))
		return int(binary.BigEndian.Uint64(must(v, err)))
	})
	t := b.race(b.build(db, chain(15)).side, raw)
	b.ratio("15 computations / a raw batch of 16 keys", t[0], t[1], atMost(1.5))
}

func (b *bench) group(e backends.Backend) {
	const goroutines = 64
	db := b.newStore(e).open()
	defer closing(db)
	count := tarn.NewCell[int](db, "count")
	increment := func(tx *tarn.Tx) error { count.Set(tx, count.Get(tx)+1); return nil }
	stream := tarn.Handle(db, "increment", func(tx *tarn.Tx, _ int) (int, error) { return 0, increment(tx) })
	var done atomic.Int64
	compare := func(what string, call func() error) {
		take := func(steps int) {
			for range steps {
				check(call())
			}
			done.Add(int64(steps))
		}
		t := b.race(together(1, take), together(goroutines, take))
		agree("the count", must(count.Load(b.ctx)), int(done.Load()))
		b.ratio("throughput of "+what+", 64 goroutines / one", t[0], t[1]/goroutines, atLeast(10))
	}
	compare("Update", func() error { return db.Update(b.ctx, increment) })
	compare("Call", func() error { _, err := stream.Call(b.ctx, 0); return err })
}

func (b *bench) interval(e backends.Backend) {
	const interval = 50 * time.Millisecond
	writes := b.nodes / 200
	var sides []side
	for _, db := range []*tarn.Engine{b.newStore(e).open(tarn.WithFlushInterval(interval)), must(tarn.OpenMemory())} {
		defer closing(db)
		sides = append(sides, inBulk(b.build(db, chain(1000)).side, writes))
	}
	t := b.race(sides...)
	b.ratio("chain, flushed every 50 ms / in memory", t[0]/float64(writes), t[1]/float64(writes), atMost(1.5))
}
