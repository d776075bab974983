package engine

import (
	"context"
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/settle"
)

const (
	// Each step of finish can make work for the others. After maxRounds, what
	// is left goes to the background, so that the caller gets its turn back.
	maxRounds = 8
	// eventsPerTurn is how many events are handled before others get a turn.
	eventsPerTurn = 64
)

// finish ends every turn.
func (e *Engine) finish() {
	for round := 0; round == 0 || round < maxRounds && e.unsettled() && e.caller.Err() == nil; round++ {
		e.settle()
		e.wakeWaiters()
		if e.events.Poll(); e.agenda.ColdAtRisk() && e.caller.Err() == nil {
			e.keeper.Drain() // those pulls have renewed their doubts
		}
		e.persist()
	}
	if e.widened > 0 && !e.unsettled() {
		e.widened, e.evictAt = 0, e.allowance()
	}
	e.replica.Sweep()
	e.registry.Shrink()
	switch {
	case e.replica.Err() != nil:
		e.halt()
	case e.unsettled() || e.events.Ready():
		e.nudge()
	case e.idle != nil && e.events.Idle():
		close(e.idle)
		e.idle = nil
	}
	e.timer.Set(gates.Earlier(e.flushAt, e.events.Wake()))
}

func (e *Engine) unsettled() bool {
	return (!e.agenda.Settled() || e.disturbed) && !e.runner.Stopping()
}

// settle runs a pass, and then the hooks that it has made due.
func (e *Engine) settle() {
	e.disturbed = false
	e.definitions.FinishErasing()
	e.settler.Pass(e.caller)
	for _, hook := range e.agenda.TakeDue() {
		if err := fault.Catch(hook); err != nil {
			e.Report(err)
		}
	}
}

// A waiter is a transaction that is blocked, outside any turn.
type waiter struct {
	hold  settle.Hold
	woken chan struct{}
}

func (e *Engine) wakeWaiters() {
	e.waiters = slices.DeleteFunc(e.waiters, func(w *waiter) bool {
		if !w.hold.Holding() {
			return true // it has given up
		}
		unblocked := e.settler.Unblocked(&w.hold)
		if unblocked {
			close(w.woken)
		}
		return unblocked
	})
}

// nudge has the background goroutine take a turn.
func (e *Engine) nudge() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// serve is the background goroutine: it acts on timers, events and landed batches.
func (e *Engine) serve(ctx context.Context) {
	defer e.Go(e.serve) // in case a function of the program's calls Goexit
	for {
		fired := false
		select {
		case <-ctx.Done():
			return
		case <-e.wake:
		case <-e.timer.C():
			fired = true
		}
		_ = e.Do(ctx, func() error {
			if fired {
				e.timer.Fired()
			}
			e.catchUp()
			for i := 0; i < eventsPerTurn && e.events.Ready() && !e.runner.Stopping(); i++ {
				e.handleEvent()
			}
			return nil
		})
	}
}

// handleEvent deals with the next event, and with all that it changes.
func (e *Engine) handleEvent() {
	if e.disturbed {
		e.settle()
	}
	if trial, begun := e.events.BeginTrial(); begun {
		rejections := e.rejections
		if e.flush(false); e.rejections != rejections {
			e.absorb()
			return
		}
		defer func() {
			e.events.EndTrial(trial)
			e.flush(false)
		}()
	}
	if e.events.Step() {
		e.committed()
	}
	e.settle()
	e.relieve()
}

// catchUp does what the passing of time has made due.
func (e *Engine) catchUp() {
	e.settler.Wake()
	e.events.Expire(e.Pace)
	e.flushIfDue()
	e.settle()
	e.events.Poll()
}

// Resume lets stored work go on.
func (e *Engine) Resume(ctx context.Context) error {
	return e.Do(ctx, func() error {
		e.resume()
		return e.replica.Err()
	})
}

func (e *Engine) resume() {
	select {
	case <-e.resumed:
	default:
		close(e.resumed)
		e.definitions.Resume()
		e.events.Resume()
		// Before the program goes on, so that no crash of its own is laid on an event.
		for e.settle(); e.events.Suspect() && !e.runner.Stopping(); {
			e.handleEvent()
		}
		e.config.Logger.Debug("tarn: resumed", "pieces", e.registry.PieceCount(), "nodes", e.registry.Len())
	}
}

// Resumed is closed once stored work may go on.
func (e *Engine) Resumed() <-chan struct{} { return e.resumed }

// Idle waits until no node is runnable and no event is queued. With a shared
// authority, it also waits until no commit could still be undone.
func (e *Engine) Idle(ctx context.Context) error {
	for {
		var idle chan struct{}
		err := e.Do(ctx, func() error {
			e.resume()
			if e.catchUp(); e.idle == nil {
				e.idle = make(chan struct{})
			}
			idle = e.idle
			return nil
		})
		if err == nil {
			err = e.wait(ctx, idle)
		}
		if err != nil || !e.config.Shared {
			return err
		}
		if undone, err := e.sync(ctx); undone == nil {
			return err
		}
	}
}

func (e *Engine) wait(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-e.ctx.Done():
		return context.Cause(e.ctx)
	}
}
