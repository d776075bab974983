package tarn

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/boltkv"
)

// An Engine is a store of documents, and the nodes that derive from them. It
// is safe for concurrent use.
//
// If its store fails a read or a commit, an engine stops: every waiting and
// later call returns that error. Close it and open it again to recover.
type Engine struct {
	ref
	core     *engine.Engine
	defaults nodeConfig
}

type ref = core.Ref

// Open opens the store in one bbolt file, creating it if need be.
func Open(path string, opts ...Option) (*Engine, error) {
	config, err := configure(opts)
	if err != nil {
		return nil, err
	}
	kv, err := boltkv.Open(path)
	if err != nil {
		return nil, err
	}
	config.Authority = replica.Embedded(kv)
	return open(config)
}

// OpenMemory returns an engine that stores nothing.
func OpenMemory(opts ...Option) (*Engine, error) {
	config, err := configure(opts)
	if err != nil {
		return nil, err
	}
	return open(config)
}

// OpenKV returns an engine on an embedded store. The engine closes kv, also if
// opening fails.
func OpenKV(kv storage.KV, opts ...Option) (*Engine, error) {
	config, err := configure(opts)
	if err != nil {
		return nil, errors.Join(err, kv.Close())
	}
	config.Authority = replica.Embedded(kv)
	return open(config)
}

// OpenAuthority returns an engine on a store that may reject its commits. The
// engine closes a, also if opening fails. Every Update waits for its commit,
// whatever [WithFlushInterval] says.
func OpenAuthority(a storage.Authority, opts ...Option) (*Engine, error) {
	config, err := configure(opts)
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	config.Authority, config.Shared, config.FlushInterval = a, true, 0
	return open(config)
}

func configure(opts []Option) (engineConfig, error) {
	config := engineConfig{Config: engine.Config{
		Logger: slog.New(slog.DiscardHandler), Wrap: nodeError, MemoryBudget: 512 << 20,
		Events: events.Config{Capacity: 1 << 16, Retention: 7 * 24 * time.Hour},
	}}
	for _, opt := range opts {
		opt.apply(&config)
	}
	return config, config.check()
}

func open(config engineConfig) (*Engine, error) {
	c, err := engine.Open(config.Config)
	if err != nil {
		return nil, err
	}
	e := &Engine{core: c}
	e.ref = core.NewRef(c, (*engineLinks)(e))
	if e.defaults.fingerprint = config.fingerprint; config.fingerprint == "" && config.Authority != nil {
		e.defaults.fingerprint = buildid.Build()
	}
	return e, nil
}

// Update runs fn in a transaction, and commits its writes unless it returns an
// error. When Update returns nil, they are durable, and the effects that they
// concern have run, apart from gated ones. If ctx ends after the commit, Update still
// returns nil, and leaves the effects that have not run to the background.
//
// Inside fn, source data shows the transaction's own writes, and derived values
// show the state before it. If fn reads a value that is gated or pending, or if
// its commit meets a conflict, it runs again; so it should do nothing but read
// and write. A panic in fn commits nothing, and reaches the caller.
func (e *Engine) Update(ctx context.Context, fn func(*Tx) error) error {
	return e.core.Update(accessOf(ctx), e.within(fn))
}

// View runs fn on one consistent, settled state. Like that of Update, fn may
// run more than once.
func (e *Engine) View(ctx context.Context, fn func(*Tx) error) error {
	_, err := e.core.View(accessOf(ctx), e.within(fn))
	return err
}

func (e *Engine) within(fn func(*Tx) error) func(*runner.Frame) error {
	return func(f *runner.Frame) error { return fn(e.newTx().begin(f)) }
}

// Resume lets stored work go on: queued events, and pieces that have effects or
// eager nodes. Call it once the program has defined its nodes, handlers and
// patterns. The first Send, Call or Idle implies it.
func (e *Engine) Resume(ctx context.Context) error { return e.core.Resume(ctx) }

// Resumed is closed at [Engine.Resume]. An add-on that stores work of its own
// waits for it.
func (e *Engine) Resumed() <-chan struct{} { return e.core.Resumed() }

// Idle waits until no node is runnable and no event is queued. It does not wait
// for a gated or a pending node, unless an event does.
func (e *Engine) Idle(ctx context.Context) error { return e.core.Idle(ctx) }

// Sync waits until all that has been committed is durable, results included.
func (e *Engine) Sync(ctx context.Context) error { return e.core.Sync(ctx) }

// Go calls fn on a goroutine beside the engine. Its context ends when the engine
// closes or stops, and Close waits for it to return; so it must not call Close.
// On a closed engine, Go does nothing.
func (e *Engine) Go(fn func(ctx context.Context)) { e.core.Go(fn) }

// Close calls the cleanups of all nodes, stores what has been committed, and
// releases the store. Queued events stay queued. It returns the error that
// stopped the engine, if one did. Closing again returns the same.
func (e *Engine) Close() error { return e.core.Close() }
