package tarn_test

import (
	"context"
	"errors"
	"io/fs"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// failsAtZero defines a computation that gives x, unless that is 0.
func (t *trial) failsAtZero(db *tarn.Engine, id string, x getter) tarn.Computed[int] {
	return tarn.Compute(db, id, func(tx *tarn.Tx) (int, error) {
		t.ran.Add(id)
		if v := x.Get(tx); v != 0 {
			return v, nil
		}
		return 0, errBoom
	})
}

func TestAFailureIsNeverReadAsAValue(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		c := t.failsAtZero(db, "c", x)
		tt.ExpectFailure(t, c, errBoom)
		tt.ExpectFailure(t, c, errBoom)
		tt.Set(t, x, 2)
		tt.Expect(t, c, 2)
		tt.Set(t, x, 0)
		tt.ExpectFailure(t, c, errBoom)
		t.runs("c", "c", "c", "c")
	})
}

func TestRecoveringToTheSameValueIsAChange(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 2)
		defer t.watch(t.Context(), t.compute(db, "next", plus(t.failsAtZero(db, "c", x), 1)).Ref)()
		t.saw("3")
		tt.Set(t, x, 0)
		t.saw("node c: boom")
		tt.Set(t, x, 2)
		t.saw("3")
	})
}

func TestLoadRetriesAFailureUpstream(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		errs := []error{errBoom, nil}
		parent := tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) {
			return tarn.Compute(tx, "child", func(*tarn.Tx) (int, error) {
				err := errs[0]
				errs = errs[len(errs)-1:]
				return 3, err
			}).Get(tx), nil
		})
		_, err := parent.Load(t.Context())
		failure, _ := errors.AsType[*tarn.NodeError](err)
		if failure == nil || failure.Node.ID != "child" || !errors.Is(failure.Err, errBoom) {
			t.Fatalf("the error is %v, want that of the child", err)
		}
		tt.Expect(t, parent, 3)
	})
}

func TestAPanicFailsOnlyItsNode(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		c := t.compute(db, "c", func(tx *tarn.Tx) int { return 10 / x.Get(tx) })
		_, err := c.Load(t.Context())
		failure, _ := errors.AsType[*tarn.NodeError](err)
		if failure == nil || !strings.Contains(err.Error(), "divide by zero") || !strings.Contains(string(failure.Stack), "failure_test.go") {
			t.Fatalf("the error is %v, want the panic with its stack", err)
		}
		tt.Expect(t, t.compute(db, "other", plus(x, 1)), 1)
		tt.Set(t, x, 2)
		tt.Expect(t, c, 5)
	})
}

func TestTryHandlesAFailureAndRecoverDoesNot(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		c := t.failsAtZero(db, "c", t.cell(db, "x", 0))
		tt.Expect(t, t.compute(db, "tries", func(tx *tarn.Tx) int {
			if _, err := c.Try(tx); errors.Is(err, errBoom) {
				return -1
			}
			return 0
		}), -1)
		tt.ExpectFailure(t, t.compute(db, "recovers", func(tx *tarn.Tx) int {
			panicOf(func() { c.Get(tx) })
			return -1
		}), errBoom)
	})
}

func TestATransientFailureIsRetriedWithBackoffWhileItIsNeeded(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		c := tarn.Compute(db, "c", func(*tarn.Tx) (int, error) {
			t.ran.Add("c")
			return 0, tarn.Transient(errBoom)
		})
		stop := t.watch(t.Context(), c.Ref)
		t.runs("c")
		for _, ms := range []time.Duration{250, 500, 1000, 2000, 2000} {
			pass(ms*time.Millisecond - 1)
			t.runs()
			pass(1)
			t.runs("c")
		}
		stop()
		pass(time.Minute)
		t.runs()
		t.saw("node c: boom")
	})
}

func TestAFailedNodeRunsAgainAfterARestart(t *testing.T) {
	onDisk(t, func(t *trial) {
		for _, err := range []error{errBoom, nil} {
			db := t.Open()
			t.observe(db, "e", tarn.Compute(db, "c", func(*tarn.Tx) (int, error) { return 4, err }))
		}
		t.saw("e=4")
		t.reported(errBoom)
	})
}

func TestACancelledRunIsNotKept(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		ctx, cancel := context.WithCancel(t.Context())
		c := tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) {
			cancel()
			synctest.Wait()
			return 7, tx.Context().Err()
		})
		_, err := c.Load(ctx)
		tt.ExpectError(t, err, context.Canceled)
		t.observe(db, "e", c) // which retries no failure
		t.saw("e=7")
	})
}

func TestAPendingValueHoldsUpOnlyItsReaders(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		err := tarn.ErrPending
		c := tarn.Compute(db, "c", func(*tarn.Tx) (int, error) { return 7, err })
		t.observe(db, "e", c)
		tarn.Effect(db, "asks", func(tx *tarn.Tx) error { t.seen.Add("pending ", c.Pending(tx)); return nil })
		go func() { t.seen.Add(c.Load(t.Context())) }()
		t.idle(db)
		t.saw("pending true")

		err = nil
		c.Invalidate()
		t.saw("e=7", "pending false", "7 <nil>")
		t.reported()
	})
}

func TestAFailedUpdateWritesNothing(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		t.observe(db, "e", x)
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error { x.Set(tx, 2); return errBoom }), errBoom)
		if got := panicOf(func() { tt.Update(t, db, func(tx *tarn.Tx) { x.Set(tx, 3); panic("mine") }) }); got != "mine" {
			t.Fatalf("the caller's panic is %v", got)
		}
		tt.Expect(t, x, 1)
		tt.Set(t, x, 4)
		t.saw("e=1", "e=4")
	})
}

func TestACycleThatDivergesIsAnErrorAndNotANumber(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		flag := t.cell(db, "flag", 1)
		a, b := runaway(t, db, flag)
		for _, c := range []tarn.Computed[int]{a, b} {
			_, err := c.Load(t.Context())
			if !errors.Is(err, tarn.ErrNotSettling) || !strings.HasSuffix(err.Error(), "A, B") {
				t.Fatalf("the error is %v, want one that names the cycle", err)
			}
		}
		tt.Set(t, flag, 0)
		tt.Expect(t, a, 1)
		tt.Expect(t, b, 2)
	})
}

func TestACycleThatConvergesShowsOnlyItsEnd(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		limit := t.cell(db, "limit", 2)
		a := t.compute(db, "a", func(tx *tarn.Tx) int { return min(tarn.NewCell[int](db, "b").Get(tx)+1, limit.Get(tx)) })
		t.compute(db, "b", plus(a, 0))
		t.observe(db, "e", a)
		tt.Set(t, limit, 5)
		t.saw("e=2", "e=5")
		t.reported()
	})
}

func TestACycleThatWasInvalidatedBeforeItRanShowsOnlyItsEnd(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		a := t.compute(db, "a", func(tx *tarn.Tx) int { return min(tarn.NewCell[int](db, "b").Get(tx)+1, 3) })
		t.compute(db, "b", plus(a, 0))
		a.Invalidate()
		tt.Expect(t, t.compute(db, "reader", plus(a, 0)), 3)
	})
}

func TestACycleGoesDormantWithItsLastReader(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		a := t.compute(db, "a", func(tx *tarn.Tx) int { return max(tarn.NewCell[int](db, "b").Get(tx), x.Get(tx)) })
		t.compute(db, "b", plus(a, 0))
		t.observe(db, "e", a).Remove()
		t.ran.Take()
		tt.Set(t, x, 2)
		t.idle(db)
		t.runs()
	})
}

func TestEffectsAndWatchersAreNotShownTheStepsOfACycleThatDiverges(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		limit := t.cell(db, "limit", 2)
		a := t.compute(db, "a", func(tx *tarn.Tx) int { return min(tarn.NewCell[int](db, "b").Get(tx)+1, limit.Get(tx)) })
		t.compute(db, "b", plus(a, 0))
		next := t.compute(db, "next", a.Get)
		t.observe(db, "e", next)
		defer t.watch(t.Context(), next.Ref)()
		t.saw("e=2", "2")

		tt.Set(t, limit, 22) // which is where a later backoff has got to
		t.saw(tarn.ErrNotSettling.Error() + ": the cycle of a, b")
		pass(time.Minute)
		t.saw("e=22", "22")
		t.reported(tarn.ErrNotSettling)
	})
}

func TestAFunctionThatMisbehavesFailsOnlyItself(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		typedNil := func() error { return (*fs.PathError)(nil) }
		h := tarn.Handle(db, "h", func(_ *tarn.Tx, how string) (string, error) {
			switch how {
			case "exits":
				runtime.Goexit()
			case "typed nil":
				return "", typedNil()
			}
			return how, nil
		})
		for _, how := range []string{"exits", "typed nil", "well"} {
			got, err := h.Call(t.Context(), how)
			t.seen.Add(got, err != nil)
		}
		t.saw("true", "true", "wellfalse")
		_, err := tarn.Compute(db, "c", func(*tarn.Tx) (int, error) { return 0, typedNil() }).Load(t.Context())
		if err == nil || !strings.Contains(err.Error(), "*fs.PathError") {
			t.Errorf("the error is %v, want one that names its type", err)
		}

		x := t.cell(db, "x", 1)
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			if t.seen.Add(x.Get(tx)); x.Get(tx) == 1 {
				tx.OnCleanup(runtime.Goexit)
			}
			return nil
		}, tarn.Debounce(time.Second)) // so that it is not the test's goroutine that ends
		for _, v := range []int{2, 3} {
			tt.Set(t, x, v)
			pass(time.Second)
		}
		t.saw("1", "3")
	})
}

func TestLoadRetriesAFailureBehindALink(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		err := errBoom
		target := tarn.Compute(db, "target", func(*tarn.Tx) (int, error) { return 3, err })
		link := tarn.Compute(db, "link", func(*tarn.Tx) (tarn.Ref[int], error) { return target.Ref, nil })
		via := tarn.At[int](db, link.Address())
		tt.ExpectFailure(t, via, errBoom)
		err = nil
		link.Invalidate()
		tt.Expect(t, via, 3)
	})
}

func TestGoexitFailsOnlyTheRunThatCalledItAndCloseStillStores(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk, tarn.WithFlushInterval(time.Hour))
		x := t.cell(db, "x", 0)
		c := t.compute(db, "c", func(tx *tarn.Tx) int {
			if x.Get(tx) == 0 {
				runtime.Goexit()
			}
			return 1
		})
		go t.observe(db, "e", c)
		t.saw()
		tt.Set(t, x, 1)
		t.saw("e=1")

		tarn.Effect(db, "exits", func(tx *tarn.Tx) error { tx.OnCleanup(runtime.Goexit); return nil })
		go func() { t.seen.Add(db.Close()) }()
		t.saw()
		tt.Expect(t, tarn.NewCell[int](t.openDisk(disk), "x"), 1)
	})
}

type quotaError struct{ Over int }

func (*quotaError) Error() string { return "over quota" }

func TestAnErrorThatChangesInsideReachesItsReaders(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		define := func(db *tarn.Engine) (tarn.Cell[int], tarn.Computed[int]) {
			x := tarn.NewCell[int](db, "x")
			check := tarn.Compute(db, "check", func(tx *tarn.Tx) (int, error) { return 0, &quotaError{x.Get(tx) % 10} })
			passedOn := tarn.Compute(db, "passed on", func(tx *tarn.Tx) (int, error) { return check.Get(tx), nil })
			return x, t.compute(db, "over", func(tx *tarn.Tx) int {
				_, err := passedOn.Try(tx)
				quota, _ := errors.AsType[*quotaError](err)
				return quota.Over
			})
		}
		x, over := define(db)
		for _, v := range []int{1, 2} {
			tt.Set(t, x, v)
			tt.Expect(t, over, v)
			t.runs("over")
		}
		tt.Set(t, x, 12)
		tt.Expect(t, over, 2)
		t.runs()

		if t.New != nil {
			tt.Set(t, tarn.NewCell[int](t.Open(), "x"), 3)
			_, over = define(t.Open())
			tt.Expect(t, over, 3)
		}
	})
}
