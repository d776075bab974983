package persistence_test

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// warmAndCold checks what a write to the cell x runs in a program that has stayed
// in memory, in one that has been evicted, and in one that has restarted.
func warmAndCold(t *testing.T, define func(*scenario.Trial, *tarn.Engine, tarn.Cell[int]), want ...string) {
	t.Helper()
	for _, state := range []string{"warm", "evicted", "restarted"} {
		t.Run(state, func(t *testing.T) {
			scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
				db := t.OpenDisk(disk)
				define(t, db, t.Cell(db, "x", 0))
				switch state {
				case "evicted":
					scenario.Evict(db)
				case "restarted":
					t.Must(db.Close())
					db = t.OpenDisk(disk)
					define(t, db, tarn.NewCell[int](db, "x"))
				}
				t.Idle(db)
				t.Ran.Take()
				tt.Set(t, tarn.NewCell[int](db, "x"), 1)
				t.ExpectRuns(want...)
				t.Must(tt.CheckGraph(db))
			})
		})
	}
}

func materialize(t *scenario.Trial, db *tarn.Engine, fn func(*tarn.Tx) int) tarn.Ref[int] {
	c := membersOf(db)
	t.Compute(db, "materializer", func(tx *tarn.Tx) int { c.Put(tx, "k", fn(tx)); return 0 }, tarn.Materializes(c))
	return c.At("k")
}

func TestI7TheReaderOfAMaterializerDoesNotRunJustBeforeItIsDropped(t *testing.T) {
	warmAndCold(t, func(t *scenario.Trial, db *tarn.Engine, x tarn.Cell[int]) {
		branch := t.Compute(db, "branch", scenario.Plus(materialize(t, db, x.Get), 1))
		choice := t.Compute(db, "choice", x.Get)
		tarn.Effect(db, "effect", func(tx *tarn.Tx) error {
			if t.Ran.Add("effect"); choice.Get(tx) == 0 {
				branch.Get(tx)
			}
			return nil
		})
	}, "choice", "effect", "materializer")
}

func TestI7AMaterializerWaitsForWorkThatIsOnlyInTheStore(t *testing.T) {
	warmAndCold(t, func(t *scenario.Trial, db *tarn.Engine, x tarn.Cell[int]) {
		y, double := tarn.NewCell[int](db, "y"), t.Compute(db, "double", scenario.Times(x, 2))
		tarn.Effect(db, "effect", func(tx *tarn.Tx) error { t.Ran.Add("effect"); y.Set(tx, double.Get(tx)); return nil })
		// Were it cold too, nothing would run before the drain.
		c := membersOf(db)
		t.Compute(db, "materializer", func(tx *tarn.Tx) int { c.Put(tx, "k", x.Get(tx)+y.Get(tx)); return 0 },
			tarn.Materializes(c), tarn.Fresh())
	}, "double", "effect", "materializer")
}

func TestI7ALiveNodeRunsThoughAGateKeepsItsReaderFromPullingIt(t *testing.T) {
	warmAndCold(t, func(t *scenario.Trial, db *tarn.Engine, x tarn.Cell[int]) {
		double := t.Compute(db, "double", scenario.Times(x, 2))
		tarn.Effect(db, "effect", func(tx *tarn.Tx) error { t.Ran.Add("effect", x.Get(tx), double.Get(tx)); return nil }).Pause()
	}, "double")
}
