package tarn_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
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
func judged(t *testing.T, test func(*trial, *tarn.Engine, *judge), stored map[string]int) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		kv, err := disk.Open()
		t.must(err)
		j := &judge{Authority: replica.Embedded(kv)}
		db, err := tarn.OpenAuthority(j)
		t.must(err)
		defer func() { _ = db.Close() }() // it may have been stopped on purpose
		test(t, db, j)
		restarted := t.openDisk(disk.Clone())
		for id, want := range stored {
			tt.Expect(t, tarn.NewCell[int](restarted, id), want)
		}
	})
}

func TestARejectedResultIsComputedAgainForTheSameCauses(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		x := t.cell(db, "x", 1)
		c := tarn.Compute(db, "c", func(tx *tarn.Tx) (int, error) {
			t.ran.Add(tx.Causes())
			return 2 * x.Get(tx), nil
		})
		tt.Expect(t, c, 2)
		tt.Set(t, x, 2)
		j.reject(1, storage.ErrConflict)
		defer t.watch(t.Context(), c.Ref)()
		t.idle(db)
		t.runs("[]", "[x]", "[x]")
		tt.Expect(t, c, 4)
		t.runs()
	}, map[string]int{"x": 2})
}

func TestAResultThatKeepsBeingRejectedStaysRightAndIsRetriedWithBackoff(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		x := t.cell(db, "x", 2)
		j.reject(8, storage.ErrConflict)
		t.observe(db, "e", t.compute(db, "c", times(x, 2)))
		for _, ms := range []time.Duration{50, 50, 50, 50, 250, 500, 1000, 2000} {
			t.runs("c")
			t.saw("e=4")
			pass(ms*time.Millisecond - 1)
			t.runs()
			pass(1)
		}
		pass(time.Hour)
		t.runs("c")
	}, map[string]int{"x": 2})
}

func TestAWriteThatKeepsConflictingCommitsOnceOrFails(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		x := t.cell(db, "x", 0)
		increment := func(tx *tarn.Tx) { x.Set(tx, x.Get(tx)+1) }
		j.reject(20, storage.ErrConflict)
		t.must(t.update(db, increment))
		j.reject(1000, storage.ErrConflict)
		tt.ExpectError(t, t.update(db, increment), storage.ErrConflict)
		j.decide(nil)
		tt.Expect(t, x, 1)
	}, map[string]int{"x": 1})
}

func TestAPermanentRejectionIsRevertedAndNotRetried(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		x := t.cell(db, "x", 1)
		t.observe(db, "e", t.compute(db, "c", times(x, 2)))
		t.idle(db)
		j.reject(1, storage.ErrRejected)
		tt.ExpectError(t, t.update(db, func(tx *tarn.Tx) { t.seen.Add("attempt"); x.Set(tx, 2) }), storage.ErrRejected)
		t.saw("e=2", "attempt", "e=4", "e=2")
	}, map[string]int{"x": 1})
}

func TestI10WhatARejectedHandlerEmittedIsHandledOnce(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		total := tarn.NewCell[int](db, "total")
		add := tarn.Handle(db.Space("far"), "add", func(tx *tarn.Tx, n int) (int, error) {
			total.Set(tx, total.Get(tx)+n)
			return 0, nil
		})
		gate := t.blocked(db)
		relay := tarn.Handle(db, "relay", func(tx *tarn.Tx, n int) (int, error) {
			t.ran.Add("relay")
			add.Emit(tx, n)
			return 0, nil
		}, tarn.Reads(gate))
		send(t, relay, 5)
		gate.SetDebounce(0)
		t.must(db.Sync(t.Context()))
		j.decide(func(storage.Batch) error {
			if len(t.ran.Take()) > 0 {
				t.seen.Add("rejected")
				j.decide(nil)
				return storage.ErrConflict
			}
			return nil
		})
		gate.Unpause()
		t.idle(db)
		t.saw("rejected")
		t.runs("relay")
	}, map[string]int{"total": 5})
}

func TestAFailedCommitStopsTheEngine(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		x := t.cell(db, "x", 1)
		j.reject(1, errBoom)
		tt.ExpectError(t, x.Store(t.Context(), 2), errBoom)
		tt.ExpectError(t, x.Store(t.Context(), 3), errBoom)
		tt.ExpectFailure(t, x, errBoom)
		tt.ExpectError(t, db.Close(), errBoom)
	}, map[string]int{"x": 1})
}

func TestUpdatesThatWaitTogetherShareABatch(t *testing.T) {
	judged(t, func(t *trial, db *tarn.Engine, j *judge) {
		x, release := tarn.NewCell[int](db, "x"), make(chan struct{})
		var batches, returned atomic.Int32
		j.decide(func(storage.Batch) error { batches.Add(1); <-release; return nil })
		for range 64 {
			go func() {
				if t.update(db, func(tx *tarn.Tx) { x.Set(tx, x.Get(tx)+1) }) == nil {
					returned.Add(1)
				}
			}()
			synctest.Wait()
		}
		equal(t, "the number that returned before the disk answered", returned.Load(), 0)
		close(release)
		synctest.Wait()
		equal(t, "the number that returned", returned.Load(), 64)
		equal(t, "the number of batches", batches.Load(), 2)
	}, map[string]int{"x": 64})
}

func sharing(t *testing.T, test func(t *trial, store *tt.Shared)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(&trial{T: t}, tt.NewShared()) })
}

func TestAPeersCommitReachesEffectsAndItsResultIsAdopted(t *testing.T) {
	sharing(t, func(t *trial, store *tt.Shared) {
		var x tarn.Cell[int]
		for _, name := range []string{"first", "second"} {
			db := store.Open(t.T)
			x = tarn.NewCell[int](db, "x")
			t.observe(db, name, t.compute(db, "c", times(x, 2)))
			t.idle(db)
		}
		t.runs("c")
		tt.Set(t, x, 4)
		t.saw("first=0", "second=0", "second=8", "first=8")
		t.runs("c")
	})
}

func TestAnUpdateThatReadADerivedValueConflictsWithAChangeOfItsSources(t *testing.T) {
	sharing(t, func(t *trial, store *tt.Shared) {
		a, b := store.Open(t.T), store.Open(t.T)
		sold := t.cell(a, "sold", 0)
		left := t.compute(a, "left", func(tx *tarn.Tx) int { return 1 - sold.Get(tx) })
		first := true
		err := a.Update(t.Context(), func(tx *tarn.Tx) error {
			if left.Get(tx) == 0 {
				return errBoom
			}
			if first {
				first = false
				t.cell(b, "sold", 1)
			}
			tarn.NewCell[int](a, "order").Set(tx, 1)
			return nil
		})
		if !errors.Is(err, errBoom) {
			t.Fatalf("the last one was sold twice: %v", err)
		}
		tt.Expect(t, tarn.NewCell[int](b, "order"), 0)
	})
}

func TestI11PeersHandleEachEventOnceAndInOrder(t *testing.T) {
	sharing(t, func(t *trial, store *tt.Shared) {
		var streams []tarn.Stream[int, int]
		var log tarn.Cell[[]int]
		for range 3 {
			db := store.Open(t.T)
			own := tarn.NewCell[[]int](db, "log")
			log, streams = own, append(streams, tarn.Handle(db, "append", func(tx *tarn.Tx, n int) (int, error) {
				own.Set(tx, append(own.Get(tx), n))
				return len(own.Get(tx)), nil
			}))
			t.idle(db)
		}
		var want []int
		for i := range 30 {
			want = append(want, i)
			send(t, streams[i%3], i)
		}
		got, err := streams[0].Call(t.Context(), 30)
		t.must(err)
		equal(t, "the result", got, 31)
		synctest.Wait()
		tt.Expect(t, log, append(want, 30))
	})
}

func TestInvalidateIsNotAnsweredByAPeersResult(t *testing.T) {
	sharing(t, func(t *trial, store *tt.Shared) {
		outside, mine, peer := 10, store.Open(t.T), store.Open(t.T)
		c := t.compute(mine, "c", func(*tarn.Tx) int { return outside })
		tt.Expect(t, t.compute(peer, "c", func(*tarn.Tx) int { return outside }), 10)
		t.idle(peer)
		t.runs("c")
		tt.Expect(t, c, 10)
		outside = 20
		c.Invalidate()
		tt.Expect(t, c, 20)
	})
}

func TestEachProcessMaintainsItsOwnCopyFromTheStart(t *testing.T) {
	sharing(t, func(t *trial, store *tt.Shared) {
		for _, version := range []int{1, 2} {
			db := store.Open(t.T)
			out, done := tarn.NewCollection[int](db, "out"), tarn.NewCell[int](db, "m")
			t.compute(db, "m", func(tx *tarn.Tx) int {
				if done.Get(tx) == 0 {
					out.Put(tx, "k", version)
				}
				return 1
			}, tarn.Maintains(out))
			t.observe(db, "e", out.At("k"))
			t.idle(db)
		}
		t.saw("e=1", "e=2")
		t.runs("m", "m")
	})
}
