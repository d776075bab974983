package tarn_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The invariants are those of docs/model.md.

func TestI1LiveNodesHaveSeenTheCurrentValues(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		w, l := t.cell(db, "w", 3), t.cell(db, "l", 4)
		area := t.compute(db, "area", func(tx *tarn.Tx) int { return w.Get(tx) * l.Get(tx) })
		scaled := t.compute(db, "scaled", times(area, 4))
		t.observe(db, "a", area)
		t.observe(db, "s", scaled)
		t.saw("a=12", "s=48")
		t.runs("area", "scaled")

		tt.Set(t, l, 5)
		t.seen.Expect(t, "a=15", "s=60") // by the time that the write returns
		t.runs("area", "scaled")
	})
}

func TestI1AReaderThatCameBeforeItsWriterCatchesUp(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		t.observe(db, "e", tarn.NewCell[int](db, "late"))
		t.compute(db, "late", plus(x, 1))
		tt.Set(t, x, 2)
		t.saw("e=0", "e=2", "e=3")
	})
}

func TestI2ADormantNodeNeverRuns(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		a := t.compute(db, "a", plus(x, 1))
		b := t.compute(db, "b", plus(a, 1))
		tt.Set(t, x, 2)
		t.idle(db)
		t.runs()

		e := t.observe(db, "e", b)
		t.runs("b", "a")
		e.Remove()
		tt.Set(t, x, 3)
		a.Invalidate()
		t.idle(db)
		t.runs()
		tt.Expect(t, b, 5)
		t.runs("a", "b")
	})
}

func TestI2DefiningNodesReadsNoData(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		define := func(db *tarn.Engine) (last tarn.Computed[int]) {
			x := tarn.NewCell[int](db, "x")
			for i := range 100 {
				last = t.compute(db, fmt.Sprint("n", i), plus(x, i))
			}
			return last
		}
		db := t.openDisk(disk)
		tt.Expect(t, define(db), 99)
		t.must(db.Close())

		db = t.openDisk(disk)
		before := disk.Counts()
		define(db)
		equal(t, "the work of the disk", disk.Counts(), before)
	})
}

func TestI3AnUnchangedResultStopsTheWave(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		parity := t.compute(db, "parity", func(tx *tarn.Tx) int { return x.Get(tx) % 2 })
		t.observe(db, "e", t.compute(db, "next", plus(parity, 1)))
		t.runs("next", "parity")
		t.saw("e=2")

		tt.Set(t, x, 1)
		t.runs()
		tt.Set(t, x, 3)
		t.runs("parity")
		t.saw()
	})
}

func TestI4HandlersSeeSettledValuesInTheOrderOfSending(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		double := t.compute(db, "double", times(x, 2))
		handle := func(tx *tarn.Tx, n int) (int, error) {
			t.seen.Add(n, " after ", double.Get(tx))
			x.Set(tx, n)
			return 0, nil
		}
		a, b := tarn.Handle(db, "a", handle), tarn.Handle(db, "b", handle)
		tt.Update(t, db, func(tx *tarn.Tx) { a.Emit(tx, 1); b.Emit(tx, 2); a.Emit(tx, 3) })
		t.idle(db)
		t.saw("1 after 0", "2 after 2", "3 after 4")
	})
}

func TestI4AnEventWaitsAtAGateAndHoldsUpOnlyItsLane(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		slow := t.compute(db, "slow", plus(x, 0), tarn.Debounce(time.Second))
		tt.Expect(t, slow, 1)
		note := func(_ *tarn.Tx, s string) (int, error) { t.seen.Add(s); return 0, nil }
		gated := tarn.Handle(db, "gated", func(tx *tarn.Tx, s string) (int, error) {
			t.seen.Add(s, " began")
			return note(tx, fmt.Sprint(s, slow.Get(tx)))
		}, tarn.Reads(slow))
		behind, beside := tarn.Handle(db, "behind", note), tarn.Handle(db.Space("other"), "beside", note)
		t.idle(db)

		tt.Update(t, db, func(tx *tarn.Tx) {
			x.Set(tx, 2)
			gated.Emit(tx, "first")
			behind.Emit(tx, "second")
			beside.Emit(tx, "elsewhere")
		})
		t.saw("elsewhere")
		start := time.Now()
		t.idle(db)
		equal(t, "the wait", time.Since(start), time.Second)
		t.saw("first began", "first2", "second")
	})
}

func TestI5ANodeIsNotInvalidatedByItsOwnWrites(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, count := t.cell(db, "x", 1), tarn.NewCell[int](db, "count")
		self := tarn.NewCell[int](db, "sum")
		sum := t.compute(db, "sum", func(tx *tarn.Tx) int {
			count.Set(tx, count.Get(tx)+1)
			return self.Get(tx) + x.Get(tx)
		}, tarn.Writes(count), tarn.Eager())
		tt.Set(t, x, 10)
		t.idle(db)
		t.runs("sum", "sum")
		tt.Expect(t, sum, 11)
		tt.Expect(t, count, 2)
		t.runs()
	})
}

// runaway defines A = B and B = A+1, a cycle for as long as flag is not 0.
func runaway(t *trial, db *tarn.Engine, flag tarn.Cell[int]) (a, b tarn.Computed[int]) {
	a = t.compute(db, "A", func(tx *tarn.Tx) int {
		if flag.Get(tx) != 0 {
			return b.Get(tx)
		}
		return 1
	})
	b = t.compute(db, "B", plus(a, 1))
	return a, b
}

func TestI6ARunawayCycleIsBoundedAndStarvesNothing(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		flag, x := t.cell(db, "flag", 0), t.cell(db, "x", 0)
		_, b := runaway(t, db, flag)
		tarn.Effect(db, "demand", func(tx *tarn.Tx) error { b.Get(tx); return nil })
		t.observe(db, "e", x)
		set := tarn.Handle(db, "set", func(tx *tarn.Tx, n int) (int, error) { x.Set(tx, n); return n, nil })
		t.ran.Take()
		bounded := func() {
			t.Helper()
			if runs := t.ran.Take(); len(runs) == 0 || len(runs) > 2*5 {
				t.Fatalf("a pass made the runs %q, want up to five of each node", runs)
			}
		}

		tt.Set(t, flag, 1)
		bounded()
		start := time.Now()
		_, err := set.Call(t.Context(), 7)
		t.must(err)
		t.idle(db)
		equal(t, "the wait", time.Since(start), 0)
		t.saw("e=0", "e=7")

		for _, ms := range []time.Duration{250, 500, 1000, 2000, 2000} {
			pass(ms*time.Millisecond - 1)
			t.runs()
			pass(1)
			bounded()
		}
		t.reported(tarn.ErrNotSettling) // once for the episode

		tt.Set(t, flag, 0)
		tt.Expect(t, b, 2)
		tt.Set(t, flag, 1)
		t.reported(tarn.ErrNotSettling)
	})
}

func TestI7ARestartChangesNoLaterRun(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (x, y tarn.Cell[int], sum tarn.Computed[int]) {
			db := t.Open(tarn.WithVersion("1"))
			x, y = tarn.NewCell[int](db, "x"), tarn.NewCell[int](db, "y")
			left := t.compute(db, "left", func(tx *tarn.Tx) int { return x.Get(tx) / 10 })
			right := t.compute(db, "right", times(y, 2))
			return x, y, t.compute(db, "sum", func(tx *tarn.Tx) int { return left.Get(tx) + right.Get(tx) })
		}
		_, _, sum := start()
		tt.Expect(t, sum, 0)
		t.runs("sum", "left", "right")

		x, _, sum := start()
		tt.Expect(t, sum, 0)
		t.runs()
		tt.Set(t, x, 5)

		_, y, sum := start()
		tt.Expect(t, sum, 0)
		t.runs("left")
		tt.Set(t, y, 1)
		tt.Expect(t, sum, 2)
		t.runs("right", "sum")
	})
}

func TestI8ARunKnowsItsNodeAndItsCauses(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (*tarn.Engine, tarn.Computed[int]) {
			db := t.Open()
			return db, tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) {
				t.seen.Add(tx.Node().Address(), tx.Causes())
				sum := tarn.NewCell[int](db, "x").Get(tx) + tarn.Field[int](tarn.NewCell[int](db, "doc"), "n").Get(tx)
				return sum + tarn.NewCell[int](db, "still").Get(tx), nil
			})
		}
		db, c := start()
		tt.Expect(t, c, 0)
		for i := range 3 {
			t.cell(db, "x", i)
		}
		tt.Set(t, tarn.Field[int](tarn.NewCell[int](db, "doc"), "n"), 10)
		tt.Expect(t, c, 12)
		t.cell(db, "x", 5)
		db, c = start()
		tt.Expect(t, c, 15)
		_, err := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) {
			t.seen.Add(tx.Causes())
			return 0, nil
		}).Call(t.Context(), 0)
		t.must(err)
		t.saw("c []", "c [x doc#n]", "c [x]", "[h]")
	})
}

func TestI9WritersRunBeforeTheirReaders(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		// Defined backwards, and with a short cut from x to the end.
		x, at := t.cell(db, "x", 1), func(id string) getter { return tarn.NewCell[int](db, id) }
		end := t.compute(db, "end", func(tx *tarn.Tx) int { return x.Get(tx) + at("second").Get(tx) })
		t.compute(db, "second", times(at("first"), 10))
		t.compute(db, "first", times(x, 10))
		t.observe(db, "e", end)
		t.ran.Take()
		tt.Set(t, x, 2)
		t.runs("first", "second", "end")
		t.saw("e=101", "e=202")
	})
}

func TestI10WhatAFailedHandlerLaunchedDiesWithIt(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		note := func(_ *tarn.Tx, s string) (int, error) { t.seen.Add(s); return 0, nil }
		near, far := tarn.Handle(db, "near", note), tarn.Handle(db.Space("far"), "far", note)
		worker := tarn.Define(db, "worker", func(p *tarn.Piece, _ int) int {
			tarn.Effect(p, "e", func(*tarn.Tx) error { t.seen.Add("piece ", p.ID()); return nil })
			return 0
		})
		attempts := 0
		launch := tarn.Handle(db, "launch", func(tx *tarn.Tx, cured bool) (int, error) {
			attempts++
			id := fmt.Sprint(attempts)
			near.Emit(tx, "near "+id)
			far.Emit(tx, "far "+id)
			worker.Spawn(tx, id, 0)
			switch {
			case !cured:
				return 0, errBoom
			case attempts == 2:
				return 0, tarn.Transient(errBoom)
			}
			return 0, nil
		})
		_, err := launch.Call(t.Context(), false)
		tt.ExpectError(t, err, errBoom)
		_, err = launch.Call(t.Context(), true)
		t.must(err)
		t.idle(db)
		t.seen.ExpectInAnyOrder(t, "piece 3", "near 3", "far 3")
		for _, id := range []string{"1", "2"} {
			_, err = worker.Open(t.Context(), id)
			tt.ExpectError(t, err, tarn.ErrNotFound)
		}
	})
}

func TestI11AnEventIsHandledOnce(t *testing.T) {
	onDisk(t, func(t *trial) {
		for range 3 {
			db := t.Open()
			total := tarn.NewCell[int](db, "total")
			add := tarn.Handle(db, "add", func(tx *tarn.Tx, n int) (int, error) {
				t.ran.Add("add")
				total.Set(tx, total.Get(tx)+n)
				return total.Get(tx), nil
			})
			for n := range 2 {
				got, err := add.Call(t.Context(), 5+n, tarn.Key("k"))
				t.must(err)
				equal(t, "the result", got, 5)
			}
			tt.Expect(t, total, 5)
		}
		t.runs("add")
	})
}

func TestI11AStreamHasOneHandler(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		handle := func() { tarn.Handle(db, "h", func(*tarn.Tx, int) (int, error) { return 0, nil }) }
		handle()
		equal(t, "the panic", fmt.Sprint(panicOf(handle)), "tarn: stream h has two handlers")
	})
}
