package tarn_test

import (
	"errors"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/tarntest"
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
