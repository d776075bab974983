package tarn_test

import (
	"errors"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/memkv"
	tt "github.com/tarn-go/tarn/internal/tarntest"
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
