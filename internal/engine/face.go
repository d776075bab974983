package engine

import (
	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner/lifecycle"
)

// What package tarn, the kit and introspection may do beyond transactions. All but
// Config are for use during a turn.

// Config returns the settings.
func (e *Engine) Config() Config { return e.config }

// Definitions are where nodes, families, handlers and patterns come and go.
func (e *Engine) Definitions() *lifecycle.Definitions { return e.definitions }

// Registry returns what is defined, for looking at.
func (e *Engine) Registry() *registry.Registry { return e.registry }

// Replica returns the documents.
func (e *Engine) Replica() *replica.Replica { return e.replica }

// Graph returns who reads what.
func (e *Engine) Graph() *graph.Graph { return e.graph }

// Agenda says what is current, and takes callbacks for the end of the pass.
func (e *Engine) Agenda() *invalidation.Agenda { return e.agenda }

// Followers returns what follows collections.
func (e *Engine) Followers() *follow.Set { return e.followers }

// Events returns the lanes.
func (e *Engine) Events() *events.Dispatcher { return e.events }

// Tap is where an observer of runs attaches.
func (e *Engine) Tap() *registry.Tap { return &e.tap }

// Pull brings a node up to date now, rather than in the pass.
func (e *Engine) Pull(n *registry.Node) { e.settler.Pull(n) }

// Stats count what an engine has done.
type Stats struct {
	persistence.Stats
	Passes, Runs, Failures, Batches, Rejections, Evictions uint64
	Footprint                                              int64
}

// Stats returns the counts so far.
func (e *Engine) Stats() Stats {
	return Stats{
		e.keeper.Stats(), e.settler.Passes, e.runner.Runs, e.runner.Failures, e.batches, e.rejections, e.evictions, e.footprint(),
	}
}
