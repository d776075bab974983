package runner

import (
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/replica"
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

	const notable = registry.Removed | registry.Failed | registry.Unproven | registry.Vouched | registry.Guessing
	if f.unusual || err != nil || n.Is(notable) || a.was&registry.NeverRan != 0 || r.aborted != nil ||
		r.config.CheckIdempotence || !replica.Fits(v) || n.Trespasses() {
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
	f.reportReentry(a.err)
	r.pop(f)
	r.reconcile(spawned...)
	if committed && r.config.CheckIdempotence && n.Out != nil && n.Brood == nil && !n.Is(registry.Stale|registry.Guessing|registry.Removed) {
		r.verify(n)
	}
}

// conclude commits the result of a run, and reports that it did, or else
// records its failure.
func (r *Runner) conclude(f *Frame, a *attempt) bool {
	n := f.node
	if n.Guess != nil && n.Guess.Runs > 0 {
		r.Graph.Accumulate(n)
		f.unproven = f.unproven || n.Is(registry.Unproven)
	} else {
		r.Graph.Finish(n)
	}
	before := n.Flags & (registry.Failed | registry.Unproven)
	if n.Flags &^= registry.Running | registry.Unproven; f.unproven {
		n.Flags |= registry.Unproven
	}
	if n.Gate != nil {
		r.Timer.Forget(n)
	}
	out := registry.Outcome{Labels: f.labels}
	var stranded []*registry.Node
	if a.err == nil {
		out = r.commit(f, a.value)
	} else {
		stranded = r.failBrood(f)
		out.Failure = r.failureOf(f, a.err)
	}
	if n.Guess != nil {
		n.Guess.NeverRan = n.Guess.NeverRan || a.was&registry.NeverRan != 0
		f.revise(out)
	} else if r.publish(n, out); !n.Is(registry.Removed) { // by the error handler
		r.Keeper.Ran(n, n.Flags&(registry.Failed|registry.Unproven) != before || n.Brood != nil || f.previous != nil ||
			n.Failure != nil && n.Options.Fresh)
	}
	if f.again && a.err == nil {
		n.Flags |= registry.Again
		r.Agenda.Invalidate(n)
	} else if f.lagging && n.Guess == nil && !n.Is(registry.Removed) {
		r.Lag(n)
	}
	// Erasing may seal a batch, so the node has to be fit for storing by now.
	if a.err == nil {
		r.settleBrood(f)
	}
	for _, child := range stranded {
		if !child.Is(registry.Removed) {
			r.strand(child)
		}
	}
	return a.err == nil && !n.Is(registry.Removed)
}

// Lag leaves n suspect: it rests on the last value of a gated node.
func (r *Runner) Lag(n *registry.Node) {
	n.Flags |= registry.Suspect | registry.Lagging
	r.Agenda.Doubt(n)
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
