package runner_test

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The invariants are those of docs/model.md.

func TestI8ARunKnowsItsNodeAndItsCauses(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (*tarn.Engine, tarn.Computed[int]) {
			db := t.Open()
			return db, tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) {
				t.Seen.Add(tx.Node().Address(), tx.Causes())
				sum := tarn.NewCell[int](db, "x").Get(tx) + tarn.Field[int](tarn.NewCell[int](db, "doc"), "n").Get(tx)
				return sum + tarn.NewCell[int](db, "still").Get(tx), nil
			})
		}
		db, c := start()
		tt.Expect(t, c, 0)
		for i := range 3 {
			t.Cell(db, "x", i)
		}
		tt.Set(t, tarn.Field[int](tarn.NewCell[int](db, "doc"), "n"), 10)
		tt.Expect(t, c, 12)
		t.Cell(db, "x", 5)
		db, c = start()
		tt.Expect(t, c, 15)
		_, err := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) {
			t.Seen.Add(tx.Causes())
			return 0, nil
		}).Call(t.Context(), 0)
		t.Must(err)
		t.ExpectSeen("c []", "c [x doc#n]", "c [x]", "[h]")
	})
}
