package settle

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
)

// A cycle through a node that has Rounds is solved from zero, so that its result does not
// depend on its history. It is found as the pull comes round to a node that is on its
// path: all that lies between becomes a member. Members read each other's guesses, which
// start out absent. When the pull is back at the lowest member, the head, those who read
// a guess that has since changed run again, until none is left.
//
// A cycle that is only checked, with no run on it, has had no change and stays as it is.
// Cycles that turn out to overlap become one, as in a path-based search for components.

// A head is where a cycle that is being solved begins.
type head struct {
	depth int // on the path
	first int // in the members
}

// reenter is called when the top of the path reads w, which is being worked on.
func (s *Settler) reenter(w *registry.Node) {
	if !s.registry.Recursive || len(s.path) == 0 {
		return
	}
	h, known := head{min(int(w.Depth), len(s.path)), len(s.members)}, len(s.members)
	for len(s.heads) > 0 {
		top := s.heads[len(s.heads)-1]
		if w.Guess() == nil && top.depth < h.depth {
			break
		}
		s.heads, h.first = s.heads[:len(s.heads)-1], top.first
		if w.Guess() != nil && top.first <= w.Guess().Index {
			h = top
			break
		}
		known = top.first
	}
	entered, recursive := func(n *registry.Node) bool { return n.Entered }, func(n *registry.Node) bool { return n.Options.Rounds > 0 }
	if cycle := s.path[h.depth:]; h.first == len(s.members) && (!slices.ContainsFunc(cycle, entered) || !slices.ContainsFunc(cycle, recursive)) {
		s.checked = append(s.checked, w)
		return
	}
	s.heads = append(s.heads, h)
	for i := len(s.path) - 1; i >= h.depth; i-- {
		switch n := s.path[i]; {
		case n.Guess() != nil && n.Guess().Index < known:
			return // and so are all below it
		case n.Guess() == nil && n.Out != nil:
			s.join(n)
		}
	}
}

// expectCycles is called before a run of n, so that whatever it reads downstream of itself
// is seen to lead back to it. So is what has been checked against a node further up the path.
func (s *Settler) expectCycles(n *registry.Node) {
	if s.agenda.Doubt(n); n.Guess() != nil {
		n.Guess().Behind = false
	}
	if n.Guess() == nil || n.Guess().Runs == 0 {
		n.Deletions = s.registry.Deletions
	}
	for _, w := range s.checked {
		if w.Is(registry.Busy) {
			s.agenda.Doubt(w)
		}
	}
	s.checked = nil
}

func (s *Settler) join(n *registry.Node) {
	n.SetGuess(&registry.Guess{Index: len(s.members), Behind: !n.Entered})
	if s.members = append(s.members, n); !n.Entered {
		s.agenda.Invalidate(n) // its last result is what must not be used
	}
}

// isHead reports whether the top of the path is where the innermost cycle begins.
func (s *Settler) isHead() bool {
	return len(s.heads) > 0 && s.heads[len(s.heads)-1].depth == len(s.path)-1
}

// solve brings the cycle that begins at the top of the path to its end, unless it turns out to be part
// of one that begins lower. Its sweeps go to and fro, since values may have to travel
// either way.
func (s *Settler) solve() {
	first := s.heads[len(s.heads)-1].first
	for sweep, busy := 0, true; busy; sweep++ {
		members := slices.Clone(s.members[first:])
		if busy = false; sweep%2 == 0 {
			slices.Reverse(members)
		}
		limit := rounds(members)
		for _, m := range members {
			if m.Is(registry.Removed) || !m.Guess().Behind && !m.Is(registry.Invalid) {
				continue
			}
			if !s.runner.Poll() {
				s.dropGuesses(s.takeCycle())
				return
			}
			if m.Guess().Runs >= limit {
				s.failGuesses(s.takeCycle(), limit)
				return
			}
			s.push(m)
			m.Entered = true
			s.expectCycles(m)
			s.runWatched(m)
			s.pop()
			if s.relieve(); !s.isHead() {
				return
			}
			busy = true
		}
	}
	// What the guesses have from a node that has gone meanwhile would keep itself alive.
	outlived := func(m *registry.Node) bool { return m.Guess().Runs > 0 && m.Deletions != s.registry.Deletions }
	if members := s.takeCycle(); slices.ContainsFunc(members, outlived) {
		s.dropGuesses(members)
	} else {
		s.publishGuesses(members)
	}
}

// rounds returns the least that any member allows.
func rounds(members []*registry.Node) int {
	least := math.MaxInt
	for _, m := range members {
		if m.Options.Rounds > 0 {
			least = min(least, m.Options.Rounds)
		}
	}
	if least == math.MaxInt { // the one that had them is defined anew
		return maxRuns
	}
	return least
}

// takeCycle returns the members of the innermost cycle, which is then no longer being solved.
func (s *Settler) takeCycle() []*registry.Node {
	first := s.heads[len(s.heads)-1].first
	members := slices.Clone(s.members[first:])
	if s.heads, s.members = s.heads[:len(s.heads)-1], slices.Delete(s.members, first, len(s.members)); first == 0 {
		s.members = nil
	}
	return members
}

// publishGuesses makes the guesses of a cycle its results.
func (s *Settler) publishGuesses(members []*registry.Node) {
	for _, n := range members {
		if out := n.Guess().Outcome; !n.Is(registry.Removed) {
			if out.Failure != nil {
				out.Failure.Solved = true
			}
			s.runner.Publish(n, out)
		}
	}
	for _, n := range members {
		lagging := n.Guess().Lagging
		if n.SetGuess(nil); n.Is(registry.Removed) {
			continue
		}
		if s.keeper.Ran(n, true); lagging {
			s.agenda.Lag(n)
		} else if n.Is(registry.Stale) {
			s.agenda.Doubt(n) // those who read its guess have not heard
		}
	}
}

// failGuesses gives all the members of a cycle one failure.
func (s *Settler) failGuesses(members []*registry.Node, rounds int) {
	slices.SortFunc(members, func(a, b *registry.Node) int { return cmp.Compare(a.Key, b.Key) })
	origin, err := members[0], fmt.Errorf("%w after %d rounds", notSettling(members), rounds)
	failure := &registry.Failure{Err: s.reporter.Wrap(origin.Key, err), Cause: err, Origin: origin, ID: err.Error()}
	for _, n := range members {
		failure.Labels = failure.Labels.Union(n.Guess().Labels)
	}
	for _, n := range members {
		invalidation.Trust(n)
		n.Guess().Outcome = registry.Outcome{Labels: failure.Labels, Failure: failure}
	}
	if origin.Failure() == nil || origin.Failure().ID != failure.ID {
		defer s.reporter.Report(origin.Key, err, failure.Labels)
	}
	s.publishGuesses(members)
}

// dropGuesses leaves the members of a cycle to run again.
func (s *Settler) dropGuesses(members []*registry.Node) {
	for _, n := range members {
		before := invalidation.Before{Status: n.Guess().Before, Taint: n.Guess().Labels}
		n.SetGuess(nil)
		if s.agenda.AbortRun(n, before); !n.Is(registry.Removed) {
			s.keeper.Rewired(n)
		}
	}
}
