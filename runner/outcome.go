package runner

import (
	"crypto/rand"
	"errors"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// commit applies the writes of a run that has succeeded, and returns its outcome.
func (r *Runner) commit(f *Frame, v storage.Value) registry.Outcome {
	n := f.node
	if r.Replica.Fed() && f.writesSources() {
		f.stake()
	}
	r.Replica.Commit(&f.writes, f.labels, n.Seq, "")
	if n.Brood != nil {
		n.Brood.Labels = n.Brood.Labels.Union(f.labels)
	}
	labels := f.labels
	if f.keepsOutput {
		labels = labels.Union(n.Out.Doc.Labels)
	}
	return registry.Outcome{Value: v, Labels: labels.Union(f.tagged).Without(f.untagged)}
}

// failureOf returns the failure of a run that has ended with err. That is the one which
// the node has already, if no reader could tell the two apart.
func (r *Runner) failureOf(f *Frame, err error) *registry.Failure {
	if f.cause != nil && f.cause.Err == err { //nolint:errorlint // the very error, passed on untouched
		return f.cause
	}
	n, old := f.node, f.node.Failure
	if n.Guess != nil && n.Guess.Failure != nil {
		old = n.Guess.Failure
	}
	failure := &registry.Failure{
		Err: r.config.Wrap(n.Key, err), Cause: err, Origin: n, Labels: f.labels, Pending: errors.Is(err, fault.ErrPending),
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
	byText := n.Is(registry.Cyclic|registry.Guessing) || old.Retried && len(f.Causes()) == 0
	return failure.Pending || fault.Alike(old.Cause, failure.Cause, byText)
}

// Retry has a failed node run again, though nothing has changed.
func (r *Runner) Retry(n *registry.Node) {
	n.Failure.Retried = true
	r.Agenda.Invalidate(n)
}

// publish makes an outcome the state of n, and tells its readers.
func (r *Runner) publish(n *registry.Node, out registry.Outcome) {
	if out.Failure != nil {
		r.fail(n, out.Failure, out.Labels)
		return
	}
	recovered := n.Is(registry.Failed)
	n.Flags &^= registry.Failed
	if n.Failure = nil; n.Gate != nil {
		n.Gate.Failures = 0
	}
	if n.Out == nil {
		return
	}
	r.Replica.Publish(n.Out.Doc, out.Value, out.Labels, &n.Key, n.Seq, recovered)
	if recovered {
		for _, site := range n.Options.Sides {
			r.restate(n, site.Doc, nil, true)
		}
	}
}

// restate tells the readers of an output that n has failed or recovered, if that is
// news. Source data that n has not written does not become its own.
func (r *Runner) restate(n *registry.Node, d *replica.Doc, labels *label.Set, news bool) {
	if r.Replica.Fill(d); d.Writer != nil || !d.Value.Exists() {
		r.Replica.Publish(d, d.Value, d.Labels.Union(labels), &n.Key, n.Seq, news)
	} else if news {
		r.Replica.Touch(d, n.Seq)
	}
}

// fail makes a failure the state of n. Its outputs keep their values, but nobody is
// shown them.
func (r *Runner) fail(n *registry.Node, failure *registry.Failure, labels *label.Set) {
	old := n.Failure
	reworded := old == nil || old.Err.Error() != failure.Err.Error()
	n.Failure = failure
	n.Flags |= registry.Failed
	for site := range n.Outputs() {
		r.restate(n, site.Doc, labels, reworded || old.ID != failure.ID)
	}
	if failure.Pending {
		return
	}
	r.Failures++
	if failure.Origin == n && fault.IsTransient(failure.Cause) {
		r.Timer.Retry(n)
	}
	// A cycle has been reported already.
	if reworded && standing(n) && !n.Options.Anonymous && !errors.Is(failure.Err, fault.ErrNotSettling) {
		r.Report(n.Key, failure.Err, labels)
	}
}
