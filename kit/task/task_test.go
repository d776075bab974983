package task_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/task"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// onFake is for behaviour that no backend has a part in.
func onFake(t *testing.T, test func(*testing.T, *tt.Store)) { tt.On(t, test, tt.Memory, tt.Fake) }

// double takes a second, and logs its start and its cancellation.
func double(log *tt.Log) func(context.Context, int) (int, error) {
	return func(ctx context.Context, n int) (int, error) {
		log.Add("start ", n)
		select {
		case <-time.After(time.Second):
			return 2 * n, nil
		case <-ctx.Done():
			log.Add("cancel ", n)
			return -1, nil // a result that nobody may see
		}
	}
}

func read(c tarn.Cell[int]) func(*tarn.Tx) (int, error) {
	return func(tx *tarn.Tx) (int, error) { return c.Get(tx), nil }
}

func doubled(o tarn.Owner, log *tt.Log, opts ...tarn.NodeOption) (tarn.Cell[int], tarn.Computed[int]) {
	n := tarn.NewCell[int](o, "n")
	return n, task.Async(o, "doubled", read(n), double(log), opts...)
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// watch logs what r yields, until stop is called.
func watch(t *testing.T, r tarn.Ref[int], log *tt.Log) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		for v, err := range r.Watch(ctx) {
			if err == nil {
				log.Add("saw ", v)
			}
		}
	}()
	synctest.Wait()
	return func() { cancel(); synctest.Wait() }
}

func expectElapsed(t *testing.T, since time.Time, want time.Duration) {
	t.Helper()
	if got := time.Since(since); got != want {
		t.Fatalf("took %v, want %v", got, want)
	}
}

func TestOneExecutionServesAllWaitersAndOutlastsOneThatLeaves(t *testing.T) {
	tt.Each(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		n, d := doubled(s.Open(), &log)
		tt.Set(t, n, 2)
		pass(time.Minute)
		log.Expect(t)
		impatient, cancel := context.WithTimeout(t.Context(), time.Second/2)
		defer cancel()
		left := make(chan error)
		go func() { _, err := d.Load(impatient); left <- err }()
		tt.Expect(t, d, 4)
		tt.ExpectError(t, <-left, context.DeadlineExceeded)
		tt.Expect(t, d, 4)
		log.Expect(t, "start 2")
	})
}

func TestChangedInputCancelsAndSupersededResultIsNeverSeen(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		n, d := doubled(s.Open(), &log)
		defer watch(t, d.Ref, &log)()
		tt.Set(t, n, 5)
		pass(time.Minute)
		log.ExpectInAnyOrder(t, "start 0", "cancel 0", "start 5", "saw 10")
	})
}

func TestCancellationIsNotCached(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		n, d := doubled(s.Open(), &log)
		tt.Set(t, n, 1)
		watch(t, d.Ref, &log)()
		log.Expect(t, "start 1", "cancel 1")
		defer watch(t, d.Ref, &log)()
		pass(time.Second)
		log.Expect(t, "start 1", "saw 2")
	})
}

func TestEqualInputStartsNoWorkButInvalidateDoes(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open(tarn.WithIdempotencyCheck())
		n := tarn.NewCell[int](db, "n")
		d := task.Async(db, "d", func(tx *tarn.Tx) (int, error) { return n.Get(tx) / 10, nil }, double(&log),
			tarn.Equal(func(a, b int) bool { return a == b }))
		defer watch(t, d.Ref, &log)()
		tt.Set(t, n, 1)
		pass(time.Second)
		tt.Set(t, n, 2)
		tt.Expect(t, d, 0)
		log.Expect(t, "start 0", "saw 0")
		d.Invalidate()
		synctest.Wait()
		d.Invalidate()
		synctest.Wait()
		log.ExpectInAnyOrder(t, "start 0", "cancel 0", "start 0")
		tt.Must(t, errors.Join(s.Reported()...))
	})
}

func TestFinishedJobSurvivesRestartAndUnfinishedOneRunsAgain(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		n, d := doubled(s.Open(), &log, tarn.Version("1"))
		tt.Set(t, n, 1)
		tt.Expect(t, d, 2)
		n, d = doubled(s.Open(), &log, tarn.Version("1"))
		tt.Expect(t, d, 2)
		log.Expect(t, "start 1")

		tt.Set(t, n, 2)
		defer watch(t, d.Ref, &log)()
		_, d = doubled(s.Open(), &log, tarn.Version("1"))
		tt.Expect(t, d, 4)
		log.Expect(t, "start 2", "cancel 2", "start 2")

		_, d = doubled(s.Open(), &log, tarn.Version("2"))
		tt.Expect(t, d, 4)
		log.Expect(t, "start 2")
	})
}

func pending(t *testing.T, db *tarn.Engine, r tarn.Ref[int]) (is bool) {
	t.Helper()
	tt.Must(t, db.View(t.Context(), func(tx *tarn.Tx) error { is = r.Pending(tx); return nil }))
	synctest.Wait()
	return is
}

func TestResultThatNobodyWaitsForIsStored(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		_, d := doubled(db, &log)
		log.Add(pending(t, db, d.Ref))
		pass(time.Second)
		db = s.Open()
		_, d = doubled(db, &log)
		log.Add(pending(t, db, d.Ref))
		log.Expect(t, "start 0", "true", "false")
	})
}

func TestJobOvertakenWhileNobodyWaitsIsDropped(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		n, d := doubled(db, &log)
		for i, overtake := range []func(){func() { tt.Set(t, n, 3) }, d.Invalidate} {
			d.Invalidate()
			pending(t, db, d.Ref)
			overtake()
			pass(time.Minute)
			log.Take()
			tt.Expect(t, d, 6)
			if got := log.Take(); len(got) != 1 {
				t.Fatalf("case %d: ran %q, want one fresh job", i, got)
			}
		}
	})
}

func TestFailedWorkIsReportedAndRetriedByLoad(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db, runs := s.Open(), 0
		d := task.Async(task.NewPool(db, 1), "d", read(tarn.NewCell[int](db, "n")), func(context.Context, int) (int, error) {
			switch runs++; runs {
			case 1:
				return 0, errors.New("down")
			case 2:
				panic("boom")
			case 3:
				runtime.Goexit()
			case 4:
				return 0, tarn.ErrPending
			}
			return 7, nil
		})
		for _, want := range []string{
			"down", "panic: boom", "task: the work called runtime.Goexit",
			"task: the work returned ErrPending, which is for computations",
		} {
			if _, err := d.Load(t.Context()); fmt.Sprint(err) != "node d: "+want {
				t.Fatalf("error is %v, want %s", err, want)
			}
		}
		tt.Expect(t, d, 7)
	})
}

func TestDebounceHoldsBackTheInputAndNotTheResult(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		n, d := doubled(s.Open(), &log, tarn.Debounce(time.Minute))
		tt.Expect(t, d, 0)
		start := time.Now()
		defer watch(t, d.Ref, new(tt.Log))()
		tt.Set(t, n, 1)
		tt.Set(t, n, 2)
		tt.Expect(t, d, 4)
		expectElapsed(t, start, time.Minute+time.Second)
		log.Expect(t, "start 0", "start 2")
	})
}

func TestResultCarriesTheLabelsOfItsInput(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		n, d := doubled(db, new(tt.Log))
		tt.Update(t, db, func(tx *tarn.Tx) { n.Set(tx, 1); tx.Label(n, "secret") })
		tt.Expect(t, d, 2)
		_, err := d.Load(tarn.WithClearance(t.Context()))
		tt.ExpectError(t, err, tarn.ErrNoClearance)
	})
}

func TestRemoveCancelsAndFreesTheID(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		_, d := doubled(db, &log)
		pending(t, db, d.Ref)
		d.Remove()
		synctest.Wait()
		log.Expect(t, "start 0", "cancel 0")
		_, d = doubled(db, &log)
		tt.Expect(t, d, 0)
		log.Expect(t, "start 0")
	})
}

func TestTaskInThePlaceOfAComputationDoesItsWork(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		three := func(*tarn.Tx) (int, error) { return 3, nil }
		tt.Expect(t, tarn.Compute(s.Open(), "n", three), 3)
		tt.Expect(t, task.Async(s.Open(), "n", three, func(_ context.Context, n int) (int, error) { return n * n, nil }), 9)
	}, tt.Fake)
}
