// Package introspection shows what an engine or a closed store holds, and why
// each node stands as it does.
//
// Looking never runs, pulls or loads a node, and writes nothing. A running
// engine is visited in short turns, so a long listing is not one snapshot.
//
// Documents and nodes are named as [storage.Address.String] writes them, which
// is safe to print. Error texts are as the program made them, and are not.
//
// An [Inspector] is also the [net/http.Handler] that the inspect command talks
// to:
//
//	mux.Handle("/debug/tarn/", introspection.New(db, introspection.WithTrace(4096)))
package introspection

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/storage"
)

// Test for these with [errors.Is].
var (
	// ErrNotFound is returned for a name that nothing has. It is tarn's own.
	ErrNotFound = fault.ErrNotFound

	// ErrNoClearance is returned for a name whose labels the inspector has no
	// clearance for. It is tarn's own.
	ErrNoClearance = fault.ErrNoClearance

	// ErrQuery is returned for a malformed name, or an unknown filter.
	ErrQuery = errors.New("tarn: bad query")

	// ErrUnavailable is returned when a closed store is asked what only an
	// engine knows, or for a trace that is not being kept.
	ErrUnavailable = errors.New("tarn: not available")
)

// Engine is a *tarn.Engine.
type Engine = core.Holder

// An Inspector answers questions about one engine or store. It is safe for
// concurrent use.
//
// Whatever carries a label outside its clearance is left out of listings,
// graphs and traces altogether, since an id or a status can be a secret too.
type Inspector struct {
	core  *engine.Engine // nil for a closed store
	store storage.Reader // nil for a memory engine

	clearance *label.Set
	logger    *slog.Logger
	trace     *ring
	untrace   func()
}

// An Option configures an [Inspector].
type Option struct{ set func(*Inspector) }

// WithClearance lets the inspector show data with these labels. By default it
// shows only what has none.
func WithClearance(labels ...string) Option {
	return Option{func(in *Inspector) { in.clearance = label.Of(labels...) }}
}

// WithTrace keeps the engine's latest runs and triggers, as many as entries,
// until [Inspector.Close]. Meanwhile each run has the pprof label "tarn.node",
// which replaces any labels of the goroutine that it runs on.
func WithTrace(entries int) Option {
	return Option{func(in *Inspector) {
		if in.trace = nil; entries > 0 {
			in.trace = &ring{capacity: entries}
		}
	}}
}

// WithLogger has requests logged to l, instead of to the engine's logger.
func WithLogger(l *slog.Logger) Option {
	return Option{func(in *Inspector) {
		if l != nil {
			in.logger = l
		}
	}}
}

// New returns an inspector of a running engine.
func New(db Engine, opts ...Option) *Inspector {
	c := core.Of(db)
	in := &Inspector{core: c, store: c.Config().Authority, logger: c.Config().Logger}
	if in.apply(opts); in.trace != nil {
		in.untrace = attach(c, &tap{clearance: in.clearance, trace: in.trace})
	}
	return in
}

// OfStore returns an inspector of a store that no engine of this process has
// open. The caller closes the store.
func OfStore(r storage.Reader, opts ...Option) (*Inspector, error) {
	if _, err := record.CheckFormat(r); err != nil {
		return nil, err
	}
	in := &Inspector{store: r, logger: slog.New(slog.DiscardHandler)}
	in.apply(opts)
	in.trace = nil
	return in, nil
}

func (in *Inspector) apply(opts []Option) {
	for _, opt := range opts {
		if opt.set != nil {
			opt.set(in)
		}
	}
}

// Close stops tracing. What has been traced stays, and all queries still work.
func (in *Inspector) Close() {
	if in.untrace != nil {
		in.untrace()
	}
}

func parse(name string) (storage.Address, error) {
	a, err := storage.ParseAddress(name)
	if err == nil {
		err = record.KeyOf(a).Check()
	}
	if err != nil {
		return a, fmt.Errorf("%w: %w", ErrQuery, err)
	}
	return a, nil
}
