package tarn_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

func (t *trial) sumOf(o tarn.Owner, in tarn.Collection[int]) tarn.Computed[int] {
	return t.compute(o, "sum", func(tx *tarn.Tx) (sum int) {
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

func (t *trial) putItem(db *tarn.Engine, key string, v int) {
	t.Helper()
	t.cell(db, "items/"+key, v)
}

func TestAReaderSeesACollectionThatIsDefinedLater(t *testing.T) {
	for _, reader := range []string{"warm", "evicted", "stored", "stored and defined first"} {
		t.Run(reader, func(t *testing.T) {
			onDisk(t, func(t *trial) {
				var opts []tarn.Option
				if reader == "evicted" {
					opts = append(opts, tarn.WithMemoryBudget(1))
				}
				db := t.Open(opts...)
				t.putItem(db, "a", 21)
				sum := t.sumOf(db, tarn.NewCollection[int](db, "double"))
				tt.Expect(t, sum, 0)
				switch reader {
				case "stored":
					db = t.Open()
					sum = t.sumOf(db, defineDouble(db))
				case "stored and defined first":
					db = t.Open()
					sum = t.sumOf(db, tarn.NewCollection[int](db, "double"))
					tt.Expect(t, sum, 0)
					fallthrough
				default:
					defineDouble(db)
				}
				tt.Expect(t, sum, 42)
				t.putItem(db, "b", 4)
				tt.Expect(t, sum, 50)
				t.runs("sum", "sum", "sum")
			})
		})
	}
}

func TestAReaderSeesACollectionThatAPieceDefinesLater(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func(derived bool) tarn.Computed[int] {
			db := t.Open()
			double, err := tarn.Define(db, "doubler", func(p *tarn.Piece, _ int) tarn.Collection[int] {
				if derived {
					return defineDouble(p)
				}
				return tarn.NewCollection[int](p, "double")
			}, tarn.Version(fmt.Sprint(derived))).Start(t.Context(), "x", 0)
			t.must(err)
			t.putItem(db, "a", 21)
			return t.sumOf(db, double)
		}
		tt.Expect(t, start(false), 0)
		tt.Expect(t, start(true), 42)
		t.runs("sum", "sum")
	})
}

func TestAFamilyIsRefusedWhereANodeIs(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		plain := t.compute(db, "f/a", func(*tarn.Tx) int { return 1 })
		t.compute(db, "writer", func(*tarn.Tx) int { return 1 }, tarn.Writes(tarn.NewCell[int](db, "g/a")))
		for family, node := range map[string]string{"f": "f/a", "g": "writer"} {
			refusal := fmt.Sprint(panicOf(func() {
				tarn.NewFamily(db, family, func(*tarn.Tx, string) (int, error) { return 2, nil })
			}))
			if !strings.Contains(refusal, "node "+node) {
				t.Errorf("defining family %s gives %q", family, refusal)
			}
		}
		tt.Expect(t, plain, 1)
	})
}
