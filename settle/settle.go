// Package settle decides what runs, and when: the pass over the live nodes that
// are stale, and the pull that brings one node up to date for its reader. It is
// part of the engine's wiring, not of tarn's API.
package settle

import (
	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// pollEvery is how many steps of a pass go by between two looks at the contexts.
const pollEvery = 16

// A Settler belongs to whoever holds the engine's turn.
type Settler struct {
	runner.Parts
	runner *runner.Runner

	// Relieve, if set, is called between runs, to keep memory within bounds. It reports
	// whether it has evicted. Widen has it do so less often.
	Relieve func() (evicted bool)
	Widen   func()
	// Carry calls fn on a new goroutine that has the turn too, and waits.
	Carry func(fn func())

	// A round is a pass, or the pull of one strict reader. Budgets are per round.
	round     uint64
	strict    bool
	unsettled error // the cycle that the round gave up on

	path                 []stop
	heads                []head           // of the cycles that are being solved, the innermost last
	members              []*registry.Node // of all those
	checked              []*registry.Node // where cycles have closed since the last run, with no run on them
	evictions, widenings uint8

	episodes []*episode
	told     []*registry.Node // the effects that have been given the error of one

	// Passes counts the passes that had anything to do.
	Passes uint64
}

// New returns the settler that pulls for r.
func New(r *runner.Runner) *Settler {
	s := &Settler{Parts: r.Parts, runner: r, round: 1}
	r.Puller = s
	s.Keeper.Unfinished = s.unfinished
	return s
}

// Pass runs, in order of rank, every node that is live, invalid and eligible.
func (s *Settler) Pass() {
	s.begin(false)
	if s.Agenda.Busy() {
		s.Passes++
		s.runner.Poll()
	}
	for steps := 1; s.runner.Aborted() == nil; steps++ {
		n := s.Agenda.Next()
		switch {
		case n != nil && s.awaited(n):
			// Readers of a cycle are to see where it ends, not its steps.
			if s.step(n); n.Is(registry.Cyclic) {
				s.Pull(n)
			}
		case n != nil:
		case s.Agenda.ColdAtRisk():
			s.Keeper.Drain()
		default:
			s.endEpisodes()
			s.Rest()
			return
		}
		if steps%pollEvery == 0 {
			s.runner.Poll()
		}
	}
	s.Rest()
}

func (s *Settler) begin(strict bool) {
	s.round++
	s.strict, s.unsettled = strict, nil
}

// awaited runs what has to come before a node that has left the queue, and reports
// whether the node is still to be dealt with.
func (s *Settler) awaited(n *registry.Node) bool {
	return n.Owner == nil && n.Runs > 0 || s.precede(n)
}

func (s *Settler) precede(n *registry.Node) bool {
	if p := n.Parent(); p != nil && p.Live() {
		// The parent's run may replace or remove its child.
		s.Agenda.Doubt(n)
		if s.Pull(p); s.runner.Aborted() != nil {
			s.Agenda.Schedule(n)
			return false
		}
		if n.Is(registry.Removed) || !n.Is(registry.Stale) || !n.Live() {
			return false
		}
	}
	if n.Is(registry.NeverRan) && len(n.Options.Hints) > 0 {
		s.heed(n)
	}
	return true
}

// heed puts the live writers of a node's declared reads before its first run.
func (s *Settler) heed(n *registry.Node) {
	s.Agenda.Doubt(n)
	for _, k := range n.Options.Hints {
		if w := s.Registry.Get(k); w != nil && w != n && w.Out != nil && w.Live() {
			s.Pull(w)
		}
	}
}

// step takes a stale node as far as it can go: to current, or to its gate.
func (s *Settler) step(n *registry.Node) {
	const notable = registry.Removed | registry.Unloaded | registry.Cold | registry.Offered
	if n.Round != s.round {
		n.Round, n.PassRuns, n.Retraced = s.round, 0, 0
	} else if n.Evictions != s.evictions {
		s.retrace(n)
	}
	n.Evictions = s.evictions
	s.push(n)
	routine := n.Flags&(notable|registry.Invalid) == registry.Invalid && n.Gate == nil && n.PassRuns == 0
	if routine && s.runner.Aborted() == nil || s.due(n) {
		n.PassRuns++
		for s.run(n); n.Is(registry.Again) && s.goOn(n); {
			s.run(n)
		}
	}
	if s.isHead() {
		s.solve()
	}
	s.pop()
	s.relieve()
}

// run runs the node at the top of the path.
func (s *Settler) run(n *registry.Node) {
	if s.Registry.Recursive {
		s.Agenda.Doubt(n)
		if s.doubtChecks(); n.Guess != nil {
			n.Guess.Behind = false
		}
	}
	s.path[n.Depth].lastRunning = int(n.Depth)
	s.runner.Run(n)
}

func (s *Settler) relieve() {
	if s.Relieve != nil && s.Relieve() {
		s.evictions++
	}
}

// retrace notes that n is stepped once more after an eviction. If that keeps happening,
// evicting undoes the work as fast as it is done. Then it gets more room, and the
// steps that were lost do not count as those of a cycle.
func (s *Settler) retrace(n *registry.Node) {
	if n.Retraced++; n.Retraced > 1 {
		n.Retraced, n.PassRuns = 0, 0
		s.widenings++
		s.Widen()
	}
}

// due does for n all that there is to do short of a run, and reports whether that
// is left.
func (s *Settler) due(n *registry.Node) bool {
	n.Flags &^= registry.Lagging
	switch {
	case n.Is(registry.Removed):
	case n.Is(registry.Unloaded | registry.Cold):
		s.runner.Restore(n)
	case n.Flags&registry.Stale == registry.Suspect:
		s.check(n)
	}
	switch {
	case !n.Is(registry.Invalid|registry.NeverRan) || n.Is(registry.Removed):
	case s.runner.Aborted() != nil:
		s.Agenda.Schedule(n)
	case n.Guess != nil: // its cycle has begun, and goes on as a whole
		return true
	case n.Gate != nil && s.closed(n):
		s.hold(n)
	case n.PassRuns == maxRuns:
		s.giveUp(n)
	default:
		return !n.Is(registry.Offered) || !s.adopt(n)
	}
	return false
}

// adopt tries a peer's result, and reports whether that leaves nothing to run.
func (s *Settler) adopt(n *registry.Node) bool {
	if s.runner.Adopt(n) || n.Is(registry.Removed) {
		return true
	}
	if s.runner.Aborted() != nil {
		s.Agenda.Schedule(n)
	}
	return s.runner.Aborted() != nil
}

// goOn reports whether a node that has asked to run again at once still can.
func (s *Settler) goOn(n *registry.Node) bool {
	n.Flags &^= registry.Again
	s.relieve()
	s.runner.Poll()
	return s.runner.Aborted() == nil && !n.Is(registry.Removed|registry.Cold)
}

// closed reports whether n has to wait. A strict reader does not wait out the
// backoff of a cycle: it tries for itself.
func (s *Settler) closed(n *registry.Node) bool {
	if g := n.Gate; s.strict && g.Unsettled != nil && n.PassRuns == 0 {
		backoff := g.Backoff
		g.Backoff = g.LastRun
		defer func() { g.Backoff = backoff }()
	}
	return gates.Closed(n)
}

// hold leaves n at its gate.
func (s *Settler) hold(n *registry.Node) {
	n.Flags |= registry.Lagging
	s.Agenda.Doubt(n)
	s.Timer.Park(n)
}

// Wake puts on the agenda the nodes whose gates have opened, and those whose
// transient failures are due for a retry.
func (s *Settler) Wake() {
	for _, n := range s.Timer.Due() {
		if n.Is(registry.Failed) && !n.Is(registry.Invalid) && n.Gate.Failures > 0 {
			s.runner.Retry(n)
		} else if n.Is(registry.Stale) {
			s.Agenda.Schedule(n)
		}
	}
}
