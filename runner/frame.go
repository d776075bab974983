package runner

import (
	"context"
	"errors"
	"fmt"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A Frame is a run or a transaction in progress. Frames are used again, so the
// program holds only a [Handle].
type Frame struct {
	runner *Runner
	node   *registry.Node // nil in a transaction
	run    graph.RunID
	before invalidation.Before
	handle *Handle
	labels *label.Set

	// quick says that reads are tracked, and that nothing has been written.
	quick    bool
	returned bool
	// unusual says that some field of rare is set.
	unusual bool

	below *Frame

	writes replica.Tx
	rare
}

// rare holds what most runs never touch, and so need not clear.
type rare struct {
	access *Access // of a transaction
	stop   error   // why the function is being unwound
	// cause is the last failure of another node that a read met.
	cause *registry.Failure

	lagging   bool // a read took the last value of a gated node
	unproven  bool
	asking    bool // a pending read is an answer, not a reason to stop
	again     bool
	reentered bool // the function has made a blocking call
	shadow    bool // the run only checks the one before

	keepsOutput      bool
	tagged, untagged *label.Set // on the output

	ctx    context.Context
	cancel func()

	plan    follow.Plan // for its writes
	spawned []string
	begun   []*registry.Node // pending work that a transaction has started
	relied  []record.Span    // only with a feed
}

// unwinding is the panic that ends a function which cannot go on.
type unwinding struct{ err error }

func (u unwinding) Error() string { return "tarn: the transaction cannot go on: " + u.err.Error() }

// Fail ends the frame's function with err. Recovering changes nothing.
func (f *Frame) Fail(err error) {
	if f.stop == nil {
		f.stop, f.unusual, f.quick = err, true, false
	}
	panic(unwinding{f.stop})
}

// Must is Fail, unless err is nil.
func (f *Frame) Must(err error) {
	if err != nil {
		f.Fail(err)
	}
}

// Check fails the function if it should already have ended.
func (f *Frame) Check() {
	f.Must(f.stop)
	f.Must(f.runner.aborted)
}

// interrupted returns the error of a function that did not return.
func interrupted(recovered any) error {
	switch v := recovered.(type) {
	case nil:
		return fault.ErrGoexit
	case unwinding:
		return v.err
	}
	return fault.Recovered(recovered)
}

// Again has the node run once more as soon as this run has committed.
func (f *Frame) Again() {
	if f.node == nil {
		f.Fail(fmt.Errorf("tarn: Again outside the run of a node: %w", errors.ErrUnsupported))
	}
	f.again, f.unusual = true, true
}

// Node returns the node that is running, or nil in a transaction.
func (f *Frame) Node() *registry.Node { return f.node }

// Access returns the terms of a transaction, or nil in a run.
func (f *Frame) Access() *Access { return f.access }

// Labels returns the labels of all that the frame has seen.
func (f *Frame) Labels() *label.Set { return f.labels }

// Causes returns the addresses whose changes called for the run.
func (f *Frame) Causes() []storage.Address {
	switch {
	case f.node != nil:
		return invalidation.Causes(f.node, f.node.Runs)
	case f.access.Stream != "":
		return []storage.Address{f.access.Stream.Address()}
	}
	return nil
}

// Context returns a context that ends when the caller gives up or the engine
// closes.
func (f *Frame) Context() context.Context {
	if f.ctx != nil {
		return f.ctx
	}
	r := f.runner
	if f.ctx, f.unusual = r.ctx, true; r.ctx != r.config.Context {
		ctx, cancel := context.WithCancel(r.ctx)
		stop := context.AfterFunc(r.config.Context, cancel)
		f.ctx, f.cancel = ctx, func() { stop(); cancel() }
	}
	return f.ctx
}

// OnCleanup has fn called before the node's next run, and when it is removed.
func (f *Frame) OnCleanup(fn func()) {
	if f.node == nil {
		f.Fail(fmt.Errorf("tarn: OnCleanup outside the run of a node: %w", errors.ErrUnsupported))
	}
	o := f.Owner()
	o.Cleanups = append(o.Cleanups, fn)
}

// Owner returns the owner of what the run creates.
func (f *Frame) Owner() *registry.Owner {
	if f.Check(); f.shadow {
		f.Fail(fault.ErrNotIdempotent)
	}
	n := f.node
	if f.unusual = true; n.Children == nil {
		n.OwnChildren().Previous = new(registry.Owner)
	}
	n.Children.Labels = n.Children.Labels.Union(f.labels)
	return n.Children
}

// KeepOutput says that the run's result is the previous one, whose labels it
// therefore keeps.
func (f *Frame) KeepOutput() { f.keepsOutput, f.unusual = true, true }

// Output returns the last result of the running computation, without reading it.
func (f *Frame) Output() storage.Value {
	d := f.node.Out.Doc
	if f.runner.replica.Fill(d); d.Writer == nil {
		return storage.Value{}
	}
	return d.Value
}

// Reentered notes that a blocking call from inside the turn has been refused.
func (r *Runner) Reentered() {
	if f := r.stack.innermost(); f != nil {
		f.reentered, f.unusual = true, true
	} else {
		r.config.Handle(fault.ErrReentrant)
	}
}

// reportReentry reports a refused call, unless the function has failed with it.
func (f *Frame) reportReentry(outcome error) {
	if !f.reentered || errors.Is(outcome, fault.ErrReentrant) {
		return
	}
	switch r := f.runner; {
	case f.node != nil:
		r.config.Report(f.node.Key, fault.ErrReentrant, nil)
	case f.access.Stream != "":
		r.config.Report(f.access.Stream, fault.ErrReentrant, nil)
	default:
		r.config.Handle(fault.ErrReentrant)
	}
}
