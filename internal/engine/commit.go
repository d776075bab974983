package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/peers"
	"github.com/tarn-go/tarn/storage"
)

// lazyFlush is how long commits that nobody waits for stay in memory only.
// They are derived, so a crash costs no more than their runs.
const lazyFlush = 50 * time.Millisecond

type commits struct {
	flushAt time.Time
	evictAt int64
	// widened is a floor for evictAt, until the work that needed it is done.
	widened int64
	// callerDelivers is the batch that the holder of the turn will deliver as soon as that
	// ends. It would only wait otherwise, and waking two goroutines takes longer.
	callerDelivers *replica.Batch
	disturbed      bool // by the authority, since the last pass
	// solo is how many transactions are yet to get a batch each, to find the
	// one that the authority will not have.
	solo int
	// strikes counts the batches that it has rejected in a row.
	strikes int

	// interventions counts the calls from inside a turn, and the news from peers.
	interventions uint64

	batches, rejections, evictions uint64
}

// committed notes a transaction that somebody answers for, and returns the batch
// that must land for all that it saw and wrote to be durable.
func (e *Engine) committed() *replica.Batch {
	if !e.replica.Durable() {
		return nil
	}
	b := e.unlanded()
	if b == e.replica.Open() {
		if b.Transactions++; e.solo > 0 {
			e.solo--
			e.flush(false)
		}
	}
	return b
}

// unlanded returns the last batch whose fate is still open, or nil.
func (e *Engine) unlanded() *replica.Batch {
	if b := e.replica.Open(); !b.Empty() {
		return b
	}
	return e.replica.Sent()
}

// want has a batch sent as soon as it can be.
func (e *Engine) want(b *replica.Batch) {
	if b != nil && b == e.replica.Open() {
		e.replica.Want()
	}
}

// Hasten has what is committed so far stored without delay.
func (e *Engine) Hasten() {
	if e.replica.Durable() && e.config.FlushInterval == 0 {
		e.want(e.unlanded())
	}
}

// persist sends the open batch on its way, if it is time.
func (e *Engine) persist() {
	if !e.replica.Durable() {
		return
	}
	e.relieve()
	switch free := e.absorb(); {
	case e.replica.Wanted():
		if free {
			e.seal(false)
		}
	case e.flushAt.IsZero() && !e.replica.Open().Empty():
		e.flushAt = time.Now().Add(e.flushDelay())
	}
}

// flushDelay backs off from an authority that keeps rejecting. It is the storing
// that waits, and not the runs, so that nobody is shown a reverted result meanwhile.
func (e *Engine) flushDelay() time.Duration {
	const promptRetries = 3
	switch {
	case e.config.FlushInterval > 0:
		return e.config.FlushInterval
	case e.strikes > promptRetries:
		return gates.Delay(e.strikes - promptRetries)
	}
	return lazyFlush
}

func (e *Engine) flushIfDue() {
	if !e.flushAt.IsZero() && !e.flushAt.After(time.Now()) {
		e.flushAt = time.Time{}
		e.replica.Want()
	}
}

func (e *Engine) seal(full bool) {
	e.keeper.Checkpoint(full)
	e.events.Sealed()
	if e.replica.Seal(); e.replica.Sent() != nil {
		e.batches++
	}
	if e.replica.Sent() != e.callerDelivers {
		e.replica.Dispatch()
	}
	e.flushAt = time.Time{}
}

// reap acts on the fate of the sent batch, and reports whether another may follow.
func (e *Engine) reap() (free bool) {
	if !e.replica.Durable() || e.replica.Sent() == nil {
		return true
	}
	b := e.replica.Sent()
	rejection := e.replica.Reap()
	switch {
	case rejection == nil && e.replica.Sent() != nil:
		return false
	case rejection == nil:
		e.strikes = 0
		e.keeper.Confirmed()
		e.events.Confirmed()
	case e.runner.Busy():
		// Whatever is in progress has built on the batch.
		e.runner.Abort(storage.ErrConflict)
		e.disturbed = true
		return false
	default:
		e.rejections++
		e.strikes++
		e.config.Logger.Debug("tarn: batch rejected", "transactions", b.Transactions, "err", rejection)
		if errors.Is(rejection, storage.ErrRejected) && b.Transactions > 1 {
			e.solo = b.Transactions + e.replica.Open().Transactions
		}
		e.events.Reverted(rejection, b.Transactions == 1)
		e.peers.Revert()
		e.disturbed = true
	}
	return e.replica.Sent() == nil // erasing again may have filled a batch
}

// absorb is reap, and also takes in what peers have committed. It is not for the
// middle of a transaction, which is to see one state.
func (e *Engine) absorb() (free bool) {
	if free = e.reap(); !free || !e.replica.Fed() || e.replica.Err() != nil {
		return free
	}
	news := e.replica.Poll()
	if news == nil {
		return true
	}
	if e.replica.Undermines(news, peers.Derives) {
		e.rejections++
		e.events.Reverted(storage.ErrConflict, false)
		e.peers.Revert()
	}
	if e.peers.Absorb(news); news.Reset {
		e.config.Logger.Warn("tarn: fell behind the log of the store, and read it anew")
		e.events.Resync()
	}
	e.disturbed = true
	e.interventions++
	return e.replica.Sent() == nil
}

// land waits for the sent batch, and reports whether another may follow.
func (e *Engine) land() bool {
	if b := e.replica.Sent(); b != nil {
		b.Deliver()
		<-b.Landed()
	}
	return e.reap()
}

// flush stores the open batch without giving up the turn.
func (e *Engine) flush(full bool) {
	if e.land() {
		e.seal(full)
		e.land()
	}
}

func (e *Engine) sealIfFull() {
	if e.replica.Open().Full() && e.land() {
		e.seal(false)
	}
}

// Pace is sealIfFull for the middle of a long job, which a revert must not
// interrupt. After a rejection the job goes on in vain, and is then undone whole.
func (e *Engine) Pace() {
	if !e.replica.Durable() || !e.replica.Open().Full() {
		return
	}
	if b := e.replica.Sent(); b != nil {
		b.Deliver()
		if <-b.Landed(); replica.Reverted(b.Err()) {
			return
		}
	}
	e.sealIfFull()
}

// flushAll stores all that is committed, and a marker for every stale node.
func (e *Engine) flushAll() error {
	for e.flush(true); e.keeper.Stats().Unmarked > 0 && e.replica.Err() == nil; {
		e.flush(true)
	}
	return e.replica.Err()
}

// halt ends all work after a read or a commit has failed.
func (e *Engine) halt() {
	e.land()
	e.replica.Seal() // which fails the batch
	if e.ctx.Err() == nil {
		e.cancel(e.replica.Err())
		e.Report(e.replica.Err())
	}
}

// await returns the fate of a batch. An embedded store always answers, so the
// caller hears the truth even if it has given up.
func (e *Engine) await(ctx context.Context, b *replica.Batch) error {
	if b == nil {
		return nil
	}
	if e.config.Shared {
		select {
		case <-b.Landed():
		case <-ctx.Done():
			return fmt.Errorf("tarn: the commit may yet be stored: %w", ctx.Err())
		}
	}
	<-b.Landed()
	if err := b.Err(); err == nil || replica.Reverted(err) || errors.Is(err, storage.ErrClosed) {
		return err
	}
	return replica.Stopped(b.Err())
}

// Sync waits until all that is committed is durable.
func (e *Engine) Sync(ctx context.Context) error {
	for attempt := 1; ; attempt++ {
		undone, err := e.sync(ctx)
		if undone == nil {
			return err
		}
		if attempt == maxAttempts {
			return undone
		}
	}
}

// sync waits for the last batch, and returns its rejection apart from other errors.
func (e *Engine) sync(ctx context.Context) (undone, err error) {
	var b *replica.Batch
	err = e.Do(ctx, func() error {
		if e.replica.Durable() {
			e.settle()
			b = e.unlanded()
			e.want(b)
		}
		return nil
	})
	if err == nil {
		err = e.await(ctx, b)
	}
	if replica.Reverted(err) {
		return err, nil
	}
	return nil, err
}
