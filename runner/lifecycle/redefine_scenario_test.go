package lifecycle_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

func sumOf(t *scenario.Trial, o tarn.Owner, in tarn.Collection[int]) tarn.Computed[int] {
	return t.Compute(o, "sum", func(tx *tarn.Tx) (sum int) {
		for _, v := range in.All(tx) {
			sum += v
		}
		return sum
	})
}

func defineDouble(o tarn.Owner) tarn.Collection[int] {
	return collection.Map(o, "double", tarn.NewCollection[int](o.Engine(), "items"),
		func(_ *tarn.Tx, _ string, v int) (int, error) { return 2 * v, nil })
}

func TestAReaderSeesACollectionThatIsDefinedLater(t *testing.T) {
	for _, reader := range []string{"warm", "evicted", "stored", "stored and defined first"} {
		t.Run(reader, func(t *testing.T) {
			scenario.OnDisk(t, func(t *scenario.Trial) {
				var opts []tarn.Option
				if reader == "evicted" {
					opts = append(opts, tarn.WithMemoryBudget(1))
				}
				db := t.Open(opts...)
				t.PutItem(db, "a", 21)
				sum := sumOf(t, db, tarn.NewCollection[int](db, "double"))
				tt.Expect(t, sum, 0)
				switch reader {
				case "stored":
					db = t.Open()
					sum = sumOf(t, db, defineDouble(db))
				case "stored and defined first":
					db = t.Open()
					sum = sumOf(t, db, tarn.NewCollection[int](db, "double"))
					tt.Expect(t, sum, 0)
					fallthrough
				default:
					defineDouble(db)
				}
				tt.Expect(t, sum, 42)
				t.PutItem(db, "b", 4)
				tt.Expect(t, sum, 50)
				t.ExpectRuns("sum", "sum", "sum")
			})
		})
	}
}

func TestAReaderSeesACollectionThatAPieceDefinesLater(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func(derived bool) tarn.Computed[int] {
			db := t.Open()
			double, err := tarn.Define(db, "doubler", func(p *tarn.Piece, _ int) tarn.Collection[int] {
				if derived {
					return defineDouble(p)
				}
				return tarn.NewCollection[int](p, "double")
			}, tarn.Version(fmt.Sprint(derived))).Start(t.Context(), "x", 0)
			t.Must(err)
			t.PutItem(db, "a", 21)
			return sumOf(t, db, double)
		}
		tt.Expect(t, start(false), 0)
		tt.Expect(t, start(true), 42)
		t.ExpectRuns("sum", "sum")
	})
}

func TestAFamilyIsRefusedWhereANodeIs(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		plain := t.Compute(db, "f/a", func(*tarn.Tx) int { return 1 })
		t.Compute(db, "writer", func(*tarn.Tx) int { return 1 }, tarn.Writes(tarn.NewCell[int](db, "g/a")))
		for family, node := range map[string]string{"f": "f/a", "g": "writer"} {
			refusal := fmt.Sprint(scenario.PanicOf(func() {
				tarn.NewFamily(db, family, func(*tarn.Tx, string) (int, error) { return 2, nil })
			}))
			if !strings.Contains(refusal, "node "+node) {
				t.Errorf("defining family %s gives %q", family, refusal)
			}
		}
		tt.Expect(t, plain, 1)
	})
}
