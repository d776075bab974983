package tarn_test

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// warmAndCold checks what a write to the cell x runs in a program that has stayed
// in memory, in one that has been evicted, and in one that has restarted.
func warmAndCold(t *testing.T, define func(*trial, *tarn.Engine, tarn.Cell[int]), want ...string) {
	t.Helper()
	for _, state := range []string{"warm", "evicted", "restarted"} {
		t.Run(state, func(t *testing.T) {
			counted(t, func(t *trial, disk *memkv.Disk) {
				db := t.openDisk(disk)
				define(t, db, t.cell(db, "x", 0))
				switch state {
				case "evicted":
					engine.Of(db).Inline(engine.Of(db).Evict)
				case "restarted":
					t.must(db.Close())
					db = t.openDisk(disk)
					define(t, db, tarn.NewCell[int](db, "x"))
				}
				t.idle(db)
				t.ran.Take()
				tt.Set(t, tarn.NewCell[int](db, "x"), 1)
				t.runs(want...)
				t.must(tt.CheckGraph(db))
			})
		})
	}
}

func (t *trial) materialize(db *tarn.Engine, fn func(*tarn.Tx) int) tarn.Ref[int] {
	c := membersOf(db)
	t.compute(db, "materializer", func(tx *tarn.Tx) int { c.Put(tx, "k", fn(tx)); return 0 }, tarn.Materializes(c))
	return c.At("k")
}

func TestI7TheReaderOfAMaterializerDoesNotRunJustBeforeItIsDropped(t *testing.T) {
	warmAndCold(t, func(t *trial, db *tarn.Engine, x tarn.Cell[int]) {
		branch := t.compute(db, "branch", plus(t.materialize(db, x.Get), 1))
		choice := t.compute(db, "choice", x.Get)
		tarn.Effect(db, "effect", func(tx *tarn.Tx) error {
			if t.ran.Add("effect"); choice.Get(tx) == 0 {
				branch.Get(tx)
			}
			return nil
		})
	}, "choice", "effect", "materializer")
}

func TestI7AMaterializerWaitsForWorkThatIsOnlyInTheStore(t *testing.T) {
	warmAndCold(t, func(t *trial, db *tarn.Engine, x tarn.Cell[int]) {
		y, double := tarn.NewCell[int](db, "y"), t.compute(db, "double", times(x, 2))
		tarn.Effect(db, "effect", func(tx *tarn.Tx) error { t.ran.Add("effect"); y.Set(tx, double.Get(tx)); return nil })
		// Were it cold too, nothing would run before the drain.
		c := membersOf(db)
		t.compute(db, "materializer", func(tx *tarn.Tx) int { c.Put(tx, "k", x.Get(tx)+y.Get(tx)); return 0 },
			tarn.Materializes(c), tarn.Fresh())
	}, "double", "effect", "materializer")
}

func TestI7ALiveNodeRunsThoughAGateKeepsItsReaderFromPullingIt(t *testing.T) {
	warmAndCold(t, func(t *trial, db *tarn.Engine, x tarn.Cell[int]) {
		double := t.compute(db, "double", times(x, 2))
		tarn.Effect(db, "effect", func(tx *tarn.Tx) error { t.ran.Add("effect", x.Get(tx), double.Get(tx)); return nil }).Pause()
	}, "double")
}
