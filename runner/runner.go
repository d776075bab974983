// Package runner makes one run of a node, or one transaction of the program's. It is
// part of the engine's wiring, not of tarn's API.
//
// Runs nest, because a read pulls its writer. Each is handed a [Frame], which ends
// its function by panicking when a read or a write cannot go on.
package runner

import (
	"context"
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// A Puller brings nodes up to date.
type Puller interface {
	// PullFor does so for a run, and reports whether it could. If a gate is in the way,
	// the run makes do with the last value. An effect gets an error if a cycle is.
	PullFor(reader, n *registry.Node) (current bool, err error)
	// Demand does so for a reader that will take nothing less, and may have a failure
	// tried again. Its error is a [*Blocked] if waiting may help.
	Demand(n *registry.Node, retry bool) error
}

// A Lifecycle defines what a read finds missing, and looks after what runs create.
type Lifecycle interface {
	Piece(scope string) (*registry.Piece, error)
	AddMember(*registry.Family, *registry.Site)
	// BeginRun and EndRun are called for a node that has children.
	BeginRun(*registry.Node)
	EndRun(*registry.Node, Ending)
	// CheckAssumption is told whether all that n has seen so far is shown by digests.
	CheckAssumption(n *registry.Node, proven bool)
	// Reconcile follows each frame, with the pieces that it has spawned.
	Reconcile(scopes ...string)
}

// An Ending is how a run ended.
type Ending uint8

// The endings of a run.
const (
	Committed Ending = iota
	Failed
	Aborted
)

// Config is how a runner deals with the program.
type Config struct {
	// Context ends when the engine closes.
	Context context.Context
	fault.Reporter
	// CheckIdempotence has each computation run twice.
	CheckIdempotence bool
}

// A Runner belongs to whoever holds the engine's turn.
type Runner struct {
	replica   *replica.Replica
	registry  *registry.Registry
	graph     *graph.Graph
	timer     *gates.Timer
	agenda    *invalidation.Agenda
	keeper    persistence.Keeper
	followers *follow.Set
	lifecycle Lifecycle
	puller    Puller
	config    Config

	stack   stack
	ctx     context.Context // of the transaction whose read is pulling
	caller  context.Context // of whoever waits for the pass
	aborted error

	// Runs and Failures count the runs of nodes so far.
	Runs, Failures uint64
}

// New returns a runner.
func New(r *replica.Replica, reg *registry.Registry, g *graph.Graph, t *gates.Timer, a *invalidation.Agenda,
	k persistence.Keeper, fs *follow.Set, l Lifecycle, p Puller, config Config,
) *Runner {
	return &Runner{
		replica: r, registry: reg, graph: g, timer: t, agenda: a, keeper: k, followers: fs,
		lifecycle: l, puller: p, config: config, ctx: config.Context,
	}
}

// Abort ends all the runs in progress without a result.
func (r *Runner) Abort(err error) {
	if r.aborted == nil {
		r.aborted = err
	}
}

// Aborted returns the reason to run nothing more, if there is one.
func (r *Runner) Aborted() error { return r.aborted }

// Poll aborts if the caller has given up or the engine is stopping. It reports whether work may go on.
func (r *Runner) Poll() bool {
	switch {
	case r.replica.Err() != nil:
		r.Abort(r.replica.Err())
	case r.config.Context.Err() != nil:
		r.Abort(context.Cause(r.config.Context))
	case r.ctx.Err() != nil:
		r.Abort(r.ctx.Err())
	case r.Busy() && r.stack.frames[0].node != nil && r.stack.frames[0].node.Out == nil: // an effect should not be made twice
	case r.caller != nil && r.caller.Err() != nil:
		r.Abort(r.caller.Err())
	}
	return r.aborted == nil
}

// Busy reports whether a run or a transaction is in progress.
func (r *Runner) Busy() bool { return r.stack.depth > 0 }

// Stopping reports whether the engine has closed or failed, so that an error
// may say nothing of the function that returned it.
func (r *Runner) Stopping() bool { return r.replica.Err() != nil || r.config.Context.Err() != nil }

// BeginPass has Poll heed the context of whoever waits for a pass.
func (r *Runner) BeginPass(caller context.Context) { r.caller = caller }

// EndPass forgets any abort, and lets go of the frames that a deep pull needed.
func (r *Runner) EndPass() {
	const kept = 32
	if r.caller, r.aborted = nil, nil; len(r.stack.frames) > kept && !r.Busy() {
		r.stack.frames = slices.Clone(r.stack.frames[:kept])
	}
}

// Spawning yields the pieces that the frames in progress have started.
func (r *Runner) Spawning(yield func(scope string) bool) {
	for _, f := range r.stack.frames[:r.stack.depth] {
		for _, scope := range f.spawned {
			if !yield(scope) {
				return
			}
		}
	}
}
