// Package core puts the components together, and lets one goroutine at a time
// work on them. Whoever takes that turn leaves the graph settled and the commits
// on their way to the authority. Package tarn is its typed face.
package core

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
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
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

// A Core is an engine. Its components may be used only during a turn.
type Core struct {
	runner.Parts
	Runner  *runner.Runner
	Settler *settle.Settler
	Events  *events.Dispatcher
	Config  Config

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
func Open(config Config) (*Core, error) {
	c := &Core{Config: config, wake: make(chan struct{}, 1), resumed: make(chan struct{})}
	c.Replica = replica.NewMemory()
	if config.Authority != nil {
		var err error
		if c.Replica, err = replica.Open(config.Authority, config.Shared, c.nudge); err != nil {
			return nil, err
		}
	}
	c.Registry, c.Graph, c.Timer = registry.New(), graph.New(c.Replica), gates.NewTimer()
	c.Agenda = invalidation.New(c.Replica, c.Graph)
	c.Keeper = persistence.New(c.Replica, c.Registry, c.Graph, c.Agenda, config.Shared)
	if err := c.Replica.Err(); err != nil {
		return nil, errors.Join(errors.Unwrap(err), c.Replica.Close())
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	c.Runner = runner.New(c.Parts, runner.Config{
		Context: c.ctx, Wrap: config.Wrap, Report: c.Report, CheckIdempotence: config.CheckIdempotence,
	})
	c.Settler = settle.New(c.Runner)
	c.Events = events.New(c.Runner, config.Events)
	c.initTurn()
	c.Settler.Carry, c.Keeper.Relieve = c.carry, func() {}
	if c.Replica.Durable() {
		c.evictAt = c.allowance()
		c.Settler.Relieve, c.Settler.Widen, c.Keeper.Relieve = c.relieve, c.widen, c.pace
	}
	c.Go(c.serve)
	if _, _, unfinished := c.Keeper.NextCondemned(); unfinished {
		c.Inline(func() {}) // every turn ends with that done
	}
	return c, nil
}

// Context ends when the engine closes or stops, with the reason as its cause.
func (c *Core) Context() context.Context { return c.ctx }

// Report hands an error to the program's handler, or else to its log.
func (c *Core) Report(err error) {
	defer func(was bool) { c.reporting = was }(c.reporting)
	c.reporting = true
	if c.Config.OnError == nil {
		c.Config.Logger.Error("tarn: error", "err", err)
	} else if panicked := fault.Catch(func() { c.Config.OnError(err) }); panicked != nil {
		c.Config.Logger.Error("tarn: the error handler panicked", "panic", panicked, "err", err)
	}
}

// Go calls fn on a goroutine that Close waits for, unless the engine is closed.
func (c *Core) Go(fn func(context.Context)) {
	c.spawning.Lock()
	defer c.spawning.Unlock()
	if c.ctx.Err() == nil {
		c.workers.Go(func() { fn(c.ctx) })
	}
}

// Close ends all work, stores what has been committed, and closes the authority.
func (c *Core) Close() error {
	if c.ownTurn() {
		return c.noteReentry(errInTurn)
	}
	c.closing.Do(func() {
		c.spawning.Lock()
		c.cancel(storage.ErrClosed)
		c.spawning.Unlock()
		c.shutDown()
		c.workers.Wait()
	})
	return c.closeErr
}

func (c *Core) shutDown() {
	c.token <- struct{}{}
	c.epoch.Add(1) // for good, so that no cached read is served
	defer func() { <-c.token }()
	mark(c.id, func() {
		defer c.closeStore() // even if a cleanup ends the goroutine
		c.Runner.Close()
	})
}

func (c *Core) closeStore() {
	if c.Timer.Stop(); c.Replica.Durable() {
		if c.Config.Shared { // where the note may conflict, and must not take the rest along
			c.flush(true)
		}
		c.Settler.Rest()
		c.Events.Close()
		c.closeErr = c.flushAll()
	}
	c.closeErr = errors.Join(c.closeErr, c.Replica.Close())
}

// A Holder gives the engine's own packages the core behind a public type.
type Holder interface{ held() *Core }

// Hold is embedded, under an unexported name, by the type that is to be a Holder.
type Hold struct{ c *Core }

// NewHold returns the hold on c.
func NewHold(c *Core) Hold { return Hold{c} }

func (h Hold) held() *Core { return h.c }

// Of returns the core behind h.
func Of(h Holder) *Core { return h.held() }
