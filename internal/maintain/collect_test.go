package maintain_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func collect(t *testing.T, db *tarn.Engine, want maintain.Swept) {
	t.Helper()
	for _, want := range []maintain.Swept{want, {}} {
		if got, err := maintain.Collect(t.Context(), core.Of(db)); err != nil || got != want {
			t.Fatalf("Collect returned %+v, %v; want %+v", got, err, want)
		}
	}
}

// stored closes the engine, and returns what its store holds.
func stored(t *testing.T, s *tarntest.Store) records {
	t.Helper()
	a := s.Authority()
	defer func() { must(t, a.Close()) }()
	expectSound(t, a)
	return read(t, a)
}

func constant(o tarn.Owner, id string, ran *tarntest.Log, fn func(*tarn.Tx), opts ...tarn.NodeOption) tarn.Computed[int] {
	return tarn.Compute(o, id, func(tx *tarn.Tx) (int, error) { ran.Add(id); fn(tx); return 1, nil }, opts...)
}

func TestCollectReturnsTheStoreToWhatTheProgramDefines(t *testing.T) {
	const members = 300 // more than one turn looks at
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		shop := openShop(s.Open())
		tarntest.Set(t, shop.x, 3)
		tarntest.Expect(t, shop.total, 6)
		baseline := stored(t, s)

		extend := func(db *tarn.Engine) tarn.Computed[int] {
			shop = openShop(db)
			f := tarn.NewFamily(db, "f", func(tx *tarn.Tx, _ string) (int, error) { return shop.total.Get(tx), nil })
			aside := tarn.NewCell[int](db.Space("other"), "aside")
			return tarn.Compute(db, "extra", func(tx *tarn.Tx) (total int, _ error) {
				for i := range members {
					total += f.At(fmt.Sprint(i)).Get(tx)
				}
				aside.Set(tx, sum(tx, shop.items))
				return total + constant(tx, "child", new(tarntest.Log), func(*tarn.Tx) {}).Get(tx), nil
			}, tarn.Writes(aside))
		}
		tarntest.Expect(t, extend(s.Open()), 6*members+1)
		db := s.Open()
		extend(db)
		collect(t, db, maintain.Swept{})

		db = s.Open()
		shop = openShop(db)
		collect(t, db, maintain.Swept{Observations: members + 2, Results: members + 3})
		tarntest.Expect(t, shop.total, 6)
		shop.ran.Expect(t)
		baseline.with(record.Epoch(1).Record()).expectIn(t, stored(t, s).store(t)) // it has used the journal

		db = s.Open()
		extra := extend(db)
		tarntest.Set(t, shop.x, 4)
		tarntest.Expect(t, extra, 8*members+1)
	})
}

func TestCollectNeverRemovesSourceData(t *testing.T) {
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		shop, ran := openShop(db), new(tarntest.Log)
		mirror := tarn.NewCollection[int](db, "mirror")
		var note, count tarn.Cell[int]
		tarntest.Expect(t, constant(db, "mirroring", ran, func(tx *tarn.Tx) { mirror.Put(tx, "a", 7) }, tarn.Materializes(mirror)), 1)
		tarntest.Expect(t, constant(db, "parent", ran, func(tx *tarn.Tx) {
			note, count = tarn.NewCell[int](tx, "note"), shop.cart.Spawn(tx, "spawned", 0)
		}), 1)
		tarntest.Update(t, db, func(tx *tarn.Tx) { shop.x.Set(tx, 3); note.Set(tx, 8); count.Set(tx, 9) })
		tarntest.Expect(t, shop.total, 6)

		// A later program keeps its own data where results used to be.
		db = s.Open()
		tarntest.Set(t, tarn.NewCell[int](db, "side"), 10)
		tarntest.Set(t, tarn.NewCell[int](db, "total"), 11)
		before := stored(t, s)

		db = s.Open()
		collect(t, db, maintain.Swept{Observations: 4, Results: 3})
		for want, at := range map[int]tarn.Address{
			3: {ID: "x"}, 7: {ID: "mirror/a"}, 8: note.Address(), 9: count.Address(), 10: {ID: "side"}, 11: {ID: "total"},
		} {
			tarntest.Expect(t, tarn.At[int](db, at), want)
		}
		before.sources().expectIn(t, stored(t, s).sources().store(t))
	})
}

func TestCollectJudgesOnlyThePiecesThatRun(t *testing.T) {
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		var ran tarntest.Log
		define := func(db *tarn.Engine, name string, ids ...string) tarn.Pattern[int, []tarn.Computed[int]] {
			return tarn.Define(db, name, func(p *tarn.Piece, _ int) (nodes []tarn.Computed[int]) {
				for _, id := range ids {
					nodes = append(nodes, constant(p, id, &ran, func(*tarn.Tx) {}, tarn.Version("1")))
				}
				return nodes
			})
		}
		readAll := func(db *tarn.Engine) (known tarn.Pattern[int, []tarn.Computed[int]]) {
			known = define(db, "known", "kept", "dropped")
			for id, p := range map[string]tarn.Pattern[int, []tarn.Computed[int]]{
				"running": known, "stopped": known, "other": define(db, "unknown", "kept", "dropped"),
			} {
				nodes, err := p.Start(t.Context(), id, 0)
				must(t, err)
				tarntest.Expect(t, nodes[0], 1)
				tarntest.Expect(t, nodes[1], 1)
			}
			return known
		}
		must(t, readAll(s.Open()).Stop(t.Context(), "stopped"))
		ran.Take()

		db := s.Open()
		define(db, "known", "kept")
		collect(t, db, maintain.Swept{Observations: 1, Results: 1})
		readAll(s.Open())
		ran.Expect(t, "dropped")
	})
}

func TestCollectRemovesDerivedMembersWhoseSourceIsGone(t *testing.T) {
	for name, restart := range map[string]bool{"in memory": false, "after a restart": true} {
		t.Run(name, func(t *testing.T) {
			tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
				var ran tarntest.Log
				open := func() (*tarn.Engine, tarn.Collection[int], tarn.Collection[int]) {
					db := s.Open()
					in := tarn.NewCollection[int](db, "in")
					return db, in, tarn.Derive(db, "out", in, func(_ *tarn.Tx, key string, v int) (int, bool, error) {
						ran.Add(key)
						return -v, true, nil
					})
				}
				db, in, out := open()
				tarntest.Update(t, db, func(tx *tarn.Tx) { in.Put(tx, "a", 1); in.Put(tx, "b", 2) })
				tarntest.Expect(t, out.At("a"), -1)
				tarntest.Expect(t, out.At("b"), -2)
				tarntest.Update(t, db, func(tx *tarn.Tx) { in.Delete(tx, "b") })
				if restart {
					db, _, _ = open()
				}
				must(t, db.Collect(t.Context()))
				for k := range stored(t, s) {
					if e := record.Parse([]byte(k)); e.Key == key("out/b") || e.Reader == key("out/b") {
						t.Errorf("%q is left", k)
					}
				}
				db, in, out = open()
				tarntest.Expect(t, out.At("a"), -1)
				tarntest.Expect(t, out.At("b"), 0)
				tarntest.Update(t, db, func(tx *tarn.Tx) { in.Put(tx, "b", 3) })
				tarntest.Expect(t, out.At("b"), -3)
				ran.Expect(t, "a", "b", "b")
			})
		})
	}
}

// The reader outlives what it read, and has to notice when that comes back.
func TestReaderOfACollectedResultStaysRight(t *testing.T) {
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		reader := func(db *tarn.Engine) tarn.Computed[int] {
			return tarn.Compute(db, "reader", func(tx *tarn.Tx) (int, error) { return tarn.NewCell[int](db, "double").Get(tx) + 1, nil })
		}
		db := s.Open()
		tarntest.Set(t, openShop(db).x, 3)
		tarntest.Expect(t, reader(db), 7)

		db = s.Open()
		reader(db)
		collect(t, db, maintain.Swept{Observations: 1, Results: 2})
		tarntest.Set(t, tarn.NewCell[int](db, "x"), 4)

		db = s.Open()
		openShop(db)
		tarntest.Expect(t, reader(db), 9)
	})
}

func TestCollectRemovesReceiptsAsSoonAsTheyExpire(t *testing.T) {
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open(tarn.WithReceiptRetention(time.Hour))
		var ran tarntest.Log
		echo := tarn.Handle(db.Space("s"), "echo", func(_ *tarn.Tx, id string) (string, error) { ran.Add(id); return id, nil })
		call := func(id string) error { _, err := echo.Call(t.Context(), id, tarn.Key(id)); return err }
		must(t, call("old"))
		time.Sleep(time.Second)
		must(t, call("young"))
		time.Sleep(time.Hour - time.Second) // the engine itself would wait another minute
		synctest.Wait()
		collect(t, db, maintain.Swept{Receipts: 1})
		must(t, errors.Join(call("young"), call("old")))
		ran.Expect(t, "old", "young", "old")
	})
}
