package runner

import (
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// While a cycle is being solved, the runs of its members publish nothing. Each leaves
// a guess, which the others read. So nobody else, and no crash, meets a step of it.

// guess returns the outcome so far of w, for another member of its cycle.
func (f *Frame) guess(w *registry.Node) (storage.Value, error) {
	g := w.Guess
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
	g := f.node.Guess
	out.Labels = out.Labels.Union(g.Labels) // every round has had its say in the result
	if out.Failure != g.Failure || !out.Value.Equal(g.Value) || !out.Labels.Equal(g.Labels) {
		for _, reader := range g.Readers {
			if reader.Guess != nil {
				reader.Guess.Behind = true
			}
		}
		g.Readers = nil
	}
	g.Outcome, g.Lagging = out, g.Lagging || f.lagging
	g.Runs++
}

// PublishGuesses makes the guesses of a cycle its results.
func (r *Runner) PublishGuesses(members []*registry.Node) {
	for _, n := range members {
		if out := n.Guess.Outcome; !n.Is(registry.Removed) {
			if out.Failure != nil {
				out.Failure.Solved = true
			}
			r.publish(n, out)
		}
	}
	for _, n := range members {
		lagging := n.Guess.Lagging
		if n.Guess, n.Flags = nil, n.Flags&^registry.Guessing; n.Is(registry.Removed) {
			continue
		}
		if r.Keeper.Ran(n, true); lagging {
			r.Lag(n)
		} else if n.Is(registry.Stale) {
			r.Agenda.Doubt(n) // those who read its guess have not heard
		}
	}
}

// FailGuesses gives all the members of a cycle one failure, which begins at head.
func (r *Runner) FailGuesses(head *registry.Node, members []*registry.Node, err error) {
	failure := &registry.Failure{Err: r.config.Wrap(head.Key, err), Cause: err, Origin: head, ID: err.Error()}
	for _, n := range members {
		failure.Labels = failure.Labels.Union(n.Guess.Labels)
	}
	for _, n := range members {
		n.Flags &^= registry.Stale
		n.Guess.Outcome = registry.Outcome{Labels: failure.Labels, Failure: failure}
	}
	if head.Failure == nil || head.Failure.ID != failure.ID {
		defer r.Report(head.Key, err, failure.Labels)
	}
	r.PublishGuesses(members)
}

// DropGuesses leaves the members of a cycle to run again.
func (r *Runner) DropGuesses(members []*registry.Node) {
	for _, n := range members {
		if n.Guess.NeverRan {
			n.Flags |= registry.NeverRan
		}
		n.Taint = n.Taint.Union(n.Guess.Labels)
		if n.Guess, n.Flags = nil, n.Flags&^registry.Guessing|registry.Invalid; !n.Is(registry.Removed) {
			r.Agenda.Schedule(n)
			r.Keeper.Rewired(n)
		}
	}
}

// noteRecursion prepares for the first definition whose cycles are solved from zero.
// From then on each run is doubted as it begins, so that whatever it reads
// downstream of itself is seen to lead back to it.
func (r *Runner) noteRecursion(o *registry.Options) {
	if o.Rounds > 0 && !r.Registry.Recursive {
		r.Registry.Recursive = true
		for n := range r.Running {
			r.Agenda.Doubt(n)
		}
	}
}
