package runner_test

import (
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestReadsThatAreNotRepeatedLeaveTheIndex(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		k, m := t.Cell(db, "k", 0), tarn.NewCollection[int](db, "m")
		doc, runs := tarn.NewCell[map[string]int](db, "doc"), 0
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			runs++
			key := strconv.Itoa(k.Get(tx))
			m.At(key).Get(tx)
			tarn.Field[int](doc, key).Get(tx)
			return nil
		})
		before := t.Census(db)
		for i := 1; i < 100_000; i++ {
			tt.Set(t, k, i)
		}
		scenario.Equal(t, "the census", t.Census(db), before)
		tt.Update(t, db, func(tx *tarn.Tx) { m.Put(tx, "5", 1) })
		scenario.Equal(t, "the number of runs", runs, 100_000)
	})
}
