package runner_test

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
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// failsAtZero defines a computation that gives x, unless that is 0.
func failsAtZero(t *scenario.Trial, db *tarn.Engine, id string, x scenario.Getter) tarn.Computed[int] {
	return tarn.Compute(db, id, func(tx *tarn.Tx) (int, error) {
		t.Ran.Add(id)
		if v := x.Get(tx); v != 0 {
			return v, nil
		}
		return 0, scenario.ErrBoom
	})
}

func TestAFailureIsNeverReadAsAValue(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		c := failsAtZero(t, db, "c", x)
		tt.ExpectFailure(t, c, scenario.ErrBoom)
		tt.ExpectFailure(t, c, scenario.ErrBoom)
		tt.Set(t, x, 2)
		tt.Expect(t, c, 2)
		tt.Set(t, x, 0)
		tt.ExpectFailure(t, c, scenario.ErrBoom)
		t.ExpectRuns("c", "c", "c", "c")
	})
}

func TestRecoveringToTheSameValueIsAChange(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 2)
		defer t.Watch(t.Context(), t.Compute(db, "next", scenario.Plus(failsAtZero(t, db, "c", x), 1)).Ref)()
		t.ExpectSeen("3")
		tt.Set(t, x, 0)
		t.ExpectSeen("node c: boom")
		tt.Set(t, x, 2)
		t.ExpectSeen("3")
	})
}

func TestLoadRetriesAFailureUpstream(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		errs := []error{scenario.ErrBoom, nil}
		parent := tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) {
			return tarn.Compute(tx, "child", func(*tarn.Tx) (int, error) {
				err := errs[0]
				errs = errs[len(errs)-1:]
				return 3, err
			}).Get(tx), nil
		})
		_, err := parent.Load(t.Context())
		failure, _ := errors.AsType[*tarn.NodeError](err)
		if failure == nil || failure.Node.ID != "child" || !errors.Is(failure.Err, scenario.ErrBoom) {
			t.Fatalf("the error is %v, want that of the child", err)
		}
		tt.Expect(t, parent, 3)
	})
}

func TestAPanicFailsOnlyItsNode(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		c := t.Compute(db, "c", func(tx *tarn.Tx) int { return 10 / x.Get(tx) })
		_, err := c.Load(t.Context())
		failure, _ := errors.AsType[*tarn.NodeError](err)
		if failure == nil || !strings.Contains(err.Error(), "divide by zero") || !strings.Contains(string(failure.Stack), "failure_scenario_test.go") {
			t.Fatalf("the error is %v, want the panic with its stack", err)
		}
		tt.Expect(t, t.Compute(db, "other", scenario.Plus(x, 1)), 1)
		tt.Set(t, x, 2)
		tt.Expect(t, c, 5)
	})
}

func TestTryHandlesAFailureAndRecoverDoesNot(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		c := failsAtZero(t, db, "c", t.Cell(db, "x", 0))
		tt.Expect(t, t.Compute(db, "tries", func(tx *tarn.Tx) int {
			if _, err := c.Try(tx); errors.Is(err, scenario.ErrBoom) {
				return -1
			}
			return 0
		}), -1)
		tt.ExpectFailure(t, t.Compute(db, "recovers", func(tx *tarn.Tx) int {
			scenario.PanicOf(func() { c.Get(tx) })
			return -1
		}), scenario.ErrBoom)
	})
}

func TestATransientFailureIsRetriedWithBackoffWhileItIsNeeded(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		c := tarn.Compute(db, "c", func(*tarn.Tx) (int, error) {
			t.Ran.Add("c")
			return 0, tarn.Transient(scenario.ErrBoom)
		})
		stop := t.Watch(t.Context(), c.Ref)
		t.ExpectRuns("c")
		for _, ms := range []time.Duration{250, 500, 1000, 2000, 2000} {
			scenario.Advance(ms*time.Millisecond - 1)
			t.ExpectRuns()
			scenario.Advance(1)
			t.ExpectRuns("c")
		}
		stop()
		scenario.Advance(time.Minute)
		t.ExpectRuns()
		t.ExpectSeen("node c: boom")
	})
}

func TestAFailedNodeRunsAgainAfterARestart(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for _, err := range []error{scenario.ErrBoom, nil} {
			db := t.Open()
			t.Observe(db, "e", tarn.Compute(db, "c", func(*tarn.Tx) (int, error) { return 4, err }))
		}
		t.ExpectSeen("e=4")
		t.ExpectReported(scenario.ErrBoom)
	})
}

func TestACancelledRunIsNotKept(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		ctx, cancel := context.WithCancel(t.Context())
		c := tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) {
			cancel()
			synctest.Wait()
			return 7, tx.Context().Err()
		})
		_, err := c.Load(ctx)
		tt.ExpectError(t, err, context.Canceled)
		t.Observe(db, "e", c) // which retries no failure
		t.ExpectSeen("e=7")
	})
}

func TestAPendingValueHoldsUpOnlyItsReaders(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		err := tarn.ErrPending
		c := tarn.Compute(db, "c", func(*tarn.Tx) (int, error) { return 7, err })
		t.Observe(db, "e", c)
		tarn.Effect(db, "asks", func(tx *tarn.Tx) error { t.Seen.Add("pending ", c.Pending(tx)); return nil })
		go func() { t.Seen.Add(c.Load(t.Context())) }()
		t.Idle(db)
		t.ExpectSeen("pending true")

		err = nil
		c.Invalidate()
		t.ExpectSeen("e=7", "pending false", "7 <nil>")
		t.ExpectReported()
	})
}

func TestAFailedUpdateWritesNothing(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		t.Observe(db, "e", x)
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error { x.Set(tx, 2); return scenario.ErrBoom }), scenario.ErrBoom)
		if got := scenario.PanicOf(func() { tt.Update(t, db, func(tx *tarn.Tx) { x.Set(tx, 3); panic("mine") }) }); got != "mine" {
			t.Fatalf("the caller's panic is %v", got)
		}
		tt.Expect(t, x, 1)
		tt.Set(t, x, 4)
		t.ExpectSeen("e=1", "e=4")
	})
}

func TestAFunctionThatMisbehavesFailsOnlyItself(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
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
			t.Seen.Add(got, err != nil)
		}
		t.ExpectSeen("true", "true", "wellfalse")
		_, err := tarn.Compute(db, "c", func(*tarn.Tx) (int, error) { return 0, typedNil() }).Load(t.Context())
		if err == nil || !strings.Contains(err.Error(), "*fs.PathError") {
			t.Errorf("the error is %v, want one that names its type", err)
		}

		x := t.Cell(db, "x", 1)
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			if t.Seen.Add(x.Get(tx)); x.Get(tx) == 1 {
				tx.OnCleanup(runtime.Goexit)
			}
			return nil
		}, tarn.Debounce(time.Second)) // so that it is not the test's goroutine that ends
		for _, v := range []int{2, 3} {
			tt.Set(t, x, v)
			scenario.Advance(time.Second)
		}
		t.ExpectSeen("1", "3")
	})
}

func TestLoadRetriesAFailureBehindALink(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		err := scenario.ErrBoom
		target := tarn.Compute(db, "target", func(*tarn.Tx) (int, error) { return 3, err })
		link := tarn.Compute(db, "link", func(*tarn.Tx) (tarn.Ref[int], error) { return target.Ref, nil })
		via := tarn.At[int](db, link.Address())
		tt.ExpectFailure(t, via, scenario.ErrBoom)
		err = nil
		link.Invalidate()
		tt.Expect(t, via, 3)
	})
}

func TestGoexitFailsOnlyTheRunThatCalledItAndCloseStillStores(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk, tarn.WithFlushInterval(time.Hour))
		x := t.Cell(db, "x", 0)
		c := t.Compute(db, "c", func(tx *tarn.Tx) int {
			if x.Get(tx) == 0 {
				runtime.Goexit()
			}
			return 1
		})
		go t.Observe(db, "e", c)
		t.ExpectSeen()
		tt.Set(t, x, 1)
		t.ExpectSeen("e=1")

		tarn.Effect(db, "exits", func(tx *tarn.Tx) error { tx.OnCleanup(runtime.Goexit); return nil })
		go func() { t.Seen.Add(db.Close()) }()
		t.ExpectSeen()
		tt.Expect(t, tarn.NewCell[int](t.OpenDisk(disk), "x"), 1)
	})
}

type quotaError struct{ Over int }

func (*quotaError) Error() string { return "over quota" }

func TestAnErrorThatChangesInsideReachesItsReaders(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		define := func(db *tarn.Engine) (tarn.Cell[int], tarn.Computed[int]) {
			x := tarn.NewCell[int](db, "x")
			check := tarn.Compute(db, "check", func(tx *tarn.Tx) (int, error) { return 0, &quotaError{x.Get(tx) % 10} })
			passedOn := tarn.Compute(db, "passed on", func(tx *tarn.Tx) (int, error) { return check.Get(tx), nil })
			return x, t.Compute(db, "over", func(tx *tarn.Tx) int {
				_, err := passedOn.Try(tx)
				quota, _ := errors.AsType[*quotaError](err)
				return quota.Over
			})
		}
		x, over := define(db)
		for _, v := range []int{1, 2} {
			tt.Set(t, x, v)
			tt.Expect(t, over, v)
			t.ExpectRuns("over")
		}
		tt.Set(t, x, 12)
		tt.Expect(t, over, 2)
		t.ExpectRuns()

		if t.New != nil {
			tt.Set(t, tarn.NewCell[int](t.Open(), "x"), 3)
			_, over = define(t.Open())
			tt.Expect(t, over, 3)
		}
	})
}
