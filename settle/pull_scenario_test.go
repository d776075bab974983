package settle_test

import (
	"runtime"
	"strconv"
	"testing"
	"weak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	"github.com/tarn-go/tarn/internal/testing/slow"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestABranchThatIsTakenAgainIsFresh(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		a := t.Cell(db, "a", 0)
		b := t.Compute(db, "b", scenario.Plus(a, 0))
		t.Observe(db, "c", t.Compute(db, "choice", func(tx *tarn.Tx) int {
			if v := a.Get(tx); v > 0 {
				return v
			}
			return b.Get(tx)
		}))
		tt.Set(t, a, 1)
		tt.Set(t, a, -1)
		t.ExpectSeen("c=0", "c=1", "c=-1")
	})
}

func TestAPullDoesNotRunABranchThatIsNoLongerTaken(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 2)
		guard := t.Compute(db, "guard", scenario.Plus(x, 0))
		quotient := t.Compute(db, "quotient", func(tx *tarn.Tx) int { return 10 / x.Get(tx) })
		safe := t.Compute(db, "safe", func(tx *tarn.Tx) int {
			if guard.Get(tx) == 0 {
				return -1
			}
			return quotient.Get(tx)
		})
		tt.Expect(t, safe, 5)
		t.Ran.Take()
		tt.Set(t, x, 0)
		tt.Expect(t, safe, -1)
		t.ExpectRuns("guard", "safe")
	})
}

func TestAChainOfAHundredThousandRunsOnceAndIsReleased(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		depth := slow.Sized(10_000, 100_000)
		x := t.Cell(db, "x", 0)
		empty := t.Census(db)
		var captured []weak.Pointer[[64]byte]
		func() {
			runs, last := 0, x.Ref
			var chain []*tarn.Node
			for i := range depth {
				before, payload := last, new([64]byte)
				c := tarn.Compute(db, strconv.Itoa(i), func(tx *tarn.Tx) (int, error) {
					runs++
					return before.Get(tx) + 1 + int(payload[0]), nil
				})
				if last, chain = c.Ref, append(chain, c.Node); i%1000 == 0 {
					captured = append(captured, weak.Make(payload))
				}
			}
			tt.Expect(t, last, depth)
			scenario.Equal(t, "the number of runs", runs, depth)
			tt.Set(t, x, 1)
			tt.Expect(t, last, depth+1)
			scenario.Equal(t, "the number of runs", runs, 2*depth)
			for _, n := range chain {
				n.Remove()
			}
		}()
		scenario.Equal(t, "the census", t.Census(db), empty)
		runtime.GC()
		for i, p := range captured {
			if p.Value() != nil {
				t.Fatalf("the closure of node %d is still reachable", 1000*i)
			}
		}
	})
}
