package stream_test

import (
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/kit/stream"
)

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func minutely(o tarn.Owner, next stream.Sink[[]int]) tarn.Stream[int, struct{}] {
	return stream.Listen(o, "in", stream.WindowTime(o, "w", time.Minute, next))
}

func TestCountWindowFillsAcrossARestartAndOutlivesAFailedOne(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		bad := errors.New("bad")
		for _, events := range [][]int{{1, 2}, {3, 0, 0, 0, 4, 5, 6, 7}} {
			db := s.Open()
			call(t, stream.Listen(db, "in", stream.WindowCount(db, "w", 3, func(_ *tarn.Tx, w []int) error {
				if w[0] == 0 {
					return bad
				}
				log.Add(w)
				return nil
			})), events...)
			tt.Must(t, db.Idle(t.Context()))
		}
		log.Expect(t, "[1 2 3]", "[4 5 6]")
		tt.ExpectError(t, errors.Join(s.Reported()...), bad)
	})
}

func TestWindowClosesBeforeItIsTooLargeToLeave(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, big := s.Open(), strings.Repeat("x", 1<<20+1)
		in := stream.Listen(db, "in", stream.WindowCount(db, "w", 5, func(_ *tarn.Tx, w []string) error { log.Add(len(w)); return nil }))
		call(t, in, big, big, big)
		_, err := in.Call(t.Context(), big+big+big)
		tt.ExpectError(t, err, tarn.ErrTooLarge)
		log.Expect(t, "2")
	})
}

func TestTimeWindowKeepsItsDeadlineAcrossARestart(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		call(t, minutely(s.Open(), logged[[]int](&log, "")), 1)
		pass(30 * time.Second)
		in := minutely(s.Open(), logged[[]int](&log, ""))
		call(t, in, 2)
		pass(30*time.Second - 1)
		log.Expect(t)
		pass(1)
		log.Expect(t, "[1 2]")
		pass(time.Hour)
		call(t, in, 3)

		s.Close()
		pass(time.Hour)
		db := s.Open()
		in = minutely(db, logged[[]int](&log, ""))
		pass(time.Hour)
		log.Expect(t)
		call(t, in, 4)
		synctest.Wait()
		log.Expect(t, "[3]")
		pass(time.Minute)
		log.Expect(t, "[4]")
	})
}

func TestTimeWindowOfLabelledEventsClosesWithTheirLabels(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		in, secret := minutely(db, logged[[]int](&log, "")), tarn.NewCell[int](db, "secret")
		tt.Update(t, db, func(tx *tarn.Tx) { secret.Set(tx, 7); tx.Label(secret, "pii") })
		tt.Update(t, db, func(tx *tarn.Tx) { in.Emit(tx, secret.Get(tx)) })
		tt.Must(t, db.Resume(t.Context()))
		pass(time.Minute)
		log.Expect(t, "[7]pii")
	})
}

func TestTimeWindowsOfPiecesNeedNoGoroutinesAndFollowTheirPieces(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		define := func(db *tarn.Engine) tarn.Pattern[int, tarn.Stream[int, struct{}]] {
			return tarn.Define(db, "p", func(p *tarn.Piece, _ int) tarn.Stream[int, struct{}] { return minutely(p, logged[[]int](&log, "")) })
		}
		pattern, ctx := define(s.Open()), t.Context()
		var want []string
		before := runtime.NumGoroutine()
		for i := range 200 {
			in, err := pattern.Start(ctx, strconv.Itoa(i), 0)
			tt.Must(t, err)
			call(t, in, i)
			want = append(want, "["+strconv.Itoa(i)+"]")
		}
		if more := runtime.NumGoroutine() - before; more > 50 {
			t.Fatalf("200 pieces took %d goroutines", more)
		}
		db := s.Open()
		pattern = define(db)
		tt.Must(t, errors.Join(db.Resume(ctx), pattern.Stop(ctx, "0"), pattern.Delete(ctx, "1")))
		pass(time.Minute)
		log.ExpectInAnyOrder(t, slices.Delete(want, 0, 2)...)
		_, err := pattern.Open(ctx, "0")
		tt.Must(t, err)
		synctest.Wait()
		log.Expect(t, "[0]")
	})
}

func TestTimeWindowOfARunOutlivesThatRun(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		var in tarn.Stream[int, struct{}]
		parent := tarn.Compute(s.Open(), "parent", func(tx *tarn.Tx) (int, error) {
			in = minutely(tx, logged[[]int](&log, ""))
			return 0, nil
		}, tarn.Eager())
		for i := range 2 {
			parent.Invalidate()
			call(t, in, i)
			pass(30 * time.Second)
		}
		log.Expect(t, "[0 1]")
	})
}

func TestTimeWindowClosesOnceInTwoProcesses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tt.NewShared()
		var seen tarn.Cell[[][]int]
		for i := range 2 {
			db := store.Open(t)
			seen = tarn.NewCell[[][]int](db, "seen")
			store.Reject(2)
			call(t, minutely(db, stream.Reduce(seen, nil, func(all [][]int, w []int) [][]int { return append(all, w) })), i)
		}
		store.Reject(2)
		pass(time.Hour)
		tt.Expect(t, seen, [][]int{{0, 1}})
	})
}

func TestTimeWindowLastsNoLongerWhenTheClockIsSetBack(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		in := minutely(db, logged[[]int](&log, ""))
		call(t, in, 1)
		host.ClockOf(db).Step(-time.Hour)
		call(t, in, 2)
		pass(time.Minute - 1)
		log.Expect(t)
		pass(1)
		log.Expect(t, "[1 2]")

		call(t, in, 3)
		db = s.Open()
		host.ClockOf(db).Step(-2 * time.Hour)
		call(t, minutely(db, logged[[]int](&log, "")), 4)
		pass(time.Minute - 1)
		log.Expect(t)
		pass(1)
		log.Expect(t, "[3 4]")
	}, tt.Fake)
}

func TestTimeWindowIsClosedOnceByProcessesThatAreBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log tt.Log
		store, last := tt.NewShared(), func(o tarn.Owner) tarn.Cell[[][]int] { return tarn.NewCell[[][]int](o, "all") }
		collect := func(db *tarn.Engine) tarn.Stream[int, struct{}] {
			return minutely(db, stream.Reduce(last(db), nil, func(all [][]int, w []int) [][]int { return append(all, w) }))
		}
		db := store.Open(t)
		call(t, minutely(db, logged[[]int](&log, "")), 1)
		tt.Must(t, db.Close())
		for range 2 {
			db = store.Open(t)
			host.ClockOf(db).Step(-time.Hour)
			collect(db)
			tt.Must(t, db.Resume(t.Context()))
		}
		pass(time.Minute)
		tt.Expect(t, last(db), [][]int{{1}})
		log.Expect(t)
	})
}

func TestTimeWindowHeedsAShorterDuration(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		call(t, stream.Listen(db, "in", stream.WindowTime(db, "w", time.Hour, logged[[]int](&log, ""))), 1)
		call(t, minutely(s.Open(), logged[[]int](&log, "")), 2)
		pass(time.Minute)
		log.Expect(t, "[1 2]")
	}, tt.Fake)
}

func TestCountWindowHeedsASmallerSize(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		send := func(n int, events ...int) {
			db := s.Open()
			call(t, stream.Listen(db, "in", stream.WindowCount(db, "w", n, logged[[]int](&log, ""))), events...)
			tt.Must(t, db.Idle(t.Context()))
		}
		send(10, 1, 2, 3, 4)
		send(2, 5)
		log.Expect(t, "[1 2]", "[3 4]")
		send(2, 6)
		log.Expect(t, "[5 6]")
	}, tt.Fake)
}

func TestLargestCountWindowCanBecomeTheSmallest(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		const n = 10_000
		passed, event := 0, strings.Repeat("x", 300)
		count := func(_ *tarn.Tx, w []string) error {
			if passed++; len(w) != 1 {
				t.Errorf("a window holds %d events, want 1", len(w))
			}
			return nil
		}
		db := s.Open()
		large := stream.WindowCount(db, "w", n, count)
		tt.Update(t, db, func(tx *tarn.Tx) {
			for range n - 1 {
				tt.Must(t, large(tx, event))
			}
		})
		db = s.Open()
		call(t, stream.Listen(db, "in", stream.WindowCount(db, "w", 1, count)), event)
		if tt.Must(t, db.Idle(t.Context())); passed != n {
			t.Fatalf("%d windows passed, want %d", passed, n)
		}
	}, tt.Fake)
}

func TestTimeWindowClosesWhatACountWindowLeftOpen(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		leave := func(event int) *tarn.Engine {
			db := s.Open()
			call(t, stream.Listen(db, "in", stream.WindowCount(db, "w", 10, logged[[]int](&log, ""))), event)
			return s.Open()
		}
		db := leave(1)
		minutely(db, logged[[]int](&log, ""))
		tt.Must(t, db.Resume(t.Context()))
		pass(time.Minute)
		log.Expect(t, "[1]")

		call(t, minutely(leave(2), logged[[]int](&log, "")), 3)
		pass(time.Minute)
		log.Expect(t, "[2 3]")
	}, tt.Fake)
}
