package tarn_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAChildEndsWithTheRunThatMadeIt(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		show, n := t.cell(db, "show", 1), t.cell(db, "n", 1)
		tarn.Effect(db, "parent", func(tx *tarn.Tx) error {
			if show.Get(tx) != 0 {
				t.observe(tx, "child", n)
			}
			return nil
		})
		tt.Set(t, n, 2)
		tt.Update(t, db, func(tx *tarn.Tx) { n.Set(tx, 9); show.Set(tx, 0) })
		tt.Set(t, n, 3)
		t.saw("child=1", "child=2")
		equal(t, "the number of nodes", t.census(db).nodes, 1)
	})
}

func TestTeardownGoesInReverseOrderOfCreation(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		cleanup := func(tx *tarn.Tx, name string) { tx.OnCleanup(func() { t.seen.Add(name) }) }
		define := func() *tarn.Node {
			return tarn.Effect(db, "parent", func(tx *tarn.Tx) error {
				x.Get(tx)
				cleanup(tx, "parent 1")
				cleanup(tx, "parent 2")
				for _, id := range []string{"a", "b"} {
					tarn.Effect(tx, id, func(tx *tarn.Tx) error { cleanup(tx, id); return nil })
				}
				return nil
			})
		}
		want := []string{"b", "a", "parent 2", "parent 1"}
		parent := define()
		tt.Set(t, x, 1)
		t.saw(want...)
		parent.Remove()
		t.saw(want...)
		define()
		t.Close()
		t.saw(want...)
	})
}

func TestAChildOfALiveParentRunsOnceAndThenOnlyOnDemand(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		var child tarn.Computed[int]
		tarn.Effect(db, "parent", func(tx *tarn.Tx) error {
			child = t.compute(tx, "child", plus(x, 1))
			return nil
		})
		t.runs("child")
		tt.Set(t, x, 2)
		t.runs()
		tt.Expect(t, child, 3)
	})
}

func TestAChildKeepsItsResultOnlyIfItsParentWouldMakeTheSameClosure(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (tarn.Cell[int], tarn.Computed[int]) {
			db := t.Open()
			k := tarn.NewCell[int](db, "k")
			return k, t.compute(db, "parent", func(tx *tarn.Tx) int {
				captured := k.Get(tx)
				return t.compute(tx, "child", func(*tarn.Tx) int { return captured + 1 }).Get(tx)
			})
		}
		_, parent := start()
		tt.Expect(t, parent, 1)
		t.runs("parent", "child")

		k, parent := start()
		tt.Expect(t, parent, 1)
		t.runs("parent")
		tt.Set(t, k, 1)
		tt.Expect(t, parent, 2)
		t.runs("parent", "child")

		k, parent = start()
		tt.Set(t, k, 2)
		tt.Expect(t, parent, 3)
		t.runs("parent", "child")
	})
}

func TestAnUpdateCannotOwnNodes(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		err := t.update(db, func(tx *tarn.Tx) { t.compute(tx, "c", func(*tarn.Tx) int { return 0 }) })
		tt.ExpectError(t, err, errors.ErrUnsupported)
	})
}

// outcome defines a computation that is pending until it is told what to give.
func (t *trial) outcome(o tarn.Owner, id string) (c tarn.Computed[int], set func(int, error)) {
	v, err := 0, tarn.ErrPending
	c = tarn.Compute(o, id, func(*tarn.Tx) (int, error) { return v, err })
	return c, func(newV int, newErr error) { v, err = newV, newErr; c.Invalidate() }
}

func TestWhatAParentHasYetToDefineAgainWaitsOrFailsWithIt(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		rate, set := t.outcome(db, "rate")
		var child tarn.Computed[int]
		var scale tarn.Stream[int, int]
		parent := t.compute(db, "parent", func(tx *tarn.Tx) int {
			r := rate.Get(tx)
			child = t.compute(tx, "child", func(*tarn.Tx) int { return r })
			scale = tarn.Handle(tx, "scale", func(_ *tarn.Tx, n int) (int, error) { return n * r, nil })
			return 0
		})
		set(10, nil)
		tt.Expect(t, parent, 0)
		tt.Expect(t, child, 10)
		oldChild, oldScale := child, scale

		set(0, tarn.ErrPending)
		go func() { t.seen.Add(oldChild.Load(t.Context())) }()
		go func() { t.seen.Add(oldScale.Call(t.Context(), 2)) }()
		t.saw()
		set(20, nil)
		synctest.Wait()
		t.seen.ExpectInAnyOrder(t, "20 <nil>", "40 <nil>")

		set(0, errBoom)
		tt.ExpectFailure(t, oldChild, errBoom)
	})
}

func TestTheSideWriteOfAChildPullsItsParent(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, side, within := t.cell(db, "x", 1), tarn.NewCell[int](db, "side"), tarn.NewCell[int](db, "within")
		tt.Expect(t, t.compute(db, "parent", func(tx *tarn.Tx) int {
			n := x.Get(tx)
			t.compute(tx, "writes", func(tx *tarn.Tx) int { side.Set(tx, n); return 0 }, tarn.Writes(side))
			t.compute(tx, "materializes", func(tx *tarn.Tx) int { within.Set(tx, n); return 0 }, tarn.Materializes(within))
			return 0
		}), 0)
		for i, c := range []tarn.Cell[int]{side, side, within} {
			tt.Set(t, x, 10+i)
			tt.Expect(t, c, 10+i)
		}
	})
}
