package runner

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// maxDepth stops a family that recurses without end, before memory runs out.
const maxDepth = 1 << 20

// Run runs n in a transaction of its own, and commits its result or its failure. It
// reports whether the function has asked to run again at once.
func (r *Runner) Run(n *registry.Node) (again bool) {
	f, returned := r.push(n), false
	f.before = invalidation.BeginRun(n)
	n.Runs++
	r.Runs++
	defer func() {
		if !returned {
			f.endInterrupted(recover())
		}
	}()
	if r.stack.depth > maxDepth {
		f.Fail(fmt.Errorf("%w: more than %d runs wait for each other", storage.ErrTooLarge, maxDepth))
	}
	if f.before.Taint != nil || n.Owner != nil || n.Children != nil {
		f.inherit()
	}
	v, err := n.Fn(f)
	if f.unusual && err == nil {
		err = f.planFollowers()
	}
	returned = true

	const notable = registry.Removed | registry.Failed | registry.Unproven | registry.Guessing
	if f.unusual || err != nil || n.Is(notable) || f.before.Status.Is(registry.NeverRan) || r.aborted != nil ||
		r.config.CheckIdempotence || !replica.Fits(v) || n.ShadowsSource() {
		return r.end(f, v, err)
	}
	// What end comes to for most runs.
	r.graph.Finish(n)
	if n.EndWork(); n.Out != nil {
		r.replica.Publish(n.Out.Doc, v, f.labels, &n.Key, n.Seq, false)
	}
	r.keeper.Ran(n, false)
	r.pop(f)
	return false
}

func (f *Frame) endInterrupted(recovered any) {
	if f.runner.end(f, storage.Value{}, interrupted(recovered)); recovered == nil {
		f.runner.Abort(fault.ErrGoexit) // the runs beneath end too, through no fault of theirs
	}
}

// inherit gives a run the labels of its causes and of its closure, and ends
// what the last run began.
func (f *Frame) inherit() {
	n, taint := f.node, f.before.Taint
	if f.labels = taint; n.Out == nil {
		// An effect is not told of causes that it has no clearance for.
		f.labels = taint.Without(taint.Without(n.Options.Clearance))
	}
	if n.Children != nil {
		f.unusual = true
		f.runner.lifecycle.BeginRun(n)
	}
	if n.Owner != nil {
		f.Inherit(n.Owner.Labels, n.Key)
	}
	if n.Is(registry.Removed) { // by its own cleanup
		f.Fail(fault.ErrRemoved)
	}
}

func (r *Runner) end(f *Frame, v storage.Value, err error) (again bool) {
	n, ending := f.node, Aborted
	f.unusual = true
	err = f.vet(v, err)
	void := r.aborted != nil || n.Is(registry.Removed)
	if r.lifecycle.CheckAssumption(n, err == nil && !void); n.Children != nil {
		n.Children.Labels = n.Children.Labels.Union(f.labels)
	}
	switch {
	case n.Is(registry.Removed):
		n.EndWork()
		r.graph.Unlink(n)
	case void:
		n.Runs--
		r.agenda.AbortRun(n, f.before)
	default:
		ending = r.conclude(f, v, err)
	}
	if n.Children != nil {
		r.lifecycle.EndRun(n, ending)
	}
	spawned, again := f.spawned, f.again && ending == Committed
	f.reportReentry(err)
	r.pop(f)
	r.lifecycle.Reconcile(spawned...)
	if ending == Committed && r.config.CheckIdempotence && n.Out != nil && n.Children == nil && !n.Is(registry.Stale|registry.Guessing|registry.Removed) {
		r.verify(n)
	}
	return again
}

// vet returns why what a function gave is no result, or nil.
func (f *Frame) vet(v storage.Value, err error) error {
	r, n := f.runner, f.node
	if f.ctx != nil && f.ctx.Err() != nil || r.replica.Err() != nil {
		r.Poll() // whatever the function made of that is no result
	}
	if n.Out != nil {
		r.replica.Fill(n.Out.Doc)
	}
	switch {
	case n.ShadowsSource():
		return fmt.Errorf("%w: its id is also that of source data, which stays as it is; "+
			"rename the node, or delete the data before defining it", fault.ErrDerived)
	case f.stop != nil:
		return fault.Vet(f.stop)
	case err == nil && !replica.Fits(v):
		return replica.TooLarge(n.Key, v)
	}
	return fault.Vet(err)
}

// conclude commits the result of a run, or its failure.
func (r *Runner) conclude(f *Frame, v storage.Value, err error) (ending Ending) {
	n, guess := f.node, f.node.Guess()
	if guess != nil && guess.Runs > 0 {
		r.graph.Accumulate(n)
		f.unproven = f.unproven || n.Is(registry.Unproven)
	} else {
		r.graph.Finish(n)
	}
	was := n.Status()
	n.EndWork()
	n.SetUnproven(f.unproven)
	r.timer.Forget(n)
	out := registry.Outcome{Labels: f.labels}
	if err == nil {
		out = f.commitResult(v)
	} else if ending, out.Failure = Failed, f.failureOf(err); len(f.spawned) > 0 {
		f.plan = nil
		f.writes.KeepSystem() // its pieces stay, or it could never wait for one or learn why one fails
		f.commit()
	}
	if guess != nil {
		guess.Before |= f.before.Status
		f.revise(out)
	} else if r.Publish(n, out); !n.Is(registry.Removed) { // by the error handler
		flipped := (n.Status() ^ was).Is(registry.Failed | registry.Unproven)
		r.keeper.Ran(n, flipped || n.Children != nil || err != nil && n.Options.Fresh)
	}
	if f.again && err == nil {
		r.agenda.Invalidate(n)
	} else if f.lagging && guess == nil && !n.Is(registry.Removed) {
		r.agenda.Lag(n)
	}
	return ending
}

// verify runs a computation once more, and reports it if that would change
// anything. Nothing of the second run is kept.
func (r *Runner) verify(n *registry.Node) {
	f := r.push(n)
	f.unusual, f.shadow, f.quick = true, true, false
	invalidation.BeginCheck(n)
	var v storage.Value
	var err error
	defer func() {
		if !f.returned {
			err = interrupted(recover())
		}
		n.EndWork()
		if err == nil && !v.Equal(n.Out.Doc.Value) {
			err = errors.New("gives another result")
		}
		for d, after := range f.writes.Outcomes(nil) {
			if err == nil && !after.Value.Equal(d.Value) {
				err = fmt.Errorf("changes %s", d.Key)
			}
		}
		labels := f.labels
		if r.pop(f); err != nil && r.aborted == nil {
			r.config.Report(n.Key, fmt.Errorf("%w: a second run: %w", fault.ErrNotIdempotent, err), labels)
		}
	}()
	v, err = n.Fn(f)
	f.returned = true
}
