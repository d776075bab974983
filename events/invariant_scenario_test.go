package events_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The invariants are those of docs/model.md.

func TestI4HandlersSeeSettledValuesInTheOrderOfSending(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		double := t.Compute(db, "double", scenario.Times(x, 2))
		handle := func(tx *tarn.Tx, n int) (int, error) {
			t.Seen.Add(n, " after ", double.Get(tx))
			x.Set(tx, n)
			return 0, nil
		}
		a, b := tarn.Handle(db, "a", handle), tarn.Handle(db, "b", handle)
		tt.Update(t, db, func(tx *tarn.Tx) { a.Emit(tx, 1); b.Emit(tx, 2); a.Emit(tx, 3) })
		t.Idle(db)
		t.ExpectSeen("1 after 0", "2 after 2", "3 after 4")
	})
}

func TestI4AnEventWaitsAtAGateAndHoldsUpOnlyItsLane(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		slow := t.Compute(db, "slow", scenario.Plus(x, 0), tarn.Debounce(time.Second))
		tt.Expect(t, slow, 1)
		note := func(_ *tarn.Tx, s string) (int, error) { t.Seen.Add(s); return 0, nil }
		gated := tarn.Handle(db, "gated", func(tx *tarn.Tx, s string) (int, error) {
			t.Seen.Add(s, " began")
			return note(tx, fmt.Sprint(s, slow.Get(tx)))
		}, tarn.Reads(slow))
		behind, beside := tarn.Handle(db, "behind", note), tarn.Handle(db.Space("other"), "beside", note)
		t.Idle(db)

		tt.Update(t, db, func(tx *tarn.Tx) {
			x.Set(tx, 2)
			gated.Emit(tx, "first")
			behind.Emit(tx, "second")
			beside.Emit(tx, "elsewhere")
		})
		t.ExpectSeen("elsewhere")
		start := time.Now()
		t.Idle(db)
		scenario.Equal(t, "the wait", time.Since(start), time.Second)
		t.ExpectSeen("first began", "first2", "second")
	})
}

func TestI10WhatAFailedHandlerLaunchedDiesWithIt(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		note := func(_ *tarn.Tx, s string) (int, error) { t.Seen.Add(s); return 0, nil }
		near, far := tarn.Handle(db, "near", note), tarn.Handle(db.Space("far"), "far", note)
		worker := tarn.Define(db, "worker", func(p *tarn.Piece, _ int) int {
			tarn.Effect(p, "e", func(*tarn.Tx) error { t.Seen.Add("piece ", p.ID()); return nil })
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
				return 0, scenario.ErrBoom
			case attempts == 2:
				return 0, tarn.Transient(scenario.ErrBoom)
			}
			return 0, nil
		})
		_, err := launch.Call(t.Context(), false)
		tt.ExpectError(t, err, scenario.ErrBoom)
		_, err = launch.Call(t.Context(), true)
		t.Must(err)
		t.Idle(db)
		t.Seen.ExpectInAnyOrder(t, "piece 3", "near 3", "far 3")
		for _, id := range []string{"1", "2"} {
			_, err = worker.Open(t.Context(), id)
			tt.ExpectError(t, err, tarn.ErrNotFound)
		}
	})
}

func TestI11AnEventIsHandledOnce(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for range 3 {
			db := t.Open()
			total := tarn.NewCell[int](db, "total")
			add := tarn.Handle(db, "add", func(tx *tarn.Tx, n int) (int, error) {
				t.Ran.Add("add")
				total.Set(tx, total.Get(tx)+n)
				return total.Get(tx), nil
			})
			for n := range 2 {
				got, err := add.Call(t.Context(), 5+n, tarn.Key("k"))
				t.Must(err)
				scenario.Equal(t, "the result", got, 5)
			}
			tt.Expect(t, total, 5)
		}
		t.ExpectRuns("add")
	})
}

func TestI11AStreamHasOneHandler(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		handle := func() { tarn.Handle(db, "h", func(*tarn.Tx, int) (int, error) { return 0, nil }) }
		handle()
		scenario.Equal(t, "the panic", fmt.Sprint(scenario.PanicOf(handle)), "tarn: stream h has two handlers")
	})
}
