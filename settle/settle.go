// Package settle decides what runs, and when: the pass over the live nodes that
// are stale, and the pull that brings one node up to date for its reader. It is
// part of the engine's wiring, not of tarn's API.
package settle

import (
	"context"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
)

// pollEvery is how many steps of a pass go by between two looks at the contexts.
const pollEvery = 16

// A Host is the engine, as a settler needs it.
type Host interface {
	// Relieve is called between runs, to keep memory within bounds. It reports whether it has evicted.
	Relieve() bool
	// Widen has it evict less often.
	Widen()
	// Carry calls fn on a new goroutine that has the turn too, and waits.
	Carry(fn func())
	// Adopt tries the node's offer, and reports whether that has made it current.
	Adopt(*registry.Node) bool
}

// A Settler belongs to whoever holds the engine's turn.
type Settler struct {
	replica     *replica.Replica
	registry    *registry.Registry
	graph       *graph.Graph
	timer       *gates.Timer
	agenda      *invalidation.Agenda
	keeper      persistence.Keeper
	runner      *runner.Runner
	definitions *lifecycle.Definitions
	reporter    fault.Reporter
	host        Host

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

// New returns a settler.
func New(r *replica.Replica, reg *registry.Registry, g *graph.Graph, t *gates.Timer, a *invalidation.Agenda,
	k persistence.Keeper, run *runner.Runner, ds *lifecycle.Definitions, reporter fault.Reporter, h Host,
) *Settler {
	return &Settler{
		replica: r, registry: reg, graph: g, timer: t, agenda: a, keeper: k, runner: run, definitions: ds,
		reporter: reporter, host: h, round: 1,
	}
}

// Pass runs, in order of rank, every node that is live, invalid and eligible, until the caller gives up.
func (s *Settler) Pass(caller context.Context) {
	s.runner.BeginPass(caller)
	s.begin(false)
	if s.agenda.Busy() {
		s.Passes++
		s.runner.Poll()
	}
	for steps := 1; s.runner.Aborted() == nil; steps++ {
		n := s.agenda.Next()
		switch {
		case n != nil && s.awaited(n):
			// Readers of a cycle are to see where it ends, not its steps.
			if s.step(n); n.Cyclic {
				s.Pull(n)
			}
		case n != nil:
		case s.agenda.ColdAtRisk():
			s.keeper.Drain()
		default:
			s.endEpisodes()
			s.EndPass()
			return
		}
		if steps%pollEvery == 0 {
			s.runner.Poll()
		}
	}
	s.EndPass()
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
		s.agenda.Doubt(n)
		if s.Pull(p); s.runner.Aborted() != nil {
			s.agenda.Schedule(n)
			return false
		}
		if n.Is(registry.Removed) || !n.Is(registry.Stale) || !n.Live() {
			return false
		}
	}
	if n.Is(registry.NeverRan) && len(n.Options.Hints) > 0 {
		s.pullHints(n)
	}
	return true
}

// pullHints puts the live writers of a node's declared reads before its first run.
func (s *Settler) pullHints(n *registry.Node) {
	s.agenda.Doubt(n)
	for _, k := range n.Options.Hints {
		if w := s.registry.Get(k); w != nil && w != n && w.Out != nil && w.Live() {
			s.Pull(w)
		}
	}
}

// step takes a stale node as far as it can go: to current, or to its gate.
func (s *Settler) step(n *registry.Node) {
	if n.Round != s.round {
		n.Round, n.RoundRuns, n.Retraced = s.round, 0, 0
	} else if n.Evictions != s.evictions {
		s.retrace(n)
	}
	n.Evictions = s.evictions
	s.push(n)
	if s.due(n) {
		for n.RoundRuns++; s.run(n) && s.goOn(n); {
		}
	}
	if s.isHead() {
		s.solve()
	}
	s.pop()
	s.relieve()
}

// run runs the node at the top of the path.
func (s *Settler) run(n *registry.Node) (again bool) {
	if s.registry.Recursive {
		s.agenda.Doubt(n)
		if s.doubtChecks(); n.Guess() != nil {
			n.Guess().Behind = false
		}
	}
	s.path[n.Depth].lastRunning = int(n.Depth)
	return s.runner.Run(n)
}

func (s *Settler) relieve() {
	if s.host.Relieve() {
		s.evictions++
	}
}

// retrace notes that n is stepped once more after an eviction. If that keeps happening,
// evicting undoes the work as fast as it is done. Then it gets more room, and the
// steps that were lost do not count as those of a cycle.
func (s *Settler) retrace(n *registry.Node) {
	if n.Retraced++; n.Retraced > 1 {
		n.Retraced, n.RoundRuns = 0, 0
		s.widenings++
		s.host.Widen()
	}
}

// due does for n all that there is to do short of a run, and reports whether that
// is left.
func (s *Settler) due(n *registry.Node) bool {
	n.SetLagging(false)
	switch {
	case n.Is(registry.Removed):
	case n.Is(registry.Unloaded | registry.Cold):
		s.restore(n)
	case n.Status()&registry.Stale == registry.Suspect:
		s.check(n)
	}
	switch {
	case !n.Is(registry.Invalid|registry.NeverRan) || n.Is(registry.Removed):
	case s.runner.Aborted() != nil:
		s.agenda.Schedule(n)
	case n.Guess() != nil: // its cycle has begun, and goes on as a whole
		return true
	case n.Gate != nil && s.closed(n):
		s.park(n)
	case n.RoundRuns == maxRuns:
		s.giveUp(n)
	case n.Offer != nil:
		return !s.host.Adopt(n) && !n.Is(registry.Removed) && s.runner.Aborted() == nil
	default:
		return true
	}
	return false
}

// goOn reports whether a node that has asked to run again at once still can.
func (s *Settler) goOn(n *registry.Node) bool {
	s.relieve()
	return s.runner.Poll() && !n.Is(registry.Removed|registry.Cold)
}

// closed reports whether n has to wait. A strict reader does not wait out the
// backoff of a cycle: it tries for itself.
func (s *Settler) closed(n *registry.Node) bool {
	if g := n.Gate; s.strict && g.Unsettled != nil && n.RoundRuns == 0 {
		backoff := g.Backoff
		g.Backoff = g.LastRun
		defer func() { g.Backoff = backoff }()
	}
	return gates.Closed(n)
}

// park leaves n at its gate.
func (s *Settler) park(n *registry.Node) {
	s.agenda.Lag(n)
	s.timer.Park(n)
}

// Wake puts on the agenda the nodes whose gates have opened, and those whose
// transient failures are due for a retry.
func (s *Settler) Wake() {
	for _, n := range s.timer.Due() {
		if n.Is(registry.Failed) && !n.Is(registry.Invalid) && n.Gate.Failures > 0 {
			s.retry(n)
		} else if n.Is(registry.Stale) {
			s.agenda.Schedule(n)
		}
	}
}
