package task_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/task"
)

func TestRunThatOwnsTasksDoesNotRestartThem(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		open := func() (a, b, extra tarn.Cell[int], sum tarn.Computed[int]) {
			db := s.Open()
			a, b, extra = tarn.NewCell[int](db, "a"), tarn.NewCell[int](db, "in/b"), tarn.NewCell[int](db, "extra")
			return a, b, extra, tarn.Compute(db, "sum", func(tx *tarn.Tx) (int, error) {
				return extra.Get(tx) + task.Async(tx, "a", read(a), double(&log)).Get(tx) +
					task.Map(tx, "b", tarn.NewCollection[int](db, "in"), perKey(double(&log))).At("b").Get(tx), nil
			})
		}
		a, b, extra, sum := open()
		tt.Set(t, a, 1)
		tt.Set(t, b, 10)
		stop := watch(t, sum.Ref, &log)
		tt.Set(t, extra, 100)
		pass(time.Minute)
		log.Expect(t, "start 1", "start 10", "saw 122")
		tt.Set(t, extra, 200)
		pass(time.Minute)
		log.Expect(t, "saw 222")
		stop()

		a, _, _, sum = open()
		tt.Expect(t, sum, 222)
		log.Expect(t)
		tt.Set(t, a, 2)
		tt.Expect(t, sum, 224)
	})
}

func TestFailureOfAnOwnedTaskReachesTheRunOnce(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, down := s.Open(), errors.New("down")
		parent := tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) {
			return task.Async(tx, "d", read(tarn.NewCell[int](db, "n")), func(context.Context, int) (int, error) {
				log.Add("run")
				return 0, down
			}).Get(tx), nil
		})
		for range 2 {
			tt.ExpectFailure(t, parent, down)
			log.Expect(t, "run")
		}
	})
}

func TestTaskOfAPieceSurvivesUnloadingAndEndsWithIt(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		pool, builds := task.NewPool(db, 1), 0
		pattern := tarn.Define(db, "p", func(p *tarn.Piece, n int) tarn.Computed[int] {
			builds++
			return task.Async(pool.For(p), "d", func(*tarn.Tx) (int, error) { return n, nil }, double(&log))
		})
		start := func(id string, n int) tarn.Computed[int] {
			d, err := pattern.Start(t.Context(), id, n)
			tt.Must(t, err)
			return d
		}
		evict := func() { core.Of(db).Inline(core.Of(db).Evict) }
		d := start("a", 1)
		pending(t, db, d.Ref)
		evict()
		tt.Expect(t, d, 2)
		evict()
		tt.Expect(t, d, 2)
		log.Expect(t, "start 1")
		if builds != 2 {
			t.Fatalf("built %d times, want 2", builds)
		}

		for _, end := range []func(context.Context, string) error{pattern.Stop, pattern.Delete} {
			pending(t, db, start("b", 2).Ref)
			tt.Must(t, end(t.Context(), "b"))
			synctest.Wait()
			log.Expect(t, "start 2", "cancel 2")
		}
		tt.Expect(t, start("b", 3), 6)
	}, tt.Fake)
}

func TestResultArrivesThroughConflicts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tt.NewShared()
		db := store.Open(t)
		n, d := doubled(db, new(tt.Log))
		tt.Set(t, n, 4)
		var seen tt.Log
		defer watch(t, d.Ref, &seen)()
		for range 3 {
			store.Reject(1)
			pass(1200 * time.Millisecond)
		}
		tt.Expect(t, d, 8)
		tt.Must(t, db.Sync(t.Context()))
		for _, saw := range seen.Take() {
			if saw != "saw 8" {
				t.Fatal(saw)
			}
		}
	})
}
