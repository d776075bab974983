package invalidation_test

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The invariants are those of docs/model.md.

func TestI1LiveNodesHaveSeenTheCurrentValues(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		w, l := t.Cell(db, "w", 3), t.Cell(db, "l", 4)
		area := t.Compute(db, "area", func(tx *tarn.Tx) int { return w.Get(tx) * l.Get(tx) })
		scaled := t.Compute(db, "scaled", scenario.Times(area, 4))
		t.Observe(db, "a", area)
		t.Observe(db, "s", scaled)
		t.ExpectSeen("a=12", "s=48")
		t.ExpectRuns("area", "scaled")

		tt.Set(t, l, 5)
		t.Seen.Expect(t, "a=15", "s=60") // by the time that the write returns
		t.ExpectRuns("area", "scaled")
	})
}

func TestI1AReaderThatCameBeforeItsWriterCatchesUp(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		t.Observe(db, "e", tarn.NewCell[int](db, "late"))
		t.Compute(db, "late", scenario.Plus(x, 1))
		tt.Set(t, x, 2)
		t.ExpectSeen("e=0", "e=2", "e=3")
	})
}

func TestI2ADormantNodeNeverRuns(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		a := t.Compute(db, "a", scenario.Plus(x, 1))
		b := t.Compute(db, "b", scenario.Plus(a, 1))
		tt.Set(t, x, 2)
		t.Idle(db)
		t.ExpectRuns()

		e := t.Observe(db, "e", b)
		t.ExpectRuns("b", "a")
		e.Remove()
		tt.Set(t, x, 3)
		a.Invalidate()
		t.Idle(db)
		t.ExpectRuns()
		tt.Expect(t, b, 5)
		t.ExpectRuns("a", "b")
	})
}

func TestI3AnUnchangedResultStopsTheWave(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		parity := t.Compute(db, "parity", func(tx *tarn.Tx) int { return x.Get(tx) % 2 })
		t.Observe(db, "e", t.Compute(db, "next", scenario.Plus(parity, 1)))
		t.ExpectRuns("next", "parity")
		t.ExpectSeen("e=2")

		tt.Set(t, x, 1)
		t.ExpectRuns()
		tt.Set(t, x, 3)
		t.ExpectRuns("parity")
		t.ExpectSeen()
	})
}

func TestI5ANodeIsNotInvalidatedByItsOwnWrites(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, count := t.Cell(db, "x", 1), tarn.NewCell[int](db, "count")
		self := tarn.NewCell[int](db, "sum")
		sum := t.Compute(db, "sum", func(tx *tarn.Tx) int {
			count.Set(tx, count.Get(tx)+1)
			return self.Get(tx) + x.Get(tx)
		}, tarn.Writes(count), tarn.Eager())
		tt.Set(t, x, 10)
		t.Idle(db)
		t.ExpectRuns("sum", "sum")
		tt.Expect(t, sum, 11)
		tt.Expect(t, count, 2)
		t.ExpectRuns()
	})
}
