package core

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/runner"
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
	// escorted is the batch that the holder of the turn will deliver as soon as that
	// ends. It would only wait otherwise, and waking two goroutines takes longer.
	escorted  *replica.Batch
	disturbed bool // by the authority, since the last pass
	// solo is how many transactions are yet to get a batch each, to find the
	// one that the authority will not have.
	solo int
	// strikes counts the batches that it has rejected in a row.
	strikes int

	// interventions counts the calls from inside a turn, and the news from peers.
	interventions uint64

	// Batches, Rejections and Evictions count those so far.
	Batches, Rejections, Evictions uint64
}

// committed notes a transaction that somebody answers for, and returns the batch
// that must land for all that it saw and wrote to be durable.
func (c *Core) committed() *replica.Batch {
	if !c.Replica.Durable() {
		return nil
	}
	b := c.unlanded()
	if b == c.Replica.Open() {
		if b.Transactions++; c.solo > 0 {
			c.solo--
			c.flush(false)
		}
	}
	return b
}

// unlanded returns the last batch whose fate is still open, or nil.
func (c *Core) unlanded() *replica.Batch {
	if b := c.Replica.Open(); !b.Empty() {
		return b
	}
	return c.Replica.Sent()
}

// want has a batch sent as soon as it can be.
func (c *Core) want(b *replica.Batch) {
	if b != nil && b == c.Replica.Open() {
		c.Replica.Want()
	}
}

// Hasten has what is committed so far stored without delay.
func (c *Core) Hasten() {
	if c.Replica.Durable() && c.Config.FlushInterval == 0 {
		c.want(c.unlanded())
	}
}

// persist sends the open batch on its way, if it is time.
func (c *Core) persist() {
	if !c.Replica.Durable() {
		return
	}
	c.relieve()
	switch free := c.hear(); {
	case c.Replica.Wanted():
		if free {
			c.seal(false)
		}
	case c.flushAt.IsZero() && !c.Replica.Open().Empty():
		c.flushAt = time.Now().Add(c.flushDelay())
	}
}

// flushDelay backs off from an authority that keeps rejecting. It is the storing
// that waits, and not the runs, so that nobody is shown a reverted result meanwhile.
func (c *Core) flushDelay() time.Duration {
	const promptRetries = 3
	switch {
	case c.Config.FlushInterval > 0:
		return c.Config.FlushInterval
	case c.strikes > promptRetries:
		return gates.Delay(c.strikes - promptRetries)
	}
	return lazyFlush
}

func (c *Core) flushIfDue() {
	if !c.flushAt.IsZero() && !c.flushAt.After(time.Now()) {
		c.flushAt = time.Time{}
		c.Replica.Want()
	}
}

func (c *Core) seal(full bool) {
	c.Keeper.Cut(full)
	c.Events.Sealed()
	if c.Replica.Seal(); c.Replica.Sent() != nil {
		c.Batches++
	}
	if c.Replica.Sent() != c.escorted {
		c.Replica.Dispatch()
	}
	c.flushAt = time.Time{}
}

// reap acts on the fate of the sent batch, and reports whether another may follow.
func (c *Core) reap() (free bool) {
	if !c.Replica.Durable() || c.Replica.Sent() == nil {
		return true
	}
	b := c.Replica.Sent()
	rejection := c.Replica.Reap()
	switch {
	case rejection == nil && c.Replica.Sent() != nil:
		return false
	case rejection == nil:
		c.strikes = 0
		c.Keeper.Confirmed()
		c.Events.Confirmed()
	case c.Runner.Busy():
		// Whatever is in progress has built on the batch.
		c.Runner.Abort(storage.ErrConflict)
		c.disturbed = true
		return false
	default:
		c.Rejections++
		c.strikes++
		c.Config.Logger.Debug("tarn: batch rejected", "transactions", b.Transactions, "err", rejection)
		if errors.Is(rejection, storage.ErrRejected) && b.Transactions > 1 {
			c.solo = b.Transactions + c.Replica.Open().Transactions
		}
		c.Events.Reverted(rejection, b.Transactions == 1)
		c.Runner.Revert()
		c.disturbed = true
	}
	return c.Replica.Sent() == nil // erasing again may have filled a batch
}

// hear is reap, and also takes in what peers have committed. It is not for the
// middle of a transaction, which is to see one state.
func (c *Core) hear() (free bool) {
	if free = c.reap(); !free || !c.Replica.Fed() || c.Replica.Err() != nil {
		return free
	}
	news := c.Replica.Poll()
	if news == nil {
		return true
	}
	if c.Replica.Undermines(news, runner.Derives) {
		c.Rejections++
		c.Events.Reverted(storage.ErrConflict, false)
		c.Runner.Revert()
	}
	if c.Runner.Absorb(news); news.Reset {
		c.Config.Logger.Warn("tarn: fell behind the log of the store, and read it anew")
		c.Events.Resync()
	}
	c.disturbed = true
	c.interventions++
	return c.Replica.Sent() == nil
}

// land waits for the sent batch, and reports whether another may follow.
func (c *Core) land() bool {
	if b := c.Replica.Sent(); b != nil {
		b.Deliver()
		<-b.Landed()
	}
	return c.reap()
}

// flush stores the open batch without giving up the turn.
func (c *Core) flush(full bool) {
	if c.land() {
		c.seal(full)
		c.land()
	}
}

func (c *Core) sealIfFull() {
	if c.Replica.Open().Full() && c.land() {
		c.seal(false)
	}
}

// pace is sealIfFull for the middle of a long job, which a revert must not
// interrupt. After a rejection the job goes on in vain, and is then undone whole.
func (c *Core) pace() {
	if !c.Replica.Open().Full() {
		return
	}
	if b := c.Replica.Sent(); b != nil {
		b.Deliver()
		if <-b.Landed(); replica.Reverted(b.Err()) {
			return
		}
	}
	c.sealIfFull()
}

// flushAll leaves the store as quick to resume as it can cheaply be.
func (c *Core) flushAll() error {
	rejections := c.Rejections
	if c.Replica.Err() == nil {
		c.Keeper.Tidy()
	}
	for c.flush(true); c.Keeper.Unmarked() && c.Replica.Err() == nil; {
		c.flush(true)
	}
	if c.Rejections != rejections {
		c.Config.Logger.Warn("tarn: the last batch was rejected; those who waited for it were told")
	}
	return c.Replica.Err()
}

// halt ends all work after a read or a commit has failed.
func (c *Core) halt() {
	c.land()
	c.Replica.Seal() // which fails the batch
	if c.ctx.Err() == nil {
		c.cancel(c.Replica.Err())
		c.Report(c.Replica.Err())
	}
}

// await returns the fate of a batch. An embedded store always answers, so the
// caller hears the truth even if it has given up.
func (c *Core) await(ctx context.Context, b *replica.Batch) error {
	if b == nil {
		return nil
	}
	if c.Config.Shared {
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
func (c *Core) Sync(ctx context.Context) error {
	for attempt := 1; ; attempt++ {
		undone, err := c.sync(ctx)
		if undone == nil {
			return err
		}
		if attempt == maxAttempts {
			return undone
		}
	}
}

// sync waits for the last batch, and returns its rejection apart from other errors.
func (c *Core) sync(ctx context.Context) (undone, err error) {
	var b *replica.Batch
	err = c.Do(ctx, func() error {
		if c.Replica.Durable() {
			c.settle()
			b = c.unlanded()
			c.want(b)
		}
		return nil
	})
	if err == nil {
		err = c.await(ctx, b)
	}
	if replica.Reverted(err) {
		return err, nil
	}
	return nil, err
}
