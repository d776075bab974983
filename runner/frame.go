package runner

import (
	"context"
	"errors"
	"fmt"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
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
	handle *Handle
	labels *label.Set

	// quick says that reads are tracked, and that nothing has been written.
	quick    bool
	returned bool
	// unusual says that some field of rare is set.
	unusual bool

	below, above *Frame
	depth        int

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

	previous *registry.Owner // what the node's last run created
	spawned  []string
	begun    []*registry.Node // pending work that a transaction has started
	relied   []record.Span    // only with a feed
}

// A Handle is the program's hold on a frame. It works only while its function
// is the one that is executing.
type Handle struct{ frame *Frame }

// Attach points h at the frame that has just begun.
func (r *Runner) Attach(h *Handle) { h.frame, r.top.handle = r.top, h }

// A Holder is a Handle, or a public type that embeds one under an unexported name.
type Holder interface{ held() *Handle }

func (h *Handle) held() *Handle { return h }

// Of returns the frame of a holder, or panics.
func Of(h Holder) *Frame { return FrameOf(h.held()) }

// FrameOf returns the frame of a handle, or panics.
func FrameOf(h *Handle) *Frame {
	if h.frame == nil {
		panic("tarn: Tx used after its function returned, or from inside another node's function")
	}
	return h.frame
}

// enter has n begin its reads anew, with some flags cleared.
func (r *Runner) enter(n *registry.Node, cleared registry.Flags) *Frame {
	if n.Is(registry.Muted) {
		graph.Unmute(n)
	}
	n.Flags, n.Cursor = n.Flags&^(cleared|registry.Lagging)|registry.Running, 0
	return r.push(n)
}

func (r *Runner) push(n *registry.Node) *Frame {
	below := r.top
	f := below.above
	if f == nil {
		f = &Frame{runner: r, below: below, depth: below.depth + 1}
		below.above = f
	}
	if below.handle != nil {
		below.handle.frame = nil
	}
	r.runID = r.runID.Next()
	r.top, f.node, f.run, f.quick, f.returned = f, n, r.runID, n != nil, false
	return f
}

func (r *Runner) pop(f *Frame) {
	if f.handle != nil {
		f.handle.frame, f.handle = nil, nil
	}
	if f.unusual {
		if f.cancel != nil {
			f.cancel()
		}
		f.writes.Discard()
		f.rare, f.unusual = rare{}, false
	}
	f.node, f.labels, r.top = nil, nil, f.below
	if h := f.below.handle; h != nil {
		h.frame = f.below
	}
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

// Check fails the function if it should already have ended.
func (f *Frame) Check() {
	if f.stop != nil {
		f.Fail(f.stop)
	}
	if err := f.runner.aborted; err != nil {
		f.Fail(err)
	}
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

// recoverUnwinding takes what recover returned in a frame that calls none of the
// program's functions. Any panic but its own is a fault of the engine's.
func (f *Frame) recoverUnwinding(recovered any) {
	if recovered != nil && f.stop == nil {
		panic(recovered)
	}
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
	brood := f.Brood()
	brood.Cleanups = append(brood.Cleanups, fn)
}

// Brood returns the owner of what the run creates.
func (f *Frame) Brood() *registry.Owner {
	if f.Check(); f.shadow {
		f.Fail(fault.ErrNotIdempotent)
	}
	f.unusual = true
	brood := f.node.Nest()
	brood.Labels = brood.Labels.Union(f.labels)
	return brood
}

// KeepOutput says that the run's result is the previous one, whose labels it
// therefore keeps.
func (f *Frame) KeepOutput() { f.keepsOutput, f.unusual = true, true }

// Output returns the last result of the running computation, without reading it.
func (f *Frame) Output() storage.Value {
	d := f.node.Out.Doc
	if f.runner.Replica.Fill(d); d.Writer == nil {
		return storage.Value{}
	}
	return d.Value
}

// Reentered notes that a blocking call from inside the turn has been refused.
func (r *Runner) Reentered() {
	if r.Busy() {
		r.top.reentered, r.top.unusual = true, true
	} else {
		r.config.Report(fault.ErrReentrant)
	}
}

// reportReentry reports a refused call, unless the function has failed with it.
func (f *Frame) reportReentry(outcome error) {
	if !f.reentered || errors.Is(outcome, fault.ErrReentrant) {
		return
	}
	switch r := f.runner; {
	case f.node != nil:
		r.Report(f.node.Key, fault.ErrReentrant, nil)
	case f.access.Stream != "":
		r.Report(f.access.Stream, fault.ErrReentrant, nil)
	default:
		r.config.Report(fault.ErrReentrant)
	}
}
