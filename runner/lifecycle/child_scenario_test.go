package lifecycle_test

import (
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAChildKeepsItsResultOnlyIfItsParentWouldMakeTheSameClosure(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (tarn.Cell[int], tarn.Computed[int]) {
			db := t.Open()
			k := tarn.NewCell[int](db, "k")
			return k, t.Compute(db, "parent", func(tx *tarn.Tx) int {
				captured := k.Get(tx)
				return t.Compute(tx, "child", func(*tarn.Tx) int { return captured + 1 }).Get(tx)
			})
		}
		_, parent := start()
		tt.Expect(t, parent, 1)
		t.ExpectRuns("parent", "child")

		k, parent := start()
		tt.Expect(t, parent, 1)
		t.ExpectRuns("parent")
		tt.Set(t, k, 1)
		tt.Expect(t, parent, 2)
		t.ExpectRuns("parent", "child")

		k, parent = start()
		tt.Set(t, k, 2)
		tt.Expect(t, parent, 3)
		t.ExpectRuns("parent", "child")
	})
}

func TestWhatAParentHasYetToDefineAgainWaitsOrFailsWithIt(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		rate, set := t.Pending(db, "rate")
		var child tarn.Computed[int]
		var scale tarn.Stream[int, int]
		parent := t.Compute(db, "parent", func(tx *tarn.Tx) int {
			r := rate.Get(tx)
			child = t.Compute(tx, "child", func(*tarn.Tx) int { return r })
			scale = tarn.Handle(tx, "scale", func(_ *tarn.Tx, n int) (int, error) { return n * r, nil })
			return 0
		})
		set(10, nil)
		tt.Expect(t, parent, 0)
		tt.Expect(t, child, 10)
		oldChild, oldScale := child, scale

		set(0, tarn.ErrPending)
		go func() { t.Seen.Add(oldChild.Load(t.Context())) }()
		go func() { t.Seen.Add(oldScale.Call(t.Context(), 2)) }()
		t.ExpectSeen()
		set(20, nil)
		synctest.Wait()
		t.Seen.ExpectInAnyOrder(t, "20 <nil>", "40 <nil>")

		set(0, scenario.ErrBoom)
		tt.ExpectFailure(t, oldChild, scenario.ErrBoom)
	})
}

func TestTheSideWriteOfAChildPullsItsParent(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, side, within := t.Cell(db, "x", 1), tarn.NewCell[int](db, "side"), tarn.NewCell[int](db, "within")
		tt.Expect(t, t.Compute(db, "parent", func(tx *tarn.Tx) int {
			n := x.Get(tx)
			t.Compute(tx, "writes", func(tx *tarn.Tx) int { side.Set(tx, n); return 0 }, tarn.Writes(side))
			t.Compute(tx, "materializes", func(tx *tarn.Tx) int { within.Set(tx, n); return 0 }, tarn.Materializes(within))
			return 0
		}), 0)
		for i, c := range []tarn.Cell[int]{side, side, within} {
			tt.Set(t, x, 10+i)
			tt.Expect(t, c, 10+i)
		}
	})
}
