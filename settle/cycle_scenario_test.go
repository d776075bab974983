package settle_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestACycleThatDivergesIsAnErrorAndNotANumber(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		flag := t.Cell(db, "flag", 1)
		a, b := runaway(t, db, flag)
		for _, c := range []tarn.Computed[int]{a, b} {
			_, err := c.Load(t.Context())
			if !errors.Is(err, tarn.ErrNotSettling) || !strings.HasSuffix(err.Error(), "A, B") {
				t.Fatalf("the error is %v, want one that names the cycle", err)
			}
		}
		tt.Set(t, flag, 0)
		tt.Expect(t, a, 1)
		tt.Expect(t, b, 2)
	})
}

func TestACycleThatConvergesShowsOnlyItsEnd(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		limit := t.Cell(db, "limit", 2)
		a := t.Compute(db, "a", func(tx *tarn.Tx) int { return min(tarn.NewCell[int](db, "b").Get(tx)+1, limit.Get(tx)) })
		t.Compute(db, "b", scenario.Plus(a, 0))
		t.Observe(db, "e", a)
		tt.Set(t, limit, 5)
		t.ExpectSeen("e=2", "e=5")
		t.ExpectReported()
	})
}

func TestACycleThatWasInvalidatedBeforeItRanShowsOnlyItsEnd(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		a := t.Compute(db, "a", func(tx *tarn.Tx) int { return min(tarn.NewCell[int](db, "b").Get(tx)+1, 3) })
		t.Compute(db, "b", scenario.Plus(a, 0))
		a.Invalidate()
		tt.Expect(t, t.Compute(db, "reader", scenario.Plus(a, 0)), 3)
	})
}

func TestACycleGoesDormantWithItsLastReader(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		a := t.Compute(db, "a", func(tx *tarn.Tx) int { return max(tarn.NewCell[int](db, "b").Get(tx), x.Get(tx)) })
		t.Compute(db, "b", scenario.Plus(a, 0))
		t.Observe(db, "e", a).Remove()
		t.Ran.Take()
		tt.Set(t, x, 2)
		t.Idle(db)
		t.ExpectRuns()
	})
}

func TestEffectsAndWatchersAreNotShownTheStepsOfACycleThatDiverges(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		limit := t.Cell(db, "limit", 2)
		a := t.Compute(db, "a", func(tx *tarn.Tx) int { return min(tarn.NewCell[int](db, "b").Get(tx)+1, limit.Get(tx)) })
		t.Compute(db, "b", scenario.Plus(a, 0))
		next := t.Compute(db, "next", a.Get)
		t.Observe(db, "e", next)
		defer t.Watch(t.Context(), next.Ref)()
		t.ExpectSeen("e=2", "2")

		tt.Set(t, limit, 22) // which is where a later backoff has got to
		t.ExpectSeen(tarn.ErrNotSettling.Error() + ": the cycle of a, b")
		scenario.Advance(time.Minute)
		t.ExpectSeen("e=22", "22")
		t.ExpectReported(tarn.ErrNotSettling)
	})
}

// runaway defines A = B and B = A+1, a cycle for as long as flag is not 0.
func runaway(t *scenario.Trial, db *tarn.Engine, flag tarn.Cell[int]) (a, b tarn.Computed[int]) {
	a = t.Compute(db, "A", func(tx *tarn.Tx) int {
		if flag.Get(tx) != 0 {
			return b.Get(tx)
		}
		return 1
	})
	b = t.Compute(db, "B", scenario.Plus(a, 1))
	return a, b
}
