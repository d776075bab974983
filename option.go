package tarn

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/engine"
)

// An Option configures an [Engine].
type Option struct{ set func(*engineConfig) }

func (o Option) apply(c *engineConfig) {
	if o.set != nil {
		o.set(c)
	}
}

type engineConfig struct {
	engine.Config
	fingerprint string
}

func (c *engineConfig) check() error {
	switch {
	case c.Logger == nil:
		return errors.New("tarn: WithLogger needs a logger")
	case c.FlushInterval < 0:
		return fmt.Errorf("tarn: WithFlushInterval(%v) is negative", c.FlushInterval)
	case c.MemoryBudget <= 0:
		return fmt.Errorf("tarn: WithMemoryBudget(%d) is not positive", c.MemoryBudget)
	case c.Events.Capacity <= 0:
		return fmt.Errorf("tarn: WithQueueCapacity(%d) is not positive", c.Events.Capacity)
	case c.Events.Retention <= 0:
		return fmt.Errorf("tarn: WithReceiptRetention(%v) is not positive", c.Events.Retention)
	}
	return nil
}

// WithVersion gives a [Version] to all the nodes that have no nearer one.
func WithVersion(v string) Option {
	return Option{func(c *engineConfig) { c.fingerprint = buildid.Versioned(v) }}
}

// WithLogger has the engine log to l. By default it is silent.
func WithLogger(l *slog.Logger) Option {
	return Option{func(c *engineConfig) { c.Logger = l }}
}

// WithErrorHandler has fn called with each error that no caller receives: the
// failure of an effect, an eager node or an event, a cycle that does not settle,
// or a store that fails. Without one, they are logged. It is called as a node's
// function is, so it must be quick and must not block on the engine.
func WithErrorHandler(fn func(error)) Option {
	return Option{func(c *engineConfig) { c.OnError = fn }}
}

// WithFlushInterval has Update return without waiting for the disk. A crash may
// then lose the last d of commits, but never part of one. Send, Call and Sync
// still wait.
func WithFlushInterval(d time.Duration) Option {
	return Option{func(c *engineConfig) { c.FlushInterval = d }}
}

// WithMemoryBudget sets about how much memory documents, nodes and pieces may
// take before those that are stored leave it. The default is 512 MiB. What the
// program has defined one by one stays, as do nodes with children, pieces with
// effects or failures, the nodes of a shared store, and all of a memory engine.
func WithMemoryBudget(bytes int64) Option {
	return Option{func(c *engineConfig) { c.MemoryBudget = bytes }}
}

// WithIdempotencyCheck has each computation that creates no nodes run a second
// time, to no effect. If that would change anything, the error handler gets
// [ErrNotIdempotent]. It is meant for tests.
func WithIdempotencyCheck() Option {
	return Option{func(c *engineConfig) { c.CheckIdempotence = true }}
}

// WithQueueCapacity sets how many events a lane holds before Send and Call
// wait for room. The default is 65,536.
func WithQueueCapacity(events int) Option {
	return Option{func(c *engineConfig) { c.Events.Capacity = events }}
}

// WithReceiptRetention sets how long the outcome of an event is kept, and so
// for how long its idempotency [Key] holds. The default is seven days.
func WithReceiptRetention(d time.Duration) Option {
	return Option{func(c *engineConfig) { c.Events.Retention = d }}
}
