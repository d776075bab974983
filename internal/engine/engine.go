// Package engine puts the components together, and lets one goroutine at a time
// work on them. Whoever takes that turn leaves the graph settled and the commits
// on their way to the authority. Package tarn is its typed face.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/peers"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
	"github.com/tarn-go/tarn/settle"
	"github.com/tarn-go/tarn/storage"
)

// Config holds the settings of an engine.
type Config struct {
	// Authority is nil for an engine that stores nothing.
	Authority storage.Authority
	// Shared says that it may reject commits.
	Shared bool

	Logger           *slog.Logger
	OnError          func(error)
	Wrap             func(node record.Key, err error) error
	FlushInterval    time.Duration
	MemoryBudget     int64
	CheckIdempotence bool
	Events           events.Config
}

// An Engine is the components. They may be used only during a turn.
type Engine struct {
	config      Config
	tap         registry.Tap
	replica     *replica.Replica
	registry    *registry.Registry
	graph       *graph.Graph
	timer       *gates.Timer
	agenda      *invalidation.Agenda
	keeper      persistence.Keeper
	followers   *follow.Set
	definitions *lifecycle.Definitions
	runner      *runner.Runner
	settler     *settle.Settler
	events      *events.Dispatcher
	peers       *peers.Peers

	turn
	commits

	// ctx ends, with the reason as its cause, when the engine closes or stops.
	ctx    context.Context
	cancel context.CancelCauseFunc
	wake   chan struct{}

	waiters []*waiter
	idle    chan struct{} // closed when there is nothing left to do
	resumed chan struct{}
	// reporting keeps an error handler that blocks from being told so for ever.
	reporting bool

	spawning sync.Mutex // orders Go and Close
	workers  sync.WaitGroup
	closing  sync.Once
	closeErr error
}

// Open returns an engine, which owns the authority even if opening fails.
func Open(config Config) (*Engine, error) {
	e := &Engine{config: config, wake: make(chan struct{}, 1), resumed: make(chan struct{}), replica: replica.NewMemory()}
	if config.Authority != nil {
		var err error
		if e.replica, err = replica.Open(config.Authority, config.Shared, e.nudge); err != nil {
			return nil, err
		}
	}
	e.ctx, e.cancel = context.WithCancelCause(context.Background())
	if e.assemble(); e.replica.Err() != nil {
		e.cancel(nil)
		return nil, errors.Join(errors.Unwrap(e.replica.Err()), e.replica.Close())
	}
	e.initTurn()
	e.evictAt = e.allowance()
	if e.Go(e.serve); e.definitions.Erasing() {
		e.Inline(func() {}) // every turn ends with that done
	}
	return e, nil
}

// Context ends when the engine closes or stops, with the reason as its cause.
func (e *Engine) Context() context.Context { return e.ctx }

// Report hands an error to the program's handler, or else to its log.
func (e *Engine) Report(err error) {
	defer func(was bool) { e.reporting = was }(e.reporting)
	e.reporting = true
	if e.config.OnError == nil {
		e.config.Logger.Error("tarn: error", "err", err)
	} else if panicked := fault.Catch(func() { e.config.OnError(err) }); panicked != nil {
		e.config.Logger.Error("tarn: the error handler panicked", "panic", panicked, "err", err)
	}
}

// Go calls fn on a goroutine that Close waits for, unless the engine is closed.
func (e *Engine) Go(fn func(context.Context)) {
	e.spawning.Lock()
	defer e.spawning.Unlock()
	if e.ctx.Err() == nil {
		e.workers.Go(func() { fn(e.ctx) })
	}
}

// Close ends all work, stores what has been committed, and closes the authority.
func (e *Engine) Close() error {
	if e.ownTurn() {
		return e.noteReentry(errInTurn)
	}
	e.closing.Do(func() {
		e.spawning.Lock()
		e.cancel(storage.ErrClosed)
		e.spawning.Unlock()
		e.shutDown()
		e.workers.Wait()
	})
	return e.closeErr
}

func (e *Engine) shutDown() {
	e.token <- struct{}{}
	e.epoch.Add(1) // for good, so that no cached read is served
	defer e.unlock()
	mark(e.id, func() {
		defer e.closeStore() // even if a cleanup ends the goroutine
		e.definitions.Close()
	})
}

func (e *Engine) closeStore() {
	if e.timer.Stop(); e.replica.Durable() {
		if e.config.Shared { // where the note may conflict, and must not take the rest along
			e.flush(true)
		}
		e.settler.EndPass()
		e.events.Close()
		rejections := e.rejections
		if e.replica.Err() == nil {
			e.keeper.Tidy()
		}
		if e.closeErr = e.flushAll(); e.rejections != rejections {
			e.config.Logger.Warn("tarn: the last batch was rejected; those who waited for it were told")
		}
	}
	e.closeErr = errors.Join(e.closeErr, e.replica.Close())
}
