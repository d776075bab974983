package persistence_test

import (
	"fmt"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The invariants are those of docs/model.md.

func TestI2DefiningNodesReadsNoData(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		define := func(db *tarn.Engine) (last tarn.Computed[int]) {
			x := tarn.NewCell[int](db, "x")
			for i := range 100 {
				last = t.Compute(db, fmt.Sprint("n", i), scenario.Plus(x, i))
			}
			return last
		}
		db := t.OpenDisk(disk)
		tt.Expect(t, define(db), 99)
		t.Must(db.Close())

		db = t.OpenDisk(disk)
		before := disk.Counts()
		define(db)
		scenario.Equal(t, "the work of the disk", disk.Counts(), before)
	})
}

func TestI7ARestartChangesNoLaterRun(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (x, y tarn.Cell[int], sum tarn.Computed[int]) {
			db := t.Open(tarn.WithVersion("1"))
			x, y = tarn.NewCell[int](db, "x"), tarn.NewCell[int](db, "y")
			left := t.Compute(db, "left", func(tx *tarn.Tx) int { return x.Get(tx) / 10 })
			right := t.Compute(db, "right", scenario.Times(y, 2))
			return x, y, t.Compute(db, "sum", func(tx *tarn.Tx) int { return left.Get(tx) + right.Get(tx) })
		}
		_, _, sum := start()
		tt.Expect(t, sum, 0)
		t.ExpectRuns("sum", "left", "right")

		x, _, sum := start()
		tt.Expect(t, sum, 0)
		t.ExpectRuns()
		tt.Set(t, x, 5)

		_, y, sum := start()
		tt.Expect(t, sum, 0)
		t.ExpectRuns("left")
		tt.Set(t, y, 1)
		tt.Expect(t, sum, 2)
		t.ExpectRuns("right", "sum")
	})
}
