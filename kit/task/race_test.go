package task_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/task"
)

// stubborn ignores its context.
func stubborn(d time.Duration, err error) func(context.Context, int) (int, error) {
	return func(context.Context, int) (int, error) {
		time.Sleep(d)
		return int(d.Milliseconds()), err
	}
}

func TestRaceReturnsAtTheFirstWinnerAndCloseWaitsForTheRest(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, start := s.Open(), time.Now()
		d := task.Async(db, "d", read(tarn.NewCell[int](db, "n")), task.Race(
			double(&log), stubborn(0, errors.New("down")), stubborn(time.Hour, nil), stubborn(time.Second/2, nil)))
		tt.Expect(t, d, 500)
		synctest.Wait()
		expectElapsed(t, start, time.Second/2)
		log.Expect(t, "start 0", "cancel 0")
		s.Close()
		expectElapsed(t, start, time.Hour)
	})
}

func TestRaceWithNoWinnerJoinsTheErrors(t *testing.T) {
	a, b := errors.New("a"), errors.New("b")
	_, err := task.Race(stubborn(0, a), func(context.Context, int) (int, error) { panic(b) })(t.Context(), 0)
	tt.ExpectError(t, err, a)
	tt.ExpectError(t, err, b)
	if _, err := task.Race[int, int]()(t.Context(), 0); err == nil {
		t.Fatal("an empty race has a winner")
	}
}

func TestTimeoutFailsOnTimeAndIsRetriedWhileNeeded(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, start := s.Open(), time.Now()
		takes := make(chan time.Duration, 2)
		takes <- time.Hour
		takes <- time.Millisecond
		d := task.Async(db, "d", read(tarn.NewCell[int](db, "n")), task.Timeout(time.Second, func(ctx context.Context, n int) (int, error) {
			return stubborn(<-takes, nil)(ctx, n)
		}))
		defer watch(t, d.Ref, &log)()
		tt.ExpectFailure(t, d, context.DeadlineExceeded)
		expectElapsed(t, start, time.Second)
		pass(time.Second)
		log.Expect(t, "saw 1")
	})
}
