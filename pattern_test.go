package tarn_test

import (
	"errors"
	"iter"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// A counter is what a piece of the pattern of that name offers.
type counter struct {
	Count  tarn.Cell[int]
	Scaled tarn.Computed[int]
	Add    tarn.Stream[int, int]
}

func (t *trial) counters(db *tarn.Engine, opts ...tarn.NodeOption) tarn.Pattern[int, counter] {
	return tarn.Define(db, "counter", func(p *tarn.Piece, factor int) counter {
		count := tarn.NewCell[int](p, "count")
		scaled := tarn.Compute(p, "scaled", func(tx *tarn.Tx) (int, error) {
			t.ran.Add(p.ID())
			return count.Get(tx) * factor, nil
		})
		return counter{count, scaled, tarn.Handle(p, "add", func(tx *tarn.Tx, n int) (int, error) {
			count.Set(tx, count.Get(tx)+n)
			return scaled.Get(tx), nil
		})}
	}, opts...)
}

func (t *trial) start(p tarn.Pattern[int, counter], id string, factor int) counter {
	t.Helper()
	c, err := p.Start(t.Context(), id, factor)
	t.must(err)
	return c
}

func TestAPieceKeepsItsArgumentsAndItsResults(t *testing.T) {
	onDisk(t, func(t *trial) {
		counters := t.counters(t.Open())
		_, err := counters.Open(t.Context(), "a")
		tt.ExpectError(t, err, tarn.ErrNotFound)
		tt.Set(t, t.start(counters, "a", 10).Count, 2)
		tt.Expect(t, t.start(counters, "a", 99).Scaled, 20)
		tt.Expect(t, t.start(counters, "b", 99).Scaled, 0)
		t.runs("a", "b")

		a, err := t.counters(t.Open()).Open(t.Context(), "a")
		t.must(err)
		tt.Expect(t, a.Scaled, 20)
		t.runs()
	})
}

func TestAStoppedPieceKeepsItsDataAndADeletedOneDoesNot(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		counters := t.counters(db)
		a := t.start(counters, "a", 10)
		tt.Set(t, a.Count, 2)
		tt.Expect(t, a.Scaled, 20)

		t.must(counters.Stop(t.Context(), "a"))
		tt.ExpectFailure(t, a.Scaled, tarn.ErrRemoved)
		tt.Expect(t, a.Count, 2)
		_, err := a.Add.Call(t.Context(), 1)
		tt.ExpectError(t, err, tarn.ErrNoHandler)
		tt.Expect(t, t.start(counters, "a", 0).Scaled, 20)

		t.must(counters.Delete(t.Context(), "a"))
		tt.ExpectError(t, a.Count.Store(t.Context(), 77), tarn.ErrNotFound)
		tt.Expect(t, a.Count, 0)
		_, err = counters.Open(t.Context(), "a")
		tt.ExpectError(t, err, tarn.ErrNotFound)
		a = t.start(counters, "a", 3)
		tt.Set(t, a.Count, 2)
		tt.Expect(t, a.Scaled, 6)
	})
}

func TestANewVersionOfAPatternRecomputesAndKeepsTheData(t *testing.T) {
	onDisk(t, func(t *trial) {
		tt.Set(t, t.start(t.counters(t.Open()), "a", 10).Count, 2)
		for _, version := range []string{"1", "1", "2", "2"} {
			tt.Expect(t, t.start(t.counters(t.Open(), tarn.Version(version)), "a", 10).Scaled, 20)
			t.ran.Add("v", version)
		}
		t.runs("a", "v1", "v1", "a", "v2", "v2")
	})
}

func TestAPieceWithoutItsPatternIsReportedAndKept(t *testing.T) {
	onDisk(t, func(t *trial) {
		a := t.start(t.counters(t.Open()), "a", 10)
		tt.Set(t, a.Count, 2)
		tt.Expect(t, a.Scaled, 20)

		db := t.Open()
		t.must(db.Resume(t.Context()))
		t.reported(tarn.ErrNotFound)
		tt.ExpectFailure(t, tarn.At[int](db, a.Scaled.Address()), tarn.ErrRemoved)

		tt.Expect(t, t.start(t.counters(t.Open()), "a", 0).Scaled, 20)
		t.runs("a")
	})
}

func TestAPieceWithAnEffectComesBackAtResume(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (*tarn.Engine, tarn.Pattern[int, int]) {
			db := t.Open()
			return db, tarn.Define(db, "alarm", func(p *tarn.Piece, _ int) int {
				t.observe(p, p.ID(), tarn.NewCell[int](db, "x"))
				return 0
			})
		}
		db, alarms := start()
		tt.Update(t, db, func(tx *tarn.Tx) { alarms.Spawn(tx, "kept", 0); alarms.Spawn(tx, "stopped", 0) })
		t.must(alarms.Stop(t.Context(), "stopped"))
		t.saw("kept=0", "stopped=0")

		db, _ = start()
		t.cell(db, "x", 1)
		t.saw()
		t.must(db.Resume(t.Context()))
		t.saw("kept=1")
	})
}

func TestThePiecesOfANodeFollowItsRunsAndResumeWithoutIt(t *testing.T) {
	onDisk(t, func(t *trial) {
		var counters tarn.Pattern[int, counter]
		start := func() (tarn.Cell[int], tarn.Computed[int]) {
			db := t.Open()
			n := tarn.NewCell[int](db, "n")
			counters = t.counters(db)
			return n, t.compute(db, "parent", func(tx *tarn.Tx) (sum int) {
				for i := range n.Get(tx) {
					sum += counters.Spawn(tx, strconv.Itoa(i), 1).Scaled.Get(tx) + 1
				}
				return sum
			})
		}
		n, parent := start()
		tt.Set(t, n, 2)
		tt.Expect(t, parent, 2)
		t.runs("parent", "0", "1")

		n, parent = start()
		tt.Expect(t, parent, 2)
		t.runs()
		tt.Set(t, n, 1)
		tt.Expect(t, parent, 1)
		t.runs("parent")
		_, err := counters.Open(t.Context(), "1")
		tt.ExpectError(t, err, tarn.ErrNotFound)
	})
}

func TestLookingUpAPieceIsAnInput(t *testing.T) {
	onDisk(t, func(t *trial) {
		ctx := t.Context()
		for _, step := range []struct {
			change func(tarn.Pattern[int, counter]) error
			want   int
			runs   []string
		}{
			{func(tarn.Pattern[int, counter]) error { return nil }, -1, []string{"c"}},
			{func(p tarn.Pattern[int, counter]) error { _, err := p.Start(ctx, "other", 1); return err }, -1, nil},
			{func(p tarn.Pattern[int, counter]) error { _, err := p.Start(ctx, "a", 1); return err }, 0, []string{"c"}},
			{func(p tarn.Pattern[int, counter]) error { return p.Stop(ctx, "a") }, -1, []string{"c"}},
			{func(p tarn.Pattern[int, counter]) error { _, err := p.Open(ctx, "a"); return err }, 0, []string{"c"}},
			{func(p tarn.Pattern[int, counter]) error { return p.Delete(ctx, "a") }, -1, []string{"c"}},
		} {
			t.must(step.change(t.counters(t.Open())))
			db := t.Open()
			counters := t.counters(db)
			tt.Expect(t, t.compute(db, "c", func(tx *tarn.Tx) int {
				if a, ok := counters.Lookup(tx, "a"); ok {
					return a.Count.Get(tx)
				}
				return -1
			}), step.want)
			t.runs(step.runs...)
		}
		db := t.Open()
		counters := t.counters(db)
		tarn.Effect(db, "e", func(tx *tarn.Tx) error { _, ok := counters.Lookup(tx, "a"); t.seen.Add(ok); return nil })
		t.start(counters, "a", 1)
		t.saw("false", "true")
	})
}

func TestAPatternThatPanicsStartsNothing(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		broken := tarn.Define(db, "broken", func(p *tarn.Piece, _ int) int {
			t.observe(p, "e", tarn.NewCell[int](p, "x"))
			panic(errBoom)
		})
		if _, err := broken.Start(t.Context(), "a", 0); !errors.Is(err, errBoom) {
			t.Fatalf("Start gives %v, want the panic", err)
		}
		_, err := broken.Open(t.Context(), "a")
		tt.ExpectError(t, err, tarn.ErrNotFound)
		t.saw()
	})
}

func TestTenThousandPiecesRestartWithNoRun(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		const pieces = 10_000
		start := func(opts ...tarn.NodeOption) (*tarn.Engine, func() []counter) {
			db := t.openDisk(disk)
			counters := t.counters(db, opts...)
			t.must(db.Resume(t.Context()))
			return db, func() (all []counter) {
				tt.Update(t, db, func(tx *tarn.Tx) {
					for i := range pieces {
						all = append(all, counters.Spawn(tx, strconv.Itoa(i), i))
					}
				})
				return all
			}
		}
		db, spawn := start(tarn.Eager())
		spawn()
		equal(t, "the number of runs", len(t.ran.Take()), pieces)
		t.must(db.Close())

		db, spawn = start(tarn.Eager())
		equal(t, "the number of pieces in memory", t.census(db).pieces, pieces)
		t.runs()
		c := spawn()[77]
		tt.Set(t, c.Count, 2)
		t.runs("77")
		tt.Expect(t, c.Scaled, 154)
	})
}

func TestAnEventLoadsOnlyThePieceThatItTouches(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk)
		counters := t.counters(db)
		var add tarn.Address
		tt.Update(t, db, func(tx *tarn.Tx) {
			for i := range 2000 {
				if c := counters.Spawn(tx, strconv.Itoa(i), i); i == 77 {
					add = c.Add.Address()
				}
			}
		})
		t.must(db.Close())

		disk = disk.Clone()
		db = t.openDisk(disk)
		t.counters(db)
		_, err := db.QueueEvent(t.Context(), add, valueOf(t, "2"))
		t.must(err)
		t.idle(db)
		t.runs("77")
		equal(t, "the number of pieces in memory", t.census(db).pieces, 1)
		t.readAtMost(disk, 100)
	})
}

func TestANodeMayWaitForItsPieceOrFailWithIt(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		var set func(int, error)
		slow := tarn.Define(db, "slow", func(p *tarn.Piece, _ int) (c tarn.Computed[int]) {
			c, set = t.outcome(p, "c")
			return c
		})
		defer t.watch(t.Context(), t.compute(db, "parent", func(tx *tarn.Tx) int { return slow.Spawn(tx, "a", 0).Get(tx) }).Ref)()
		set(0, errBoom)
		t.saw("node slow/a@c: boom")
		set(7, nil)
		t.saw("7")
		t.runs("parent", "parent", "parent")

		tt.ExpectError(t, t.update(db, func(tx *tarn.Tx) { slow.Spawn(tx, "b", 0).Get(tx) }), errors.ErrUnsupported)
	})
}

func TestLookupComesAfterTheNodeThatSpawnsThePiece(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, counters := t.cell(db, "x", 1), t.counters(db)
		factor := t.compute(db, "factor", plus(x, 0))
		tt.Expect(t, t.compute(db, "parent", func(tx *tarn.Tx) int { counters.Spawn(tx, "a", factor.Get(tx)); return 0 }), 0)
		tt.Update(t, db, func(tx *tarn.Tx) { a, _ := counters.Lookup(tx, "a"); a.Count.Set(tx, 10) })
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			n := x.Get(tx)
			a, _ := counters.Lookup(tx, "a")
			t.seen.Add(n, a.Scaled.Get(tx))
			return nil
		})
		tt.Set(t, x, 2)
		t.saw("1 10", "2 20")
	})
}

func TestAStoppedPieceRemembersItsChildrenAndInvalidations(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		counters, outside := t.counters(db), 1
		parents := tarn.Define(db, "parent", func(p *tarn.Piece, _ int) tarn.Computed[int] {
			return t.compute(p, "c", func(tx *tarn.Tx) int { counters.Spawn(tx, strconv.Itoa(outside), 0); return outside })
		})
		gone := func(id string) {
			t.Helper()
			_, err := counters.Open(t.Context(), id)
			tt.ExpectError(t, err, tarn.ErrNotFound)
		}
		c, err := parents.Start(t.Context(), "a", 0)
		t.must(err)
		tt.Expect(t, c, 1)
		t.must(parents.Stop(t.Context(), "a"))
		outside = 2
		c.Invalidate()
		_, err = parents.Open(t.Context(), "a")
		t.must(err)
		tt.Expect(t, c, 2)
		gone("1")

		t.must(parents.Stop(t.Context(), "a"))
		t.must(parents.Delete(t.Context(), "a"))
		gone("2")
	})
}

func TestAnIteratorThatIsPulledMayLoadAPiece(t *testing.T) {
	onDisk(t, func(t *trial) {
		db := t.Open()
		a := t.start(t.counters(db), "a", 7)
		tt.Update(t, db, func(tx *tarn.Tx) { a.Count.Set(tx, 1); tarn.NewCell[int](db, "all/a").Link(tx, a.Scaled) })
		db = t.Open()
		t.counters(db)
		tt.Update(t, db, func(tx *tarn.Tx) {
			next, stop := iter.Pull2(tarn.NewCollection[int](db, "all").All(tx))
			defer stop()
			t.seen.Add(next())
		})
		t.saw("a7 true")
	})
}

func TestAWriteThatRacesWithDeleteDoesNotReachTheNextPiece(t *testing.T) {
	sharing(t, func(t *trial, store *tt.Shared) {
		var race func()
		define := func(db *tarn.Engine) tarn.Pattern[int, tarn.Cell[int]] {
			return tarn.Define(db, "p", func(p *tarn.Piece, _ int) tarn.Cell[int] {
				tarn.Effect(p, "e", func(tx *tarn.Tx) error {
					tx.OnCleanup(func() {
						if once := race; once != nil {
							race = nil
							once()
						}
					})
					return nil
				})
				return tarn.NewCell[int](p, "data")
			})
		}
		peer := store.Open(t.T)
		mine, theirs := define(store.Open(t.T)), define(peer)
		data, err := mine.Start(t.Context(), "x", 0)
		t.must(err)
		theirData, err := theirs.Open(t.Context(), "x")
		t.must(err)
		synctest.Wait()
		race = func() { tt.Set(t, theirData, 7); t.must(peer.Close()) }
		t.must(mine.Delete(t.Context(), "x"))
		_, err = mine.Start(t.Context(), "x", 0)
		t.must(err)
		tt.Expect(t, data, 0)
	})
}
