package lifecycle_test

import (
	"errors"
	"iter"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestANodeMayWaitForItsPieceOrFailWithIt(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		var set func(int, error)
		slow := tarn.Define(db, "slow", func(p *tarn.Piece, _ int) (c tarn.Computed[int]) {
			c, set = t.Pending(p, "c")
			return c
		})
		defer t.Watch(t.Context(), t.Compute(db, "parent", func(tx *tarn.Tx) int { return slow.Spawn(tx, "a", 0).Get(tx) }).Ref)()
		set(0, scenario.ErrBoom)
		t.ExpectSeen("node slow/a@c: boom")
		set(7, nil)
		t.ExpectSeen("7")
		t.ExpectRuns("parent", "parent", "parent")

		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { slow.Spawn(tx, "b", 0).Get(tx) }), errors.ErrUnsupported)
	})
}

func TestLookupComesAfterTheNodeThatSpawnsThePiece(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, counters := t.Cell(db, "x", 1), t.Counters(db)
		factor := t.Compute(db, "factor", scenario.Plus(x, 0))
		tt.Expect(t, t.Compute(db, "parent", func(tx *tarn.Tx) int { counters.Spawn(tx, "a", factor.Get(tx)); return 0 }), 0)
		tt.Update(t, db, func(tx *tarn.Tx) { a, _ := counters.Lookup(tx, "a"); a.Count.Set(tx, 10) })
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			n := x.Get(tx)
			a, _ := counters.Lookup(tx, "a")
			t.Seen.Add(n, a.Scaled.Get(tx))
			return nil
		})
		tt.Set(t, x, 2)
		t.ExpectSeen("1 10", "2 20")
	})
}

func TestAStoppedPieceRemembersItsChildrenAndInvalidations(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		counters, outside := t.Counters(db), 1
		parents := tarn.Define(db, "parent", func(p *tarn.Piece, _ int) tarn.Computed[int] {
			return t.Compute(p, "c", func(tx *tarn.Tx) int { counters.Spawn(tx, strconv.Itoa(outside), 0); return outside })
		})
		gone := func(id string) {
			t.Helper()
			_, err := counters.Open(t.Context(), id)
			tt.ExpectError(t, err, tarn.ErrNotFound)
		}
		c, err := parents.Start(t.Context(), "a", 0)
		t.Must(err)
		tt.Expect(t, c, 1)
		t.Must(parents.Stop(t.Context(), "a"))
		outside = 2
		c.Invalidate()
		_, err = parents.Open(t.Context(), "a")
		t.Must(err)
		tt.Expect(t, c, 2)
		gone("1")

		t.Must(parents.Stop(t.Context(), "a"))
		t.Must(parents.Delete(t.Context(), "a"))
		gone("2")
	})
}

func TestAnIteratorThatIsPulledMayLoadAPiece(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		a := t.StartCounter(t.Counters(db), "a", 7)
		tt.Update(t, db, func(tx *tarn.Tx) { a.Count.Set(tx, 1); tarn.NewCell[int](db, "all/a").Link(tx, a.Scaled) })
		db = t.Open()
		t.Counters(db)
		tt.Update(t, db, func(tx *tarn.Tx) {
			next, stop := iter.Pull2(tarn.NewCollection[int](db, "all").All(tx))
			defer stop()
			t.Seen.Add(next())
		})
		t.ExpectSeen("a7 true")
	})
}
