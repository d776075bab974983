package runner

import (
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/fault"
	"github.com/tarn-go/tarn/internal/label"
	"github.com/tarn-go/tarn/internal/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// maxDepth stops a family that recurses without end, before memory runs out.
const maxDepth = 1 << 20

// Run runs n in a transaction of its own, and commits its result or its failure.
func (r *Runner) Run(n *registry.Node) { r.run(n, false) }

func (r *Runner) runTimed(n *registry.Node) {
	timed, start, excused := gates.Timed(n), time.Now(), r.excused()
	if r.Observer == nil {
		r.run(n, true)
	} else {
		r.Observer.Run(n, func() { r.run(n, true) })
	}
	if timed && r.aborted == nil {
		gates.Ran(n, start.Add(r.excused()-excused))
	}
}

// excused returns the total time that does not make an effect a slow one: that of
// the computations which it pulls, and of breakpoints.
func (r *Runner) excused() time.Duration {
	if r.Observer == nil {
		return r.pulling
	}
	return r.pulling + r.Observer.Paused()
}

// pullFor brings n up to date for the run of reader.
func (r *Runner) pullFor(reader, n *registry.Node) (current bool) {
	if reader.Out != nil || r.Agenda.Current(n) {
		return r.Puller.Pull(n)
	}
	start, excused := time.Now(), r.excused()
	current = r.Puller.Pull(n)
	r.pulling += time.Since(start) - (r.excused() - excused)
	return current
}

// An attempt is how a run began and what its function gave.
type attempt struct {
	was   registry.Flags
	taint *label.Set
	value storage.Value
	err   error
}

func (r *Runner) run(n *registry.Node, timed bool) {
	if !timed && (r.Observer != nil || gates.Timed(n)) {
		r.runTimed(n)
		return
	}
	// The node is clean from here on, so that a change to something that it
	// has already read makes it invalid again.
	a := attempt{was: n.Flags, taint: n.Taint}
	n.Runs++
	r.Runs++
	f, returned := r.enter(n, registry.Stale), false
	defer func() {
		if !returned {
			r.endInterrupted(f, &a, recover())
		}
	}()
	if f.depth > maxDepth {
		f.Fail(fmt.Errorf("%w: more than %d runs wait for each other", storage.ErrTooLarge, maxDepth))
	}
	if n.Taint != nil || n.Owner != nil || n.Brood != nil {
		r.inherit(f)
	}
	v, err := n.Fn()
	returned = true

	const notable = registry.Removed | registry.Failed | registry.Unproven | registry.Vouched
	if f.unusual || err != nil || n.Is(notable) || a.was&registry.NeverRan != 0 || r.aborted != nil ||
		r.config.CheckIdempotence || !replica.Fits(v) {
		a.value, a.err = v, err
		r.end(f, &a)
		return
	}
	// What end comes to for most runs.
	r.Graph.Finish(n)
	if n.Flags &^= registry.Running; n.Out != nil {
		r.Replica.Publish(n.Out.Doc, v, f.labels, &n.Key, n.Seq, false)
	}
	r.Keeper.Ran(n, false)
	r.pop(f)
}

func (r *Runner) endInterrupted(f *Frame, a *attempt, recovered any) {
	a.err = interrupted(recovered)
	if r.end(f, a); recovered == nil {
		r.Abort(fault.ErrGoexit) // the runs beneath end too, through no fault of theirs
	}
}

// inherit gives a run the labels of its causes and of its closure, and ends
// what the last run began.
func (r *Runner) inherit(f *Frame) {
	n := f.node
	if f.labels, n.Taint = n.Taint, nil; n.Out == nil {
		// An effect is not told of causes that it has no clearance for.
		f.labels = f.labels.Without(f.labels.Without(n.Options.Clearance))
	}
	if n.Brood != nil {
		r.disown(f)
	}
	if n.Owner != nil {
		if err := f.admit(n.Owner.Labels, n.Key); err != nil {
			f.Fail(err)
		}
	}
	if n.Is(registry.Removed) { // by its own cleanup
		f.Fail(fault.ErrRemoved)
	}
}

func (r *Runner) end(f *Frame, a *attempt) {
	n := f.node
	if f.unusual = true; f.stop != nil {
		a.err = f.stop
	}
	a.err = fault.Vet(a.err)
	if f.ctx != nil && f.ctx.Err() != nil || r.Replica.Err() != nil {
		r.Poll() // whatever the function made of that is no result
	}
	if a.err == nil && !replica.Fits(a.value) {
		a.err = replica.TooLarge(n.Key, a.value)
	}
	if n.Out != nil {
		r.Replica.Fill(n.Out.Doc)
	}
	if n.Trespasses() {
		a.err = fmt.Errorf("%w: its id is also that of source data, which stays as it is; "+
			"rename the node, or delete the data before defining it", fault.ErrDerived)
	}
	if a.err == nil && r.aborted == nil && !n.Is(registry.Removed) {
		r.review(n)
	} else if n.Is(registry.Vouched) {
		r.disavow(n)
	}
	r.unvouch(n)
	committed := false
	switch {
	case n.Is(registry.Removed):
		n.Flags &^= registry.Running
		r.Graph.Unlink(n)
		r.keepBrood(f)
		r.dismiss(n.Brood, n.Is(registry.Deleted))
	case r.aborted != nil:
		n.Flags = n.Flags&^registry.Running | a.was&registry.NeverRan | registry.Invalid
		n.Runs--
		n.Taint = n.Taint.Union(a.taint)
		r.keepBrood(f)
		r.Agenda.Schedule(n)
	default:
		committed = r.conclude(f, a)
	}
	spawned := f.spawned
	r.pop(f)
	r.reconcile(spawned...)
	if committed && r.config.CheckIdempotence && n.Out != nil && n.Brood == nil && !n.Is(registry.Stale|registry.Removed) {
		r.verify(n)
	}
}

// conclude commits the result of a run, and reports that it did, or else
// records its failure.
func (r *Runner) conclude(f *Frame, a *attempt) bool {
	n := f.node
	r.Graph.Finish(n)
	before := n.Flags & (registry.Failed | registry.Unproven)
	if n.Flags &^= registry.Running | registry.Unproven; f.unproven {
		n.Flags |= registry.Unproven
	}
	if n.Gate != nil {
		r.Timer.Forget(n)
	}
	if a.err == nil {
		r.commit(f, a.value)
		r.settleBrood(f)
	} else {
		stranded := r.failBrood(f)
		r.fail(f, a.err)
		for _, child := range stranded {
			if !child.Is(registry.Removed) {
				r.strand(child)
			}
		}
	}
	if n.Is(registry.Removed) { // by a cleanup, or by the error handler
		return false
	}
	r.Keeper.Ran(n, n.Flags&(registry.Failed|registry.Unproven) != before || n.Brood != nil || f.previous != nil ||
		n.Failure != nil && n.Options.Fresh)
	if f.again && a.err == nil {
		n.Flags |= registry.Again
		r.Agenda.Invalidate(n)
	} else if f.lagging {
		r.Lag(n)
	}
	return a.err == nil
}

// Lag leaves n suspect: it rests on the last value of a gated node.
func (r *Runner) Lag(n *registry.Node) {
	n.Flags |= registry.Suspect | registry.Lagging
	r.Agenda.Doubt(n)
}

func (r *Runner) commit(f *Frame, v storage.Value) {
	n := f.node
	recovered := n.Is(registry.Failed)
	n.Flags &^= registry.Failed
	if n.Failure = nil; n.Gate != nil {
		n.Gate.Failures = 0
	}
	if r.Replica.Fed() && f.writesSources() {
		f.stake()
	}
	r.Replica.Commit(&f.writes, f.labels, n.Seq, "")
	if n.Out == nil {
		return
	}
	d, labels := n.Out.Doc, f.labels
	if f.keepsOutput {
		labels = labels.Union(d.Labels)
	}
	r.Replica.Publish(d, v, labels.Union(f.tagged).Without(f.untagged), &n.Key, n.Seq, recovered)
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

// fail makes err the state of the frame's node. Its outputs keep their values,
// but nobody is shown them.
func (r *Runner) fail(f *Frame, err error) {
	n, old := f.node, f.node.Failure
	failure := f.cause
	if failure == nil || failure.Err != err { //nolint:errorlint // the very error, passed on untouched
		failure = &registry.Failure{Origin: n, Labels: f.labels, Pending: errors.Is(err, fault.ErrPending)}
		failure.Err = r.config.Wrap(n.Key, err)
	}
	changed := old == nil || old.Err.Error() != failure.Err.Error()
	if !changed && old.Origin == failure.Origin && old.Labels.Equal(failure.Labels) {
		failure = old // which the nodes downstream share
	}
	n.Failure = failure
	n.Flags |= registry.Failed
	for site := range n.Outputs() {
		r.restate(n, site.Doc, f.labels, changed)
	}
	if failure.Pending {
		return
	}
	r.Failures++
	if failure.Origin == n && fault.IsTransient(err) {
		r.Timer.Retry(n)
	}
	// A cycle has been reported already.
	if changed && standing(n) && !n.Options.Anonymous && !errors.Is(err, fault.ErrNotSettling) {
		r.Report(n.Key, failure.Err, f.labels)
	}
}

// standing reports whether n is live whether or not anybody reads it.
func standing(n *registry.Node) bool {
	return n.Out == nil || n.Options.Eager || len(n.Options.Envelopes) > 0
}

// verify runs a computation once more, and reports it if that would change
// anything. Nothing of the second run is kept.
func (r *Runner) verify(n *registry.Node) {
	f := r.push(n)
	f.unusual, f.shadow, f.quick = true, true, false
	n.Flags |= registry.Checking
	var v storage.Value
	var err error
	defer func() {
		if !f.returned {
			err = interrupted(recover())
		}
		n.Flags &^= registry.Checking
		if err == nil && !v.Equal(n.Out.Doc.Value) {
			err = errors.New("gives another result")
		}
		f.writes.Written(func(d *replica.Doc, v storage.Value) {
			if err == nil && !v.Equal(d.Value) {
				err = fmt.Errorf("changes %s", d.Key)
			}
		})
		labels := f.labels
		if r.pop(f); err != nil && r.aborted == nil {
			r.Report(n.Key, fmt.Errorf("%w: a second run: %w", fault.ErrNotIdempotent, err), labels)
		}
	}()
	v, err = n.Fn()
	f.returned = true
}
