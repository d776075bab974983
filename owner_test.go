package tarn_test

import (
	"errors"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAChildEndsWithTheRunThatMadeIt(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		show, n := t.Cell(db, "show", 1), t.Cell(db, "n", 1)
		tarn.Effect(db, "parent", func(tx *tarn.Tx) error {
			if show.Get(tx) != 0 {
				t.Observe(tx, "child", n)
			}
			return nil
		})
		tt.Set(t, n, 2)
		tt.Update(t, db, func(tx *tarn.Tx) { n.Set(tx, 9); show.Set(tx, 0) })
		tt.Set(t, n, 3)
		t.ExpectSeen("child=1", "child=2")
		scenario.Equal(t, "the number of nodes", t.Census(db).Nodes, 1)
	})
}

func TestTeardownGoesInReverseOrderOfCreation(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		cleanup := func(tx *tarn.Tx, name string) { tx.OnCleanup(func() { t.Seen.Add(name) }) }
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
		t.ExpectSeen(want...)
		parent.Remove()
		t.ExpectSeen(want...)
		define()
		t.Close()
		t.ExpectSeen(want...)
	})
}

func TestAChildOfALiveParentRunsOnceAndThenOnlyOnDemand(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		var child tarn.Computed[int]
		tarn.Effect(db, "parent", func(tx *tarn.Tx) error {
			child = t.Compute(tx, "child", scenario.Plus(x, 1))
			return nil
		})
		t.ExpectRuns("child")
		tt.Set(t, x, 2)
		t.ExpectRuns()
		tt.Expect(t, child, 3)
	})
}

func TestAnUpdateCannotOwnNodes(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		err := t.Update(db, func(tx *tarn.Tx) { t.Compute(tx, "c", func(*tarn.Tx) int { return 0 }) })
		tt.ExpectError(t, err, errors.ErrUnsupported)
	})
}
