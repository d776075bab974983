package task_test

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/task"
)

func perKey(work func(context.Context, int) (int, error)) func(context.Context, string, int) (int, error) {
	return func(ctx context.Context, _ string, n int) (int, error) { return work(ctx, n) }
}

func numbers(t testing.TB, db *tarn.Engine, n int) tarn.Collection[int] {
	in := tarn.NewCollection[int](db, "in")
	tt.Update(t, db, func(tx *tarn.Tx) {
		for i := range n {
			in.Put(tx, strconv.Itoa(i), i)
		}
	})
	return in
}

func total(db *tarn.Engine, c tarn.Collection[int]) tarn.Computed[int] {
	return tarn.Compute(db, "total", func(tx *tarn.Tx) (sum int, _ error) {
		for _, n := range c.All(tx) {
			sum += n
		}
		return sum, nil
	})
}

func TestHundredJobsOnTenWorkersTakeTenSecondsWhileUpdateIsPrompt(t *testing.T) {
	tt.Each(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		in := numbers(t, db, 100)
		sum := total(db, task.Map(task.NewPool(db, 10), "out", in, perKey(double(&log))))
		start := time.Now()
		defer watch(t, sum.Ref, new(tt.Log))()
		pass(time.Second / 2)
		tt.Set(t, tarn.NewCell[int](db, "other"), 1)
		expectElapsed(t, start, time.Second/2)
		tt.Expect(t, sum, 9900)
		expectElapsed(t, start, 10*time.Second)
		if n := len(log.Take()); n != 100 {
			t.Fatalf("%d starts and cancellations, want 100", n)
		}
		tt.Update(t, db, func(tx *tarn.Tx) { in.Put(tx, "0", 1000); in.Delete(tx, "1") })
		tt.Expect(t, sum, 11898)
		log.Expect(t, "start 1000")
	})
}

func TestSeparateTasksShareAPool(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db, start := s.Open(), time.Now()
		pool, results := task.NewPool(db, 10), make(chan int)
		for i := range 100 {
			d := task.Async(pool, fmt.Sprint("d", i), func(*tarn.Tx) (int, error) { return i, nil }, double(new(tt.Log)))
			go func() { v, _ := d.Load(t.Context()); results <- v }()
		}
		sum := 0
		for range 100 {
			sum += <-results
		}
		if expectElapsed(t, start, 10*time.Second); sum != 9900 {
			t.Fatalf("sum is %d", sum)
		}
	})
}

func TestReadingOneMemberRunsOneJobAndAViewOfAllFillsThePool(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, start := s.Open(), time.Now()
		out := task.Map(task.NewPool(db, 10), "out", numbers(t, db, 21), perKey(double(&log)))
		tt.Expect(t, out.At("7"), 14)
		log.Expect(t, "start 7")
		tt.Must(t, db.View(t.Context(), func(tx *tarn.Tx) error {
			for key, n := range out.All(tx) {
				if key != strconv.Itoa(n/2) {
					return fmt.Errorf("%s is %d", key, n)
				}
			}
			return nil
		}))
		expectElapsed(t, start, 3*time.Second)
	})
}

func TestPendingCountsDownAndQueuedJobsEndWithTheirDemand(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		out := task.Map(task.NewPool(db, 1), "out", numbers(t, db, 4), perKey(double(&log)))
		left := tarn.Compute(db, "left", func(tx *tarn.Tx) (int, error) { return task.Pending(tx, out), nil })
		stop := watch(t, left.Ref, &log)
		pass(time.Second)
		log.ExpectInAnyOrder(t, "saw 4", "start 0", "saw 3", "start 1")
		stop()
		pass(time.Minute)
		tt.Expect(t, out.At("0"), 0)
		// The worker may reach a job in the instant before its turn to be cancelled.
		started := 0
		for _, entry := range log.Take() {
			if entry[0] == 's' {
				started++
			} else {
				started--
			}
		}
		if started != -1 {
			t.Fatalf("%d jobs outlived their demand", started+1)
		}
		synctest.Wait()
		tt.Expect(t, left, 3)
	})
}

func BenchmarkMap(b *testing.B) {
	const jobs = 5000
	for b.Loop() {
		b.StopTimer()
		db, err := tarn.Open(filepath.Join(b.TempDir(), "db"))
		tt.Must(b, err)
		sum := total(db, task.Map(db, "out", numbers(b, db, jobs), func(context.Context, string, int) (int, error) { return 1, nil }))
		b.StartTimer()
		tt.Expect(b, sum, jobs)
		tt.Must(b, db.Close())
	}
	b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*jobs), "µs/job")
}
