package core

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

// Epoch returns a number that changes whenever any value may have.
func (t *turn) Epoch() uint64 { return t.epoch.Load() }

// Do calls fn in a turn. It is for calls that block, which a run may not make.
func (c *Core) Do(ctx context.Context, fn func() error) error {
	_, err := c.do(ctx, false, fn)
	return c.noteReentry(err)
}

// noteReentry makes sure that a refused call is heard of, even if its caller drops the error.
func (c *Core) noteReentry(err error) error {
	if err == errInTurn { //nolint:errorlint // straight from acquire
		if !c.reporting {
			c.Runner.Reentered()
		}
		return fault.ErrReentrant
	}
	return err
}

var errInTurn = errors.New("tarn: the caller has the turn")

// Inline calls fn in a turn, or at once if the caller is already in one. It
// reports whether it did: a closed engine does nothing.
func (c *Core) Inline(fn func()) bool {
	called := false
	_, err := c.do(context.Background(), false, func() error {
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
func (c *Core) Within(fn func()) { mark(c.id, fn) }

// do is Do. If fn only reads, and the turn changes nothing, it returns the
// epoch for which what fn saw holds.
func (c *Core) do(ctx context.Context, reads bool, fn func() error) (epoch uint64, err error) {
	if err := c.acquire(ctx); err != nil {
		return 0, err
	}
	before, finished := c.activity(), false
	c.caller = ctx
	defer func() {
		if reads && finished && c.activity() == before && c.ctx.Err() == nil {
			epoch = c.epoch.Add(^uint64(0))
		} else {
			c.epoch.Add(1)
		}
		if !finished { // a panic has left the rest to the background
			c.Runner.Caller = nil
			c.Settler.Rest()
			c.nudge()
		}
		escorted := c.escorted
		c.escorted, c.caller = nil, nil
		if <-c.token; escorted != nil {
			escorted.Deliver()
		}
	}()
	mark(c.id, func() {
		if c.hear(); c.Replica.Err() == nil {
			err = fn()
		} else {
			err = c.Replica.Err()
		}
		c.finish()
		finished = true
	})
	return 0, err
}

// activity grows with anything that could change what a read gives.
func (c *Core) activity() uint64 {
	return c.Replica.Changes + c.Runner.Runs + c.Registry.Registered() + c.interventions
}

func (c *Core) acquire(ctx context.Context) error {
	select {
	case c.token <- struct{}{}:
	default:
		if c.ownTurn() {
			c.interventions++
			return errInTurn
		}
		select {
		case c.token <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		}
	}
	err := ctx.Err()
	if c.ctx.Err() != nil {
		err = context.Cause(c.ctx)
	}
	if err != nil {
		<-c.token
		return err
	}
	c.epoch.Add(1)
	return nil
}

// carry calls fn on a new stack, within the turn. It ends as fn does.
func (c *Core) carry(fn func()) {
	var panicked any
	returned, done := false, make(chan struct{})
	go func() {
		defer close(done)
		defer func() { panicked = recover() }()
		mark(c.id, fn)
		returned = true
	}()
	switch <-done; {
	case panicked != nil:
		panic(panicked)
	case !returned:
		runtime.Goexit()
	}
}
