package tarn_test

import (
	"fmt"
	"math"
	"runtime"
	"strconv"
	"testing"
	"weak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/registry"
)

// A census counts what an engine holds in memory.
type census struct{ nodes, edges, documents, pieces int }

func (t *trial) census(db *tarn.Engine) (n census) {
	t.Helper()
	c := engine.Of(db)
	t.must(c.Do(t.Context(), func() error {
		n = census{c.Registry().Len(), c.Graph().Edges(), c.Replica().Len(), c.Registry().PieceCount()}
		return nil
	}))
	return n
}

func TestAValueIsFreshAfterWatchingAgain(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		n := t.cell(db, "n", 0)
		c := t.compute(db, "c", plus(n, 1))
		stop := t.watch(t.Context(), c.Ref)
		tt.Set(t, n, 1)
		t.saw("1", "2")
		stop()
		tt.Set(t, n, 2)
		t.runs("c", "c")
		defer t.watch(t.Context(), c.Ref)()
		t.saw("3")
	})
}

func TestASlowWatcherSkipsToTheLatest(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		n := t.cell(db, "n", 0)
		for v, err := range n.Watch(t.Context()) {
			t.must(err)
			if t.seen.Add(v); v > 0 {
				break
			}
			for i := range 5 {
				tt.Set(t, n, i+1)
			}
		}
		t.saw("0", "5")
		equal(t, "the number of nodes", t.census(db).nodes, 0)
	})
}

func TestABranchThatIsTakenAgainIsFresh(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		a := t.cell(db, "a", 0)
		b := t.compute(db, "b", plus(a, 0))
		t.observe(db, "c", t.compute(db, "choice", func(tx *tarn.Tx) int {
			if v := a.Get(tx); v > 0 {
				return v
			}
			return b.Get(tx)
		}))
		tt.Set(t, a, 1)
		tt.Set(t, a, -1)
		t.saw("c=0", "c=1", "c=-1")
	})
}

func TestAPullDoesNotRunABranchThatIsNoLongerTaken(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 2)
		guard := t.compute(db, "guard", plus(x, 0))
		quotient := t.compute(db, "quotient", func(tx *tarn.Tx) int { return 10 / x.Get(tx) })
		safe := t.compute(db, "safe", func(tx *tarn.Tx) int {
			if guard.Get(tx) == 0 {
				return -1
			}
			return quotient.Get(tx)
		})
		tt.Expect(t, safe, 5)
		t.ran.Take()
		tt.Set(t, x, 0)
		tt.Expect(t, safe, -1)
		t.runs("guard", "safe")
	})
}

func TestNaNEqualsNaN(t *testing.T) {
	onDisk(t, func(t *trial) {
		for range 2 {
			db := t.Open()
			flat, nested := tarn.NewCell[float64](db, "flat"), tarn.NewCell[map[string][]float64](db, "nested")
			c := t.compute(db, "c", func(tx *tarn.Tx) int { flat.Get(tx); return len(nested.Get(tx)) })
			for range 2 {
				tt.Set(t, flat, math.NaN())
				tt.Set(t, nested, map[string][]float64{"a": {1, math.NaN()}})
				tt.Expect(t, c, 1)
			}
		}
		t.runs("c")
	})
}

func TestATransactionWithNoNetChangeRunsAndStoresNothing(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk)
		x := t.cell(db, "x", 42)
		t.observe(db, "e", x)
		t.must(db.Sync(t.Context()))
		before := disk.Counts().Applies
		tt.Update(t, db, func(tx *tarn.Tx) { x.Set(tx, 0); x.Set(tx, 42) })
		t.must(db.Sync(t.Context()))
		t.saw("e=42")
		equal(t, "the number of batches", disk.Counts().Applies, before)
	})
}

func TestEqualKeepsTheOldResult(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 10)
		near := func(a, b int) bool { return max(a-b, b-a) < 5 }
		t.observe(db, "e", t.compute(db, "c", plus(x, 0), tarn.Equal(near)))
		for _, v := range []int{12, 14, 15} {
			tt.Set(t, x, v)
		}
		t.saw("e=10", "e=15")
	})
}

func TestAnEagerComputationRunsUnread(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		c := t.compute(db, "c", plus(x, 1), tarn.Eager())
		t.runs("c")
		tt.Set(t, x, 2)
		t.runs("c")
		tt.Expect(t, c, 3)
		t.runs()
	})
}

func TestInvalidateRunsANodeWhenItIsNextNeeded(t *testing.T) {
	onDisk(t, func(t *trial) {
		outside := 1
		start := func() (source, next tarn.Computed[int]) {
			db := t.Open()
			source = t.compute(db, "source", func(*tarn.Tx) int { return outside })
			return source, t.compute(db, "next", plus(source, 1))
		}
		source, next := start()
		tt.Expect(t, next, 2)
		outside = 5
		source.Invalidate()
		t.runs("next", "source")
		_, next = start()
		tt.Expect(t, next, 6)
		t.runs("source", "next")
	})
}

func TestARemovedNodeIsAnErrorUntilItIsDefinedAgain(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		a := t.compute(db, "a", func(*tarn.Tx) int { return 1 })
		b := t.compute(db, "b", plus(a, 1))
		tt.Expect(t, b, 2)
		a.Remove()
		tt.ExpectFailure(t, a, tarn.ErrRemoved)
		tt.ExpectFailure(t, b, tarn.ErrRemoved)
		t.compute(db, "a", func(*tarn.Tx) int { return 7 })
		tt.Expect(t, b, 8)
	})
}

func TestANodeMayRemoveItself(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		tarn.Effect(db, "once", func(tx *tarn.Tx) error {
			v := x.Get(tx)
			tx.OnCleanup(func() { t.seen.Add("cleanup ", v) })
			if v == 1 {
				tx.Node().Remove()
			}
			return nil
		})
		tt.Set(t, x, 1)
		tt.Set(t, x, 2)
		t.saw("cleanup 0", "cleanup 1")
		t.reported()
	})
}

func TestDefiningAnIDTwicePanics(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		define := func() { t.compute(db, "c", func(*tarn.Tx) int { return 1 }) }
		define()
		equal(t, "the panic", fmt.Sprint(panicOf(define)), "tarn: node c is defined twice")
		tt.Expect(t, t.compute(db.Space("other"), "c", func(*tarn.Tx) int { return 2 }), 2)
	})
}

func TestHooksTellOfInvalidDormantAndRemovedNodes(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		hook := func(what string) func(tarn.Address) { return func(a tarn.Address) { t.ran.Add(a, " ", what) } }
		x := t.cell(db, "x", 1)
		c := t.compute(db, "c", plus(x, 0),
			tarn.OnInvalid(hook("invalid")), tarn.OnDormant(hook("dormant")), tarn.OnRemove(hook("removed")))
		t.observe(db, "e", c).Remove()
		tt.Set(t, x, 2)
		tt.Set(t, x, 3)
		c.Remove()
		t.runs("c", "c dormant", "c invalid", "c removed")
	})
}

func TestAgainRunsANodeToItsEndBeforeAnyReader(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		goal, self := t.cell(db, "goal", 3), tarn.NewCell[int](db, "climb")
		t.observe(db, "e", t.compute(db, "climb", func(tx *tarn.Tx) int {
			v := self.Get(tx) + 1
			if v < goal.Get(tx) {
				tx.Again()
			}
			return v
		}))
		tt.Set(t, goal, 50)
		t.saw("e=3", "e=50")
		equal(t, "the number of runs", len(t.ran.Take()), 50)
		t.reported()
	})
}

func TestAChainOfAHundredThousandRunsOnceAndIsReleased(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		const depth = 100_000
		x := t.cell(db, "x", 0)
		empty := t.census(db)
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
			equal(t, "the number of runs", runs, depth)
			tt.Set(t, x, 1)
			tt.Expect(t, last, depth+1)
			equal(t, "the number of runs", runs, 2*depth)
			for _, n := range chain {
				n.Remove()
			}
		}()
		equal(t, "the census", t.census(db), empty)
		runtime.GC()
		for i, p := range captured {
			if p.Value() != nil {
				t.Fatalf("the closure of node %d is still reachable", 1000*i)
			}
		}
	})
}

func TestReadsThatAreNotRepeatedLeaveTheIndex(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		k, m := t.cell(db, "k", 0), tarn.NewCollection[int](db, "m")
		doc, runs := tarn.NewCell[map[string]int](db, "doc"), 0
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			runs++
			key := strconv.Itoa(k.Get(tx))
			m.At(key).Get(tx)
			tarn.Field[int](doc, key).Get(tx)
			return nil
		})
		before := t.census(db)
		for i := 1; i < 100_000; i++ {
			tt.Set(t, k, i)
		}
		equal(t, "the census", t.census(db), before)
		tt.Update(t, db, func(tx *tarn.Tx) { m.Put(tx, "5", 1) })
		equal(t, "the number of runs", runs, 100_000)
	})
}

func TestAWriteVisitsItsDormantReadersOnlyOnce(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		x, visits := t.cell(db, "x", 0), 0
		engine.Of(db).Inline(func() { engine.Of(db).Agenda().Triggered = func(*registry.Edge, *replica.Change) { visits++ } })
		var readers []tarn.Computed[int]
		for i := range 100 {
			readers = append(readers, t.compute(db, strconv.Itoa(i), plus(x, i)))
			tt.Expect(t, readers[i], i)
		}
		for v := 1; v <= 10; v++ {
			tt.Set(t, x, v)
			tt.Expect(t, readers[50], v+50)
			readers[v].Remove()
		}
		equal(t, "the number of visits", visits, 100+9)

		tt.Update(t, db, func(tx *tarn.Tx) { tx.Label(x, "pii") })
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Declassify(x, "pii") })
		_, err := readers[99].Load(tarn.WithClearance(t.Context()))
		tt.ExpectError(t, err, tarn.ErrNoClearance)
	})
}

func TestAFamilyComputesEachMemberOnce(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (fib tarn.Family[int]) {
			fib = tarn.NewFamily(t.Open(), "fib", func(tx *tarn.Tx, key string) (int, error) {
				t.ran.Add(key)
				n, err := strconv.Atoi(key)
				if n < 2 {
					return n, err
				}
				return fib.At(strconv.Itoa(n-1)).Get(tx) + fib.At(strconv.Itoa(n-2)).Get(tx), nil
			})
			return fib
		}
		tt.Expect(t, start().At("4"), 3)
		t.runs("4", "3", "2", "1", "0")
		fib := start()
		tt.Expect(t, fib.At("6"), 8)
		t.runs("6", "5")

		fib.Discard("5", "")
		tt.Expect(t, start().At("6"), 8)
		t.runs("6", "5")
	})
}
