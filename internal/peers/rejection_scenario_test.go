package peers_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// A judge is an authority whose verdicts a test decides.
type judge struct {
	storage.Authority
	mu      sync.Mutex
	verdict func(storage.Batch) error
}

func (j *judge) Commit(ctx context.Context, b storage.Batch) error {
	j.mu.Lock()
	verdict := j.verdict
	j.mu.Unlock()
	if verdict != nil {
		if err := verdict(b); err != nil {
			return err
		}
	}
	return j.Authority.Commit(ctx, b)
}

func (j *judge) decide(verdict func(storage.Batch) error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.verdict = verdict
}

// reject has the next n batches fail.
func (j *judge) reject(n int, err error) {
	j.decide(func(storage.Batch) error {
		if n--; n >= 0 {
			return err
		}
		return nil
	})
}

// judged runs a test, and then has it check what a restart finds.
func judged(t *testing.T, test func(*scenario.Trial, *tarn.Engine, *judge), stored map[string]int) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		kv, err := disk.Open()
		t.Must(err)
		j := &judge{Authority: replica.Embedded(kv)}
		db, err := tarn.OpenAuthority(j)
		t.Must(err)
		defer func() { _ = db.Close() }() // it may have been stopped on purpose
		test(t, db, j)
		restarted := t.OpenDisk(disk.Clone())
		for id, want := range stored {
			tt.Expect(t, tarn.NewCell[int](restarted, id), want)
		}
	})
}

func TestARejectedResultIsComputedAgainForTheSameCauses(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		x := t.Cell(db, "x", 1)
		c := tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) {
			t.Ran.Add(tx.Causes())
			return 2 * x.Get(tx), nil
		})
		tt.Expect(t, c, 2)
		tt.Set(t, x, 2)
		j.reject(1, storage.ErrConflict)
		defer t.Watch(t.Context(), c.Ref)()
		t.Idle(db)
		t.ExpectRuns("[]", "[x]", "[x]")
		tt.Expect(t, c, 4)
		t.ExpectRuns()
	}, map[string]int{"x": 2})
}

func TestAResultThatKeepsBeingRejectedStaysRightAndIsRetriedWithBackoff(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		x := t.Cell(db, "x", 2)
		j.reject(8, storage.ErrConflict)
		t.Observe(db, "e", t.Compute(db, "c", scenario.Times(x, 2)))
		for _, ms := range []time.Duration{50, 50, 50, 50, 250, 500, 1000, 2000} {
			t.ExpectRuns("c")
			t.ExpectSeen("e=4")
			scenario.Advance(ms*time.Millisecond - 1)
			t.ExpectRuns()
			scenario.Advance(1)
		}
		scenario.Advance(time.Hour)
		t.ExpectRuns("c")
	}, map[string]int{"x": 2})
}

func TestAWriteThatKeepsConflictingCommitsOnceOrFails(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		x := t.Cell(db, "x", 0)
		increment := func(tx *tarn.Tx) { x.Set(tx, x.Get(tx)+1) }
		j.reject(20, storage.ErrConflict)
		t.Must(t.Update(db, increment))
		j.reject(1000, storage.ErrConflict)
		tt.ExpectError(t, t.Update(db, increment), storage.ErrConflict)
		j.decide(nil)
		tt.Expect(t, x, 1)
	}, map[string]int{"x": 1})
}

func TestAPermanentRejectionIsRevertedAndNotRetried(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		x := t.Cell(db, "x", 1)
		t.Observe(db, "e", t.Compute(db, "c", scenario.Times(x, 2)))
		t.Idle(db)
		j.reject(1, storage.ErrRejected)
		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { t.Seen.Add("attempt"); x.Set(tx, 2) }), storage.ErrRejected)
		t.ExpectSeen("e=2", "attempt", "e=4", "e=2")
	}, map[string]int{"x": 1})
}

func TestI10WhatARejectedHandlerEmittedIsHandledOnce(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		total := tarn.NewCell[int](db, "total")
		add := tarn.Handle(db.Space("far"), "add", func(tx *tarn.Tx, n int) (int, error) {
			total.Set(tx, total.Get(tx)+n)
			return 0, nil
		})
		gate := t.Blocked(db)
		relay := tarn.Handle(db, "relay", func(tx *tarn.Tx, n int) (int, error) {
			t.Ran.Add("relay")
			add.Emit(tx, n)
			return 0, nil
		}, tarn.Reads(gate))
		scenario.Send(t, relay, 5)
		gate.SetDebounce(0)
		t.Must(db.Sync(t.Context()))
		j.decide(func(storage.Batch) error {
			if len(t.Ran.Take()) > 0 {
				t.Seen.Add("rejected")
				j.decide(nil)
				return storage.ErrConflict
			}
			return nil
		})
		gate.Unpause()
		t.Idle(db)
		t.ExpectSeen("rejected")
		t.ExpectRuns("relay")
	}, map[string]int{"total": 5})
}

func TestAFailedCommitStopsTheEngine(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		x := t.Cell(db, "x", 1)
		j.reject(1, scenario.ErrBoom)
		tt.ExpectError(t, x.Store(t.Context(), 2), scenario.ErrBoom)
		tt.ExpectError(t, x.Store(t.Context(), 3), scenario.ErrBoom)
		tt.ExpectFailure(t, x, scenario.ErrBoom)
		tt.ExpectError(t, db.Close(), scenario.ErrBoom)
	}, map[string]int{"x": 1})
}

func TestUpdatesThatWaitTogetherShareABatch(t *testing.T) {
	judged(t, func(t *scenario.Trial, db *tarn.Engine, j *judge) {
		x, release := tarn.NewCell[int](db, "x"), make(chan struct{})
		var batches, returned atomic.Int32
		j.decide(func(storage.Batch) error { batches.Add(1); <-release; return nil })
		for range 64 {
			go func() {
				if t.Update(db, func(tx *tarn.Tx) { x.Set(tx, x.Get(tx)+1) }) == nil {
					returned.Add(1)
				}
			}()
			synctest.Wait()
		}
		scenario.Equal(t, "the number that returned before the disk answered", returned.Load(), 0)
		close(release)
		synctest.Wait()
		scenario.Equal(t, "the number that returned", returned.Load(), 64)
		scenario.Equal(t, "the number of batches", batches.Load(), 2)
	}, map[string]int{"x": 64})
}
