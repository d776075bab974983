package tarn_test

import (
	"fmt"
	"math"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAValueIsFreshAfterWatchingAgain(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		n := t.Cell(db, "n", 0)
		c := t.Compute(db, "c", scenario.Plus(n, 1))
		stop := t.Watch(t.Context(), c.Ref)
		tt.Set(t, n, 1)
		t.ExpectSeen("1", "2")
		stop()
		tt.Set(t, n, 2)
		t.ExpectRuns("c", "c")
		defer t.Watch(t.Context(), c.Ref)()
		t.ExpectSeen("3")
	})
}

func TestASlowWatcherSkipsToTheLatest(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		n := t.Cell(db, "n", 0)
		for v, err := range n.Watch(t.Context()) {
			t.Must(err)
			if t.Seen.Add(v); v > 0 {
				break
			}
			for i := range 5 {
				tt.Set(t, n, i+1)
			}
		}
		t.ExpectSeen("0", "5")
		scenario.Equal(t, "the number of nodes", t.Census(db).Nodes, 0)
	})
}

func TestNaNEqualsNaN(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for range 2 {
			db := t.Open()
			flat, nested := tarn.NewCell[float64](db, "flat"), tarn.NewCell[map[string][]float64](db, "nested")
			c := t.Compute(db, "c", func(tx *tarn.Tx) int { flat.Get(tx); return len(nested.Get(tx)) })
			for range 2 {
				tt.Set(t, flat, math.NaN())
				tt.Set(t, nested, map[string][]float64{"a": {1, math.NaN()}})
				tt.Expect(t, c, 1)
			}
		}
		t.ExpectRuns("c")
	})
}

func TestATransactionWithNoNetChangeRunsAndStoresNothing(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk)
		x := t.Cell(db, "x", 42)
		t.Observe(db, "e", x)
		t.Must(db.Sync(t.Context()))
		before := disk.Counts().Applies
		tt.Update(t, db, func(tx *tarn.Tx) { x.Set(tx, 0); x.Set(tx, 42) })
		t.Must(db.Sync(t.Context()))
		t.ExpectSeen("e=42")
		scenario.Equal(t, "the number of batches", disk.Counts().Applies, before)
	})
}

func TestEqualKeepsTheOldResult(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 10)
		near := func(a, b int) bool { return max(a-b, b-a) < 5 }
		t.Observe(db, "e", t.Compute(db, "c", scenario.Plus(x, 0), tarn.Equal(near)))
		for _, v := range []int{12, 14, 15} {
			tt.Set(t, x, v)
		}
		t.ExpectSeen("e=10", "e=15")
	})
}

func TestAnEagerComputationRunsUnread(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		c := t.Compute(db, "c", scenario.Plus(x, 1), tarn.Eager())
		t.ExpectRuns("c")
		tt.Set(t, x, 2)
		t.ExpectRuns("c")
		tt.Expect(t, c, 3)
		t.ExpectRuns()
	})
}

func TestInvalidateRunsANodeWhenItIsNextNeeded(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		outside := 1
		start := func() (source, next tarn.Computed[int]) {
			db := t.Open()
			source = t.Compute(db, "source", func(*tarn.Tx) int { return outside })
			return source, t.Compute(db, "next", scenario.Plus(source, 1))
		}
		source, next := start()
		tt.Expect(t, next, 2)
		outside = 5
		source.Invalidate()
		t.ExpectRuns("next", "source")
		_, next = start()
		tt.Expect(t, next, 6)
		t.ExpectRuns("source", "next")
	})
}

func TestARemovedNodeIsAnErrorUntilItIsDefinedAgain(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		a := t.Compute(db, "a", func(*tarn.Tx) int { return 1 })
		b := t.Compute(db, "b", scenario.Plus(a, 1))
		tt.Expect(t, b, 2)
		a.Remove()
		tt.ExpectFailure(t, a, tarn.ErrRemoved)
		tt.ExpectFailure(t, b, tarn.ErrRemoved)
		t.Compute(db, "a", func(*tarn.Tx) int { return 7 })
		tt.Expect(t, b, 8)
	})
}

func TestANodeMayRemoveItself(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		tarn.Effect(db, "once", func(tx *tarn.Tx) error {
			v := x.Get(tx)
			tx.OnCleanup(func() { t.Seen.Add("cleanup ", v) })
			if v == 1 {
				tx.Node().Remove()
			}
			return nil
		})
		tt.Set(t, x, 1)
		tt.Set(t, x, 2)
		t.ExpectSeen("cleanup 0", "cleanup 1")
		t.ExpectReported()
	})
}

func TestDefiningAnIDTwicePanics(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		define := func() { t.Compute(db, "c", func(*tarn.Tx) int { return 1 }) }
		define()
		scenario.Equal(t, "the panic", fmt.Sprint(scenario.PanicOf(define)), "tarn: node c is defined twice")
		tt.Expect(t, t.Compute(db.Space("other"), "c", func(*tarn.Tx) int { return 2 }), 2)
	})
}

func TestHooksTellOfInvalidDormantAndRemovedNodes(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		hook := func(what string) func(tarn.Address) { return func(a tarn.Address) { t.Ran.Add(a, " ", what) } }
		x := t.Cell(db, "x", 1)
		c := t.Compute(db, "c", scenario.Plus(x, 0),
			tarn.OnInvalid(hook("invalid")), tarn.OnDormant(hook("dormant")), tarn.OnRemove(hook("removed")))
		t.Observe(db, "e", c).Remove()
		tt.Set(t, x, 2)
		tt.Set(t, x, 3)
		c.Remove()
		t.ExpectRuns("c", "c dormant", "c invalid", "c removed")
	})
}

func TestAgainRunsANodeToItsEndBeforeAnyReader(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		goal, self := t.Cell(db, "goal", 3), tarn.NewCell[int](db, "climb")
		t.Observe(db, "e", t.Compute(db, "climb", func(tx *tarn.Tx) int {
			v := self.Get(tx) + 1
			if v < goal.Get(tx) {
				tx.Again()
			}
			return v
		}))
		tt.Set(t, goal, 50)
		t.ExpectSeen("e=3", "e=50")
		scenario.Equal(t, "the number of runs", len(t.Ran.Take()), 50)
		t.ExpectReported()
	})
}

func TestAFamilyComputesEachMemberOnce(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (fib tarn.Family[int]) {
			fib = tarn.NewFamily(t.Open(), "fib", func(tx *tarn.Tx, key string) (int, error) {
				t.Ran.Add(key)
				n, err := strconv.Atoi(key)
				if n < 2 {
					return n, err
				}
				return fib.At(strconv.Itoa(n-1)).Get(tx) + fib.At(strconv.Itoa(n-2)).Get(tx), nil
			})
			return fib
		}
		tt.Expect(t, start().At("4"), 3)
		t.ExpectRuns("4", "3", "2", "1", "0")
		fib := start()
		tt.Expect(t, fib.At("6"), 8)
		t.ExpectRuns("6", "5")

		fib.Discard("5", "")
		tt.Expect(t, start().At("6"), 8)
		t.ExpectRuns("6", "5")
	})
}
