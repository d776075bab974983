package core

import (
	"context"
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/runner"
)

const (
	// Each step of finish can make work for the others. After maxRounds, what
	// is left goes to the background, so that the caller gets its turn back.
	maxRounds = 8
	// eventsPerTurn is how many events are handled before others get a turn.
	eventsPerTurn = 64
)

// finish ends every turn.
func (c *Core) finish() {
	for round := 0; round == 0 || round < maxRounds && c.unsettled() && c.caller.Err() == nil; round++ {
		c.settle()
		c.wakeWaiters()
		if c.Events.Poll(); c.Agenda.ColdAtRisk() && c.caller.Err() == nil {
			c.Keeper.Drain() // those pulls have renewed their doubts
		}
		c.persist()
	}
	if c.widened > 0 && !c.unsettled() {
		c.widened, c.evictAt = 0, c.allowance()
	}
	c.Replica.Sweep()
	c.Registry.Shrink()
	switch {
	case c.Replica.Err() != nil:
		c.halt()
	case c.unsettled() || c.Events.Ready():
		c.nudge()
	case c.idle != nil && c.Events.Idle():
		close(c.idle)
		c.idle = nil
	}
	c.Timer.Set(gates.Earlier(c.flushAt, c.Events.Wake()))
}

func (c *Core) unsettled() bool {
	return (c.Agenda.Busy() || c.Agenda.ColdAtRisk() || len(c.Agenda.Hooks) > 0 || c.disturbed) && !c.Runner.Stopping()
}

// settle runs a pass, and then the hooks that it has made due.
func (c *Core) settle() {
	c.disturbed = false
	c.Runner.Reconcile()
	c.Runner.Caller = c.caller
	c.Settler.Pass()
	c.Runner.Caller = nil
	hooks := c.Agenda.Hooks
	c.Agenda.Hooks = nil
	for _, hook := range hooks {
		if err := fault.Catch(hook); err != nil {
			c.Report(err)
		}
	}
}

// A waiter is a transaction that is blocked, outside any turn.
type waiter struct {
	hold  runner.Hold
	woken chan struct{}
}

func (c *Core) wakeWaiters() {
	c.waiters = slices.DeleteFunc(c.waiters, func(w *waiter) bool {
		if !w.hold.Holding() {
			return true // it has given up
		}
		unblocked := c.Runner.Unblocked(&w.hold)
		if unblocked {
			close(w.woken)
		}
		return unblocked
	})
}

// nudge has the background goroutine take a turn.
func (c *Core) nudge() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// serve is the background goroutine: it acts on timers, events and landed batches.
func (c *Core) serve(ctx context.Context) {
	defer c.Go(c.serve) // in case a function of the program's calls Goexit
	for {
		fired := false
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		case <-c.Timer.C():
			fired = true
		}
		_ = c.Do(ctx, func() error {
			if fired {
				c.Timer.Fired()
			}
			c.catchUp()
			for i := 0; i < eventsPerTurn && c.Events.Ready() && !c.Runner.Stopping(); i++ {
				c.handleEvent()
			}
			return nil
		})
	}
}

// handleEvent deals with the next event, and with all that it changes.
func (c *Core) handleEvent() {
	if c.disturbed {
		c.settle()
	}
	if trial, begun := c.Events.BeginTrial(); begun {
		rejections := c.Rejections
		if c.flush(false); c.Rejections != rejections {
			c.hear()
			return
		}
		defer func() {
			c.Events.EndTrial(trial)
			c.flush(false)
		}()
	}
	if c.Events.Step() {
		c.committed()
	}
	c.settle()
	c.relieveIfDurable()
}

// catchUp does what the passing of time has made due.
func (c *Core) catchUp() {
	c.Settler.Wake()
	c.Events.Expire()
	c.flushIfDue()
	c.settle()
	c.Events.Poll()
}

// Resume lets stored work go on.
func (c *Core) Resume(ctx context.Context) error {
	return c.Do(ctx, func() error {
		c.resume()
		return c.Replica.Err()
	})
}

func (c *Core) resume() {
	select {
	case <-c.resumed:
	default:
		close(c.resumed)
		c.Runner.Resume()
		c.Events.Resume()
		// Before the program goes on, so that no crash of its own is laid on an event.
		for c.settle(); c.Events.Suspect() && !c.Runner.Stopping(); {
			c.handleEvent()
		}
		c.Config.Logger.Debug("tarn: resumed", "pieces", c.Registry.PieceCount(), "nodes", c.Registry.Len())
	}
}

// Resumed is closed once stored work may go on.
func (c *Core) Resumed() <-chan struct{} { return c.resumed }

// Idle waits until no node is runnable and no event is queued. With a shared
// authority, it also waits until no commit could still be undone.
func (c *Core) Idle(ctx context.Context) error {
	for {
		var idle chan struct{}
		err := c.Do(ctx, func() error {
			c.resume()
			if c.catchUp(); c.idle == nil {
				c.idle = make(chan struct{})
			}
			idle = c.idle
			return nil
		})
		if err == nil {
			err = c.wait(ctx, idle)
		}
		if err != nil || !c.Config.Shared {
			return err
		}
		if undone, err := c.sync(ctx); undone == nil {
			return err
		}
	}
}

func (c *Core) wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-c.ctx.Done():
		return context.Cause(c.ctx)
	}
}
