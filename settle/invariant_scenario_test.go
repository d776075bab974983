package settle_test

import (
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The invariants are those of docs/model.md.

func TestI6ARunawayCycleIsBoundedAndStarvesNothing(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		flag, x := t.Cell(db, "flag", 0), t.Cell(db, "x", 0)
		_, b := runaway(t, db, flag)
		tarn.Effect(db, "demand", func(tx *tarn.Tx) error { b.Get(tx); return nil })
		t.Observe(db, "e", x)
		set := tarn.Handle(db, "set", func(tx *tarn.Tx, n int) (int, error) { x.Set(tx, n); return n, nil })
		t.Ran.Take()
		bounded := func() {
			t.Helper()
			if runs := t.Ran.Take(); len(runs) == 0 || len(runs) > 2*5 {
				t.Fatalf("a pass made the runs %q, want up to five of each node", runs)
			}
		}

		tt.Set(t, flag, 1)
		bounded()
		start := time.Now()
		_, err := set.Call(t.Context(), 7)
		t.Must(err)
		t.Idle(db)
		scenario.Equal(t, "the wait", time.Since(start), 0)
		t.ExpectSeen("e=0", "e=7")

		for _, ms := range []time.Duration{250, 500, 1000, 2000, 2000} {
			scenario.Advance(ms*time.Millisecond - 1)
			t.ExpectRuns()
			scenario.Advance(1)
			bounded()
		}
		t.ExpectReported(tarn.ErrNotSettling) // once for the episode

		tt.Set(t, flag, 0)
		tt.Expect(t, b, 2)
		tt.Set(t, flag, 1)
		t.ExpectReported(tarn.ErrNotSettling)
	})
}

func TestI9WritersRunBeforeTheirReaders(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		// Defined backwards, and with a short cut from x to the end.
		x, at := t.Cell(db, "x", 1), func(id string) scenario.Getter { return tarn.NewCell[int](db, id) }
		end := t.Compute(db, "end", func(tx *tarn.Tx) int { return x.Get(tx) + at("second").Get(tx) })
		t.Compute(db, "second", scenario.Times(at("first"), 10))
		t.Compute(db, "first", scenario.Times(x, 10))
		t.Observe(db, "e", end)
		t.Ran.Take()
		tt.Set(t, x, 2)
		t.ExpectRuns("first", "second", "end")
		t.ExpectSeen("e=101", "e=202")
	})
}
