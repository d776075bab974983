// Package runner makes one run of a node, or one transaction of the program's,
// and owns what runs create: nodes, families, handlers and pieces. It is part
// of the engine's wiring, not of tarn's API.
//
// Runs nest, because a read pulls its writer. Each has a [Frame], which ends
// its function by panicking when a read or a write cannot go on.
package runner

import (
	"context"
	"fmt"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// A Puller brings nodes up to date.
type Puller interface {
	// Pull does so for a run, and reports whether it could. If a gate is in the
	// way, the run makes do with the last value.
	Pull(n *registry.Node) (current bool)
	// Demand does so for a reader that will take nothing less. Its error is a
	// [*Blocked] if waiting may help.
	Demand(n *registry.Node) error
	// Unsettled returns the error of the cycle that kept Pull from n, if one did.
	// The effect is then run again once that cycle has converged.
	Unsettled(n, effect *registry.Node) error
}

// An Observer is told of each run. It must not touch the engine's state.
type Observer interface {
	// Run calls run, which runs n, exactly once.
	Run(n *registry.Node, run func())
	// Paused returns the total time for which the observer has held runs up.
	Paused() time.Duration
}

// Parts are the components that a runner works with.
type Parts struct {
	Replica  *replica.Replica
	Registry *registry.Registry
	Graph    *graph.Graph
	Timer    *gates.Timer
	Agenda   *invalidation.Agenda
	Keeper   *persistence.Keeper
}

// Config is how a runner deals with the program.
type Config struct {
	// Context ends when the engine closes.
	Context context.Context
	// Wrap names the node in the error of its run.
	Wrap func(node record.Key, err error) error
	// Report takes the errors that no caller receives.
	Report func(error)
	// CheckIdempotence has each computation run twice.
	CheckIdempotence bool
}

// A Runner belongs to whoever holds the engine's turn.
type Runner struct {
	Parts
	config Config

	Puller   Puller
	Observer Observer
	// Caller, during a pass, is the context of whoever waits for it.
	Caller context.Context

	root  Frame // below all frames; never used itself
	top   *Frame
	runID graph.RunID

	ctx     context.Context // of the caller whose read is pulling
	aborted error
	pulling time.Duration // that effects have spent so

	provisional []*registry.Node
	pieces      pieces
	vouchers    map[*registry.Node]*voucher
	offers      map[*registry.Node]offer

	deleted         []record.Key // from the domains of families
	watchesDeletion bool

	// Runs and Failures count the runs of nodes so far.
	Runs, Failures uint64
}

// New returns a runner, whose Puller must be set before it is used.
func New(parts Parts, config Config) *Runner {
	r := &Runner{Parts: parts, config: config, ctx: config.Context}
	r.top = &r.root
	r.offers, r.vouchers = make(map[*registry.Node]offer), make(map[*registry.Node]*voucher)
	r.pieces.missed = make(map[string]bool)
	r.Replica.SubscribeSystem(r.pieces.changed)
	r.Keeper.Proceed = r.Proceed
	r.Keeper.LoadPiece = func(scope string) { _, _ = r.Piece(scope) }
	return r
}

// Abort ends all the runs in progress without a result.
func (r *Runner) Abort(err error) {
	if r.aborted == nil {
		r.aborted = err
	}
}

// Aborted returns the reason to run nothing more, if there is one.
func (r *Runner) Aborted() error { return r.aborted }

// Poll aborts if the caller has given up or the engine is stopping.
func (r *Runner) Poll() {
	switch {
	case r.Replica.Err() != nil:
		r.Abort(r.Replica.Err())
	case r.config.Context.Err() != nil:
		r.Abort(context.Cause(r.config.Context))
	case r.ctx.Err() != nil:
		r.Abort(r.ctx.Err())
	case r.Caller != nil && r.Caller.Err() != nil && !r.inEffect():
		r.Abort(r.Caller.Err())
	}
}

// inEffect reports whether the outermost run is one that should not be made twice.
func (r *Runner) inEffect() bool { return r.Busy() && r.root.above.node.Out == nil }

// Proceed polls, and reports whether work may go on.
func (r *Runner) Proceed() bool {
	r.Poll()
	return r.aborted == nil
}

// Busy reports whether a run or a transaction is in progress.
func (r *Runner) Busy() bool { return r.top != &r.root }

// Running calls yield for each node that is in mid-run.
func (r *Runner) Running(yield func(*registry.Node) bool) {
	for f := r.top; f != &r.root; f = f.below {
		if f.node != nil && !yield(f.node) {
			return
		}
	}
}

// Rest ends a pass. It withdraws provisional demand, forgets any abort, and
// lets go of the frames that a deep pull needed.
func (r *Runner) Rest() {
	for _, n := range r.provisional {
		r.Graph.Release(n)
	}
	r.provisional, r.aborted = nil, nil
	if r.root.above != nil && r.root.above.above != nil {
		f := &r.root
		for f.above != nil && f.depth < 32 {
			f = f.above
		}
		f.above = nil
	}
}

// Report hands the program an error that no caller will receive. The handler
// has no clearance, so of a labelled error it learns only where it arose.
func (r *Runner) Report(node record.Key, err error, labels *label.Set) {
	if labels != nil {
		err = fmt.Errorf("%w for its error, which is labelled %q", fault.ErrNoClearance, labels.Names())
	}
	r.config.Report(r.config.Wrap(node, err))
}

// Stopping reports whether the engine has closed or failed, so that an error
// may say nothing of the function that returned it.
func (r *Runner) Stopping() bool { return r.Replica.Err() != nil || r.config.Context.Err() != nil }
