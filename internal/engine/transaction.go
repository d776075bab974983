package engine

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// maxAttempts bounds the conflicts that one transaction meets.
const maxAttempts = 32

// A transaction is a function that is tried until it has an outcome.
type transaction struct {
	access runner.Access
	fn     func(*runner.Frame) error
	// resumes says that it lets stored work go on first.
	resumes bool
	// durable is called after the commit, and says whether to wait for the disk.
	durable func() bool

	waiter waiter
	batch  *replica.Batch
	shares bool // its writes are in the batch
	epoch  uint64
}

// View runs fn on a settled state. If the epoch that it returns is not 0, what
// fn read holds for as long as that is the engine's.
func (e *Engine) View(a runner.Access, fn func(*runner.Frame) error) (epoch uint64, err error) {
	t := transaction{access: a, fn: fn}
	err = e.transact(&t)
	return t.epoch, err
}

// Update runs fn and commits what it writes.
func (e *Engine) Update(a runner.Access, fn func(*runner.Frame) error) error {
	a.Writable = true
	return e.transact(&transaction{access: a, fn: fn})
}

func (e *Engine) transact(t *transaction) error {
	ctx := t.access.Context
	defer func() {
		if t.waiter.hold.Holding() {
			e.Inline(func() { e.settler.Release(&t.waiter.hold) })
		}
	}()
	for conflicts := 0; ; {
		var retry <-chan struct{}
		var err error
		t.batch, t.shares = nil, false
		t.epoch, err = e.do(ctx, !t.access.Writable, func() (err error) {
			retry, err = e.attempt(t)
			return err
		})
		if err = e.noteReentry(err); retry != nil {
			if err := e.wait(ctx, retry); err != nil {
				return err
			}
			continue
		}
		if err != storage.ErrConflict { //nolint:errorlint // the abort for a revert, not an error of fn's
			outcome := err
			if err = e.await(ctx, t.batch); err == nil {
				return outcome
			}
		}
		if !replica.Reverted(err) || t.batch != nil && t.shares && t.batch.Transactions == 1 && errors.Is(err, storage.ErrRejected) {
			return err
		}
		if conflicts++; conflicts == maxAttempts {
			return fmt.Errorf("tarn: gave up after %d attempts: %w", conflicts, err)
		}
		if err := e.backOff(t, conflicts); err != nil {
			return err
		}
	}
}

// attempt tries the transaction once. If it has to wait, retry says until when.
func (e *Engine) attempt(t *transaction) (retry <-chan struct{}, err error) {
	if t.resumes {
		e.resume()
	}
	if e.disturbed {
		e.settle()
	}
	access := t.access
	t.access.Retry = false
	err = e.runner.Transact(&access, t.fn)
	if blocked, ok := err.(*runner.Blocked); ok { //nolint:errorlint // never wrapped
		e.settler.Block(&t.waiter.hold, blocked)
		t.waiter.woken = make(chan struct{})
		e.waiters = append(e.waiters, &t.waiter)
		return t.waiter.woken, nil
	}
	e.settler.Release(&t.waiter.hold)
	if full, ok := err.(*events.Full); ok { //nolint:errorlint // never wrapped
		return full.Room, nil
	}
	if err != nil && access.Writable && e.config.Shared {
		// Its reason to fail may be out of date, or be undone.
		t.batch = e.unlanded()
		e.want(t.batch)
	}
	if err != nil || !access.Writable {
		return nil, err
	}
	wait := e.config.FlushInterval == 0
	if t.durable != nil {
		wait = t.durable()
	}
	t.shares = e.replica.Durable() && !e.replica.Open().Empty()
	if b := e.committed(); wait {
		t.batch = b
		if e.want(b); !e.config.Shared {
			e.callerDelivers = b
		}
	}
	return nil, nil
}

// backOff spreads out the attempts of writers that keep meeting each other.
func (e *Engine) backOff(t *transaction, conflicts int) error {
	const prompt = 8
	if conflicts < prompt {
		return nil
	}
	done := make(chan struct{})
	timer := time.AfterFunc(rand.N(min(time.Millisecond<<(conflicts-prompt), 25*time.Millisecond)), func() { close(done) })
	defer timer.Stop()
	return e.wait(t.access.Context, done)
}
