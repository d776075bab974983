package tarn_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

const secretValue = 4242

func (t *trial) secret(db *tarn.Engine) tarn.Cell[int] {
	c := tarn.NewCell[int](db, "secret")
	tt.Update(t, db, func(tx *tarn.Tx) { c.Set(tx, secretValue); tx.Label(c, "pii") })
	return c
}

// withheld checks that r reaches neither an effect nor a watcher without
// clearance, and that no error tells of the secret.
func (t *trial) withheld(db *tarn.Engine, r tarn.Ref[int]) {
	t.Helper()
	t.observe(db, "uncleared", r, tarn.Clearance("something else")).Remove()
	t.saw()
	errs := t.Reported()
	for _, err := range r.Watch(t.Context()) {
		errs = append(errs, err)
		break
	}
	_, err := r.Load(tarn.WithClearance(t.Context()))
	equal(t, "the number of reports and sightings", len(errs), 2)
	for _, err := range append(errs, err) {
		if tt.ExpectError(t, err, tarn.ErrNoClearance); strings.Contains(err.Error(), fmt.Sprint(secretValue)) {
			t.Fatalf("%q gives the secret away", err)
		}
	}
}

func TestALabelFollowsDerivedValuesThroughARestart(t *testing.T) {
	onDisk(t, func(t *trial) {
		t.secret(t.Open())
		for range 2 {
			db := t.Open()
			c := t.compute(db, "b", plus(t.compute(db, "a", plus(tarn.NewCell[int](db, "secret"), 0)), 0))
			tt.Expect(t, c, secretValue)
			t.withheld(db, c.Ref)
			t.observe(db, "cleared", c, tarn.Clearance("pii"))
			t.watch(tarn.WithClearance(t.Context(), "pii"), c.Ref)()
			t.saw("cleared=4242", "4242")
		}
		t.runs("b", "a")
	})
}

func TestALabelFollowsABranchThatNoLongerReadsIt(t *testing.T) {
	onDisk(t, func(t *trial) {
		for _, restart := range []bool{false, true} {
			// The run that the secret causes reads nothing, and yet tells that it changed.
			id, reads := fmt.Sprint("c", restart), true
			define := func(db *tarn.Engine) tarn.Computed[int] {
				return t.compute(db, id, func(tx *tarn.Tx) int {
					if reads {
						return tarn.NewCell[int](db, "secret").Get(tx)
					}
					return 0
				})
			}
			db := t.Open()
			secret, c := t.secret(db), define(db)
			tt.Expect(t, c, secretValue)
			reads = false
			if tt.Set(t, secret, 1); restart {
				db = t.Open()
				c = define(db)
			}
			t.withheld(db, c.Ref)
		}
	})
}

func TestALabelFollowsAnError(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		secret := t.secret(db)
		leak := func(tx *tarn.Tx) (int, error) { return 0, fmt.Errorf("bad value %d", secret.Get(tx)) }
		fails := tarn.Compute(db, "fails", leak)
		t.withheld(db, fails.Ref)
		t.withheld(db, t.compute(db, "measures", func(tx *tarn.Tx) int {
			_, err := fails.Try(tx)
			return len(err.Error())
		}).Ref)

		tarn.Compute(db, "eager", leak, tarn.Eager())
		h := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) { return leak(tx) })
		send(t, h, 0)
		t.reported(tarn.ErrNoClearance, tarn.ErrNoClearance)
		_, err := h.Call(tarn.WithClearance(t.Context()), 0)
		tt.ExpectError(t, err, tarn.ErrNoClearance)
	})
}

func TestALabelFollowsWritesEventsClosuresAndArguments(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		secret := t.secret(db)
		copied, handled := tarn.NewCell[int](db, "copied"), tarn.NewCell[int](db, "handled")
		h := tarn.Handle(db, "h", func(tx *tarn.Tx, n int) (int, error) { handled.Set(tx, n); return 0, nil })
		holder := tarn.Define(db, "holder", func(p *tarn.Piece, n int) tarn.Computed[int] {
			return t.compute(p, "n", func(*tarn.Tx) int { return n })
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
		t.compute(db, "parent", func(tx *tarn.Tx) int {
			n := secret.Get(tx)
			captured = t.compute(tx, "child", func(*tarn.Tx) int { return n })
			return 0
		}, tarn.Eager())
		listed := t.compute(db, "listed", func(tx *tarn.Tx) (n int) {
			for range members.Keys(tx) {
				n++
			}
			return n
		})
		t.idle(db)
		for _, r := range []tarn.Ref[int]{copied.Ref, handled.Ref, argument.Ref, captured.Ref, listed.Ref} {
			t.withheld(db, r)
		}
	})
}

func TestOnlyDeclassifyRemovesALabel(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		secret := t.secret(db)
		t.observe(db, "digits", t.compute(db, "count", func(tx *tarn.Tx) int {
			tx.Declassify(tx.Node(), "pii")
			return len(fmt.Sprint(secret.Get(tx)))
		}))
		tt.Set(t, secret, 1)
		t.saw("digits=4", "digits=1")
		t.withheld(db, secret.Ref)

		defer t.watch(t.Context(), secret.Ref)()
		t.seen.Take()
		tt.Set(t, secret, 2)
		t.saw() // not even that it changed
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Declassify(secret, "pii") })
		t.saw("2")
	})
}

func TestALabelStaysWithWhatARunDoesNotReplace(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		secret, phase, side := t.secret(db), t.cell(db, "phase", 0), tarn.NewCell[map[string]int](db, "side")
		kept := tarn.Field[int](side, "kept")
		t.compute(db, "w", func(tx *tarn.Tx) int {
			if phase.Get(tx) == 0 {
				kept.Set(tx, secret.Get(tx))
			} else {
				tarn.Field[int](side, "other").Set(tx, 1)
			}
			return 0
		}, tarn.Writes(side))
		t.withheld(db, kept.Ref)
		tt.Set(t, phase, 1)
		t.withheld(db, kept.Ref)
	})
}

func TestALabelFollowsWhatAChildCapturesAfterItWasDefined(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		secret := t.secret(db)
		var child tarn.Computed[int]
		tt.Expect(t, t.compute(db, "parent", func(tx *tarn.Tx) (n int) {
			child = t.compute(tx, "child", func(*tarn.Tx) int { return n })
			n = secret.Get(tx)
			return child.Get(tx)
		}), secretValue)
		t.withheld(db, child.Ref)
	})
}
