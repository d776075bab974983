package tarn_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAFailedHandlerWritesNothingAndTheLaneMovesOn(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, cured := t.Cell(db, "x", 0), false
		add := tarn.Handle(db, "add", func(tx *tarn.Tx, n int) (int, error) {
			switch x.Set(tx, x.Get(tx)+n); {
			case n == 1 && !cured:
				return 0, scenario.ErrBoom
			case n == 10:
				panic(scenario.ErrBoom)
			}
			return 0, nil
		})
		failed := scenario.Send(t, add, 1)
		scenario.Send(t, add, 10)
		scenario.Send(t, add, 100)
		t.Idle(db)
		tt.Expect(t, x, 100)
		t.ExpectReported(scenario.ErrBoom, scenario.ErrBoom)

		cured = true
		for range 2 {
			t.Must(add.Retry(t.Context(), failed))
			t.Idle(db)
		}
		tt.Expect(t, x, 101)
		tt.ExpectError(t, add.Retry(t.Context(), "nonsense"), tarn.ErrNotFound)
	})
}

func TestATransientErrorIsRetriedAtTheHeadWithinBounds(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		start := time.Now()
		flaky := tarn.Handle(db, "flaky", func(*tarn.Tx, int) (int, error) {
			t.Seen.Add(time.Since(start))
			return 0, tarn.Transient(scenario.ErrBoom)
		})
		scenario.Send(t, flaky, 0)
		scenario.Send(t, t.Notes(db, "notes"), "next")
		t.Idle(db)
		t.ExpectSeen("0s", "250ms", "750ms", "1.75s", "3.75s", "5.75s", "next")
		t.ExpectReported(scenario.ErrBoom)
	})
}

func TestAnEventWithoutAHandlerIsSetAsideAndBlocksNothing(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		id, err := db.QueueEvent(t.Context(), tarn.Address{ID: "late"}, scenario.ValueOf(t, `"early"`))
		t.Must(err)
		scenario.Send(t, t.Notes(db, "notes"), "next")
		t.Idle(db)
		t.ExpectSeen("next")
		t.ExpectReported(tarn.ErrNoHandler)

		scenario.Advance(30 * 24 * time.Hour) // it is no receipt, to expire
		db = t.Open()
		t.Must(t.Notes(db, "late").Retry(t.Context(), id))
		t.Idle(db)
		t.ExpectSeen("early")
	})
}

func TestAFullLaneMakesSendWait(t *testing.T) {
	scenario.On(t, func(t *scenario.Trial) {
		db := t.Open(tarn.WithQueueCapacity(2))
		gate := t.Blocked(db)
		notes := t.Notes(db, "notes", tarn.Reads(gate))
		go func() {
			for _, s := range []string{"a", "b", "c"} {
				_, err := notes.Send(t.Context(), s)
				t.Ran.Add(s, " ", err)
			}
		}()
		t.ExpectRuns("a <nil>", "b <nil>")
		gate.Unpause()
		t.ExpectRuns("c <nil>")
		t.ExpectSeen("a", "b", "c")
	}, scenario.Backends...)
}

func TestAKeyHoldsPerStreamForAsLongAsItsReceipt(t *testing.T) {
	scenario.On(t, func(t *scenario.Trial) {
		db := t.Open()
		a, b := t.Notes(db, "a"), t.Notes(db, "b")
		scenario.Equal(t, "the id of a repeat", scenario.Send(t, a, "first", tarn.Key("k")), scenario.Send(t, a, "repeat", tarn.Key("k")))
		scenario.Send(t, b, "other stream", tarn.Key("k"))
		scenario.Advance(7*24*time.Hour - time.Second)
		scenario.Send(t, a, "still a repeat", tarn.Key("k"))
		scenario.Advance(2 * time.Minute)
		scenario.Send(t, a, "expired", tarn.Key("k"))
		t.ExpectSeen("first", "other stream", "expired")
	}, scenario.Backends...)
}

func TestAnEmittedEventHasAnIDThatItsCauseDecides(t *testing.T) {
	t.Parallel()
	var ids []tarn.EventID
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			db, err := tarn.OpenMemory()
			tt.Must(t, err)
			next := tarn.Handle(db, "next", func(tx *tarn.Tx, _ int) (int, error) { ids = append(ids, tx.Event()); return 0, nil })
			first := tarn.Handle(db, "first", func(tx *tarn.Tx, _ int) (int, error) { next.Emit(tx, 1); next.Emit(tx, 1); return 0, nil })
			_, err = first.Send(t.Context(), 0, tarn.Key("k"))
			tt.Must(t, err)
			tt.Must(t, db.Idle(t.Context()))
			tt.Must(t, db.Close())
		})
	}
	if len(ids) != 4 || ids[0] == ids[1] || ids[0] != ids[2] || ids[1] != ids[3] {
		t.Fatalf("the ids are %q, want two different ones, twice", ids)
	}
}

func TestCallReturnsOnceTheEffectsOfItsHandlerHaveRun(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			time.Sleep(time.Millisecond)
			t.Seen.Add(x.Get(tx))
			return nil
		})
		_, err := tarn.Handle(db, "set", func(tx *tarn.Tx, n int) (int, error) { x.Set(tx, n); return 0, nil }).Call(t.Context(), 1)
		t.Must(err)
		t.Seen.Expect(t, "0", "1")
	})
}

func TestAComputationCannotEmit(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		notes := t.Notes(db, "notes")
		tt.ExpectFailure(t, t.Compute(db, "c", func(tx *tarn.Tx) int { notes.Emit(tx, "no"); return 0 }), tarn.ErrReadOnly)
		t.Idle(db)
		t.ExpectSeen()
	})
}
