package invalidation_test

import (
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAWriteVisitsItsDormantReadersOnlyOnce(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, visits := t.Cell(db, "x", 0), 0
		scenario.OnVisit(db, func() { visits++ })
		var readers []tarn.Computed[int]
		for i := range 100 {
			readers = append(readers, t.Compute(db, strconv.Itoa(i), scenario.Plus(x, i)))
			tt.Expect(t, readers[i], i)
		}
		for v := 1; v <= 10; v++ {
			tt.Set(t, x, v)
			tt.Expect(t, readers[50], v+50)
			readers[v].Remove()
		}
		scenario.Equal(t, "the number of visits", visits, 100+9)

		tt.Update(t, db, func(tx *tarn.Tx) { tx.Label(x, "pii") })
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Declassify(x, "pii") })
		_, err := readers[99].Load(tarn.WithClearance(t.Context()))
		tt.ExpectError(t, err, tarn.ErrNoClearance)
	})
}
