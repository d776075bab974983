package tarn_test

import (
	"fmt"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestALabelFollowsDerivedValuesThroughARestart(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		t.Secret(t.Open())
		for range 2 {
			db := t.Open()
			c := t.Compute(db, "b", scenario.Plus(t.Compute(db, "a", scenario.Plus(tarn.NewCell[int](db, "secret"), 0)), 0))
			tt.Expect(t, c, scenario.SecretValue)
			t.ExpectWithheld(db, c.Ref)
			t.Observe(db, "cleared", c, tarn.Clearance("pii"))
			t.Watch(tarn.WithClearance(t.Context(), "pii"), c.Ref)()
			t.ExpectSeen("cleared=4242", "4242")
		}
		t.ExpectRuns("b", "a")
	})
}

func TestALabelFollowsABranchThatNoLongerReadsIt(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for _, restart := range []bool{false, true} {
			// The run that the secret causes reads nothing, and yet tells that it changed.
			id, reads := fmt.Sprint("c", restart), true
			define := func(db *tarn.Engine) tarn.Computed[int] {
				return t.Compute(db, id, func(tx *tarn.Tx) int {
					if reads {
						return tarn.NewCell[int](db, "secret").Get(tx)
					}
					return 0
				})
			}
			db := t.Open()
			secret, c := t.Secret(db), define(db)
			tt.Expect(t, c, scenario.SecretValue)
			reads = false
			if tt.Set(t, secret, 1); restart {
				db = t.Open()
				c = define(db)
			}
			t.ExpectWithheld(db, c.Ref)
		}
	})
}

func TestALabelFollowsAnError(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		secret := t.Secret(db)
		leak := func(tx *tarn.Tx) (int, error) { return 0, fmt.Errorf("bad value %d", secret.Get(tx)) }
		fails := tarn.Compute(db, "fails", leak)
		t.ExpectWithheld(db, fails.Ref)
		t.ExpectWithheld(db, t.Compute(db, "measures", func(tx *tarn.Tx) int {
			_, err := fails.Try(tx)
			return len(err.Error())
		}).Ref)

		tarn.Compute(db, "eager", leak, tarn.Eager())
		h := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) { return leak(tx) })
		scenario.Send(t, h, 0)
		t.ExpectReported(tarn.ErrNoClearance, tarn.ErrNoClearance)
		_, err := h.Call(tarn.WithClearance(t.Context()), 0)
		tt.ExpectError(t, err, tarn.ErrNoClearance)
	})
}

func TestALabelFollowsWritesEventsClosuresAndArguments(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		secret := t.Secret(db)
		copied, handled := tarn.NewCell[int](db, "copied"), tarn.NewCell[int](db, "handled")
		h := tarn.Handle(db, "h", func(tx *tarn.Tx, n int) (int, error) { handled.Set(tx, n); return 0, nil })
		holder := tarn.Define(db, "holder", func(p *tarn.Piece, n int) tarn.Computed[int] {
			return t.Compute(p, "n", func(*tarn.Tx) int { return n })
		})
		var argument, captured tarn.Computed[int]
		members := tarn.NewCollection[int](db, "members")
		tt.Update(t, db, func(tx *tarn.Tx) {
			n := secret.Get(tx)
			copied.Set(tx, n)
			members.Put(tx, fmt.Sprint(n), 0)
			h.Emit(tx, n)
			argument = holder.Spawn(tx, "a", n)
		})
		t.Compute(db, "parent", func(tx *tarn.Tx) int {
			n := secret.Get(tx)
			captured = t.Compute(tx, "child", func(*tarn.Tx) int { return n })
			return 0
		}, tarn.Eager())
		listed := t.Compute(db, "listed", func(tx *tarn.Tx) (n int) {
			for range members.Keys(tx) {
				n++
			}
			return n
		})
		t.Idle(db)
		for _, r := range []tarn.Ref[int]{copied.Ref, handled.Ref, argument.Ref, captured.Ref, listed.Ref} {
			t.ExpectWithheld(db, r)
		}
	})
}

func TestOnlyDeclassifyRemovesALabel(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		secret := t.Secret(db)
		t.Observe(db, "digits", t.Compute(db, "count", func(tx *tarn.Tx) int {
			tx.Declassify(tx.Node(), "pii")
			return len(fmt.Sprint(secret.Get(tx)))
		}))
		tt.Set(t, secret, 1)
		t.ExpectSeen("digits=4", "digits=1")
		t.ExpectWithheld(db, secret.Ref)

		defer t.Watch(t.Context(), secret.Ref)()
		t.Seen.Take()
		tt.Set(t, secret, 2)
		t.ExpectSeen() // not even that it changed
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Declassify(secret, "pii") })
		t.ExpectSeen("2")
	})
}

func TestALabelStaysWithWhatARunDoesNotReplace(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		secret, phase, side := t.Secret(db), t.Cell(db, "phase", 0), tarn.NewCell[map[string]int](db, "side")
		kept := tarn.Field[int](side, "kept")
		t.Compute(db, "w", func(tx *tarn.Tx) int {
			if phase.Get(tx) == 0 {
				kept.Set(tx, secret.Get(tx))
			} else {
				tarn.Field[int](side, "other").Set(tx, 1)
			}
			return 0
		}, tarn.Writes(side))
		t.ExpectWithheld(db, kept.Ref)
		tt.Set(t, phase, 1)
		t.ExpectWithheld(db, kept.Ref)
	})
}

func TestALabelFollowsWhatAChildCapturesAfterItWasDefined(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		secret := t.Secret(db)
		var child tarn.Computed[int]
		tt.Expect(t, t.Compute(db, "parent", func(tx *tarn.Tx) (n int) {
			child = t.Compute(tx, "child", func(*tarn.Tx) int { return n })
			n = secret.Get(tx)
			return child.Get(tx)
		}), scenario.SecretValue)
		t.ExpectWithheld(db, child.Ref)
	})
}
