package engine

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"

	"github.com/tarn-go/tarn/internal/data/fault"
)

// The turn is a lock that can be given up on, and that knows its holder.
type turn struct {
	token chan struct{}
	id    uint64
	// caller is the context of the holder. Once that has ended, what is left of
	// the pass goes to the background.
	caller context.Context

	// epoch is odd during a turn. It comes back to the same even number only
	// after a turn that changed nothing, so a read cached at it still holds.
	epoch atomic.Uint64
}

var engines atomic.Uint64

func (t *turn) initTurn() {
	t.token, t.id = make(chan struct{}, 1), engines.Add(1)
	t.epoch.Store(2)
}

func (t *turn) unlock() { <-t.token }

// Epoch returns a number that changes whenever any value may have.
func (t *turn) Epoch() uint64 { return t.epoch.Load() }

// Do calls fn in a turn. It is for calls that block, which a run may not make.
func (e *Engine) Do(ctx context.Context, fn func() error) error {
	_, err := e.do(ctx, false, fn)
	return e.noteReentry(err)
}

// noteReentry makes sure that a refused call is heard of, even if its caller drops the error.
func (e *Engine) noteReentry(err error) error {
	if err == errInTurn { //nolint:errorlint // straight from acquire
		if !e.reporting {
			e.runner.Reentered()
		}
		return fault.ErrReentrant
	}
	return err
}

var errInTurn = errors.New("tarn: the caller has the turn")

// Inline calls fn in a turn, or at once if the caller is already in one. It
// reports whether it did: a closed engine does nothing.
func (e *Engine) Inline(fn func()) bool {
	called := false
	_, err := e.do(context.Background(), false, func() error {
		called = true
		fn()
		return nil
	})
	if err == errInTurn { //nolint:errorlint // straight from do
		fn()
		return true
	}
	return called
}

// Within calls fn as part of the turn in progress. It is for code of a run that
// may be on a goroutine of its own, as an iterator is under [iter.Pull].
func (e *Engine) Within(fn func()) { mark(e.id, fn) }

// do is Do. If fn only reads, and the turn changes nothing, it returns the
// epoch for which what fn saw holds.
func (e *Engine) do(ctx context.Context, reads bool, fn func() error) (epoch uint64, err error) {
	if err := e.acquire(ctx); err != nil {
		return 0, err
	}
	before, finished := e.activity(), false
	e.caller = ctx
	defer func() {
		if reads && finished && e.activity() == before && e.ctx.Err() == nil {
			epoch = e.epoch.Add(^uint64(0))
		} else {
			e.epoch.Add(1)
		}
		if !finished { // a panic has left the rest to the background
			e.settler.EndPass()
			e.nudge()
		}
		batch := e.callerDelivers
		e.callerDelivers, e.caller = nil, nil
		e.unlock()
		if batch != nil {
			batch.Deliver()
		}
	}()
	mark(e.id, func() {
		if e.absorb(); e.replica.Err() == nil {
			err = fn()
		} else {
			err = e.replica.Err()
		}
		e.finish()
		finished = true
	})
	return 0, err
}

// activity grows with anything that could change what a read gives.
func (e *Engine) activity() uint64 {
	return e.replica.Changes + e.runner.Runs + e.registry.Registered() + e.interventions
}

func (e *Engine) acquire(ctx context.Context) error {
	select {
	case e.token <- struct{}{}:
	default:
		if e.ownTurn() {
			e.interventions++
			return errInTurn
		}
		select {
		case e.token <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		case <-e.ctx.Done():
			return context.Cause(e.ctx)
		}
	}
	err := ctx.Err()
	if e.ctx.Err() != nil {
		err = context.Cause(e.ctx)
	}
	if err != nil {
		e.unlock()
		return err
	}
	e.epoch.Add(1)
	return nil
}

// carry calls fn on a new stack, within the turn. It ends as fn does.
func (e *Engine) carry(fn func()) {
	var panicked any
	returned, done := false, make(chan struct{})
	go func() {
		defer close(done)
		defer func() { panicked = recover() }()
		mark(e.id, fn)
		returned = true
	}()
	switch <-done; {
	case panicked != nil:
		panic(panicked)
	case !returned:
		runtime.Goexit()
	}
}
