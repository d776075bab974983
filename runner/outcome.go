package runner

import (
	"crypto/rand"
	"errors"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// commit applies the writes of a run.
func (f *Frame) commit() {
	r := f.runner
	// Peers take pieces and materialized data as they come, so those must rest on what is current.
	if r.replica.Fed() && (len(f.spawned) > 0 || !f.writes.Empty() && graph.Materializes(f.node)) {
		f.relyOnSources()
	}
	r.replica.Commit(&f.writes, f.labels, f.node.Seq, "")
	f.plan.Apply()
}

// commitResult is commit for a run that has succeeded, and returns its outcome.
func (f *Frame) commitResult(v storage.Value) registry.Outcome {
	f.commit()
	labels := f.labels
	if f.keepsOutput {
		labels = labels.Union(f.node.Out.Doc.Labels)
	}
	return registry.Outcome{Value: v, Labels: labels.Union(f.tagged).Without(f.untagged)}
}

// failureOf returns the failure of a run that has ended with err. That is the one which
// the node has already, if no reader could tell the two apart.
func (f *Frame) failureOf(err error) *registry.Failure {
	if f.cause != nil && f.cause.Err == err { //nolint:errorlint // the very error, passed on untouched
		return f.cause
	}
	n, old := f.node, f.node.Failure()
	if n.Guess() != nil && n.Guess().Failure != nil {
		old = n.Guess().Failure
	}
	failure := &registry.Failure{
		Err: f.runner.config.Wrap(n.Key, err), Cause: err, Origin: n, Labels: f.labels, Pending: errors.Is(err, fault.ErrPending),
	}
	switch {
	case old != nil && f.repeats(old, failure):
		if old.Retried = false; old.Origin == n && old.Labels.Equal(f.labels) {
			return old // which the nodes downstream share
		}
		failure.ID = old.ID
	case !failure.Pending: // whose error nobody is shown
		failure.ID = rand.Text()
	}
	return failure
}

// repeats reports whether a failure is the old one again. A plain error is known
// by its text only if the inputs were the same, or around a cycle, which has to end.
func (f *Frame) repeats(old, failure *registry.Failure) bool {
	if old.Pending != failure.Pending || old.Err.Error() != failure.Err.Error() {
		return false
	}
	n := f.node
	byText := n.Cyclic || n.Is(registry.Guessing) || old.Retried && len(f.Causes()) == 0
	return failure.Pending || fault.Alike(old.Cause, failure.Cause, byText)
}

// Publish makes an outcome the state of n, and tells its readers.
func (r *Runner) Publish(n *registry.Node, out registry.Outcome) {
	if out.Failure != nil {
		r.fail(n, out.Failure, out.Labels)
		return
	}
	recovered := n.Is(registry.Failed)
	if n.Recover(); n.Gate != nil {
		n.Gate.Failures = 0
	}
	if n.Out == nil {
		return
	}
	r.replica.Publish(n.Out.Doc, out.Value, out.Labels, &n.Key, n.Seq, recovered)
	if recovered {
		for _, site := range n.Options.Sides {
			r.restate(n, site.Doc, nil, true)
		}
	}
}

// restate tells the readers of an output that n has failed or recovered, if that is
// news. Source data that n has not written does not become its own.
func (r *Runner) restate(n *registry.Node, d *replica.Doc, labels *label.Set, news bool) {
	if r.replica.Fill(d); d.Writer != nil || !d.Value.Exists() {
		r.replica.Publish(d, d.Value, d.Labels.Union(labels), &n.Key, n.Seq, news)
	} else if news {
		r.replica.Touch(d, n.Seq)
	}
}

// fail makes a failure the state of n. Its outputs keep their values, but nobody is
// shown them.
func (r *Runner) fail(n *registry.Node, failure *registry.Failure, labels *label.Set) {
	old := n.Failure()
	reworded := old == nil || old.Err.Error() != failure.Err.Error()
	n.Fail(failure)
	for site := range n.Outputs() {
		r.restate(n, site.Doc, labels, reworded || old.ID != failure.ID)
	}
	if failure.Pending {
		return
	}
	r.Failures++
	if failure.Origin == n && fault.IsTransient(failure.Cause) {
		r.timer.Retry(n)
	}
	// A cycle has been reported already.
	if reworded && n.Standing() && !n.Options.Anonymous && !errors.Is(failure.Err, fault.ErrNotSettling) {
		r.config.Report(n.Key, failure.Err, labels)
	}
}

// guess returns the outcome so far of w, for another member of its cycle. While that is
// being solved its members publish nothing, so nobody else, and no crash, meets a step of it.
func (f *Frame) guess(w *registry.Node) (storage.Value, error) {
	g := w.Guess()
	if last := len(g.Readers) - 1; last < 0 || g.Readers[last] != f.node {
		g.Readers = append(g.Readers, f.node)
	}
	if err := f.admit(g.Labels, w.Key); err != nil {
		return storage.Value{}, err
	}
	if g.Failure != nil {
		return storage.Value{}, f.met(w, g.Failure)
	}
	return g.Value, nil
}

// revise makes the outcome of the run its node's guess.
func (f *Frame) revise(out registry.Outcome) {
	g := f.node.Guess()
	out.Labels = out.Labels.Union(g.Labels) // every round has had its say in the result
	if out.Failure != g.Failure || !out.Value.Equal(g.Value) || !out.Labels.Equal(g.Labels) {
		for _, reader := range g.Readers {
			if reader.Guess() != nil {
				reader.Guess().Behind = true
			}
		}
		g.Readers = nil
	}
	g.Outcome, g.Lagging = out, g.Lagging || f.lagging
	g.Runs++
}
