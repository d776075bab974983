// Package settle decides what runs, and when: the pass over the live nodes that
// are stale, and the pull that brings one node up to date for its reader. It is
// part of the engine's wiring, not of tarn's API.
package settle

import (
	"context"
	"time"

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
	tap         *registry.Tap
	host        Host

	// A round is a pass, or the pull of one strict reader. Budgets are per round.
	round     uint64
	strict    bool
	unsettled error         // the cycle that the round gave up on
	pulling   time.Duration // see excused

	path                 []*registry.Node // the nodes that wait for each other, the outermost first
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
	k persistence.Keeper, run *runner.Runner, ds *lifecycle.Definitions, reporter fault.Reporter, tap *registry.Tap, h Host,
) *Settler {
	return &Settler{
		replica: r, registry: reg, graph: g, timer: t, agenda: a, keeper: k, runner: run, definitions: ds,
		reporter: reporter, tap: tap, host: h, round: 1,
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
		case n != nil && n.Owner != nil && !s.pullParent(n):
		case n != nil:
			if n.Is(registry.NeverRan) && len(n.Options.Hints) > 0 {
				s.pullHints(n)
			}
			// Readers of a cycle are to see where it ends, not its steps.
			if s.step(n); n.Cyclic {
				s.Pull(n)
			}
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

// EndPass ends a pass, or a turn that a panic or Goexit has cut short.
func (s *Settler) EndPass() {
	for len(s.heads) > 0 {
		s.dropGuesses(s.takeCycle())
	}
	if s.checked, s.path = nil, s.path[:0]; cap(s.path) > 32 {
		s.path = nil
	}
	clear(s.path[:cap(s.path)])
	s.definitions.EndPass()
	s.runner.EndPass()
}

func (s *Settler) begin(strict bool) {
	s.round++
	s.strict, s.unsettled = strict, nil
}

// pullParent comes before a child's step, since that run may replace or remove the child.
// It reports whether the child is still to be dealt with.
func (s *Settler) pullParent(n *registry.Node) bool {
	if n.Parent() == nil || !n.Parent().Live() {
		return true
	}
	s.agenda.Doubt(n)
	if s.Pull(n.Parent()); s.runner.Aborted() != nil {
		s.agenda.Schedule(n)
		return false
	}
	return n.Is(registry.Stale) && !n.Is(registry.Removed) && n.Live()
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
		n.PullState = registry.PullState{Round: s.round, Evictions: s.evictions}
	} else if n.Evictions != s.evictions {
		s.retrace(n)
	}
	s.push(n)
	if n.SetLagging(false); n.Is(registry.Unloaded|registry.Cold) && !n.Is(registry.Removed) {
		s.restore(n)
	} else if n.Status()&(registry.Stale|registry.Removed) == registry.Suspect {
		s.check(n)
	}
	switch {
	case !n.Is(registry.Invalid|registry.NeverRan) || n.Is(registry.Removed):
	case s.runner.Aborted() != nil:
		s.agenda.Schedule(n)
	case (n.Gate != nil || n.Offer != nil || n.RoundRuns == maxRuns) && s.spare(n):
	default:
		n.Entered, n.RoundRuns = true, n.RoundRuns+1
		for again := true; again; again = again && s.goOn(n) {
			if s.registry.Recursive {
				s.expectCycles(n)
			}
			if gates.Timed(n) || s.tap.Observer() != nil {
				again = s.runWatched(n)
			} else {
				again = s.runner.Run(n)
			}
		}
	}
	if s.isHead() {
		s.solve()
	}
	s.pop()
	if s.replica.Durable() {
		s.relieve()
	}
}

func (s *Settler) push(n *registry.Node) {
	n.Depth, n.Entered, s.path = int32(len(s.path)), false, append(s.path, n)
}

func (s *Settler) pop() { s.path = s.path[:len(s.path)-1] }

// Unfinished yields the nodes that are being worked on.
func (s *Settler) Unfinished(yield func(*registry.Node) bool) {
	for _, n := range s.path {
		if n.Is(registry.Busy) && !yield(n) {
			return
		}
	}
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
	if n.Evictions, n.Retraced = s.evictions, n.Retraced+1; n.Retraced > 1 {
		n.Retraced, n.RoundRuns = 0, 0
		s.widenings++
		s.host.Widen()
	}
}

// spare reports whether it has dealt with an invalid node in some other way than a run.
func (s *Settler) spare(n *registry.Node) bool {
	switch {
	case n.Guess() != nil: // its cycle has begun, and goes on as a whole
		return false
	case n.Gate != nil && s.closed(n):
		s.park(n)
	case n.RoundRuns == maxRuns:
		s.giveUp(n)
	default:
		return n.Offer != nil && s.adopt(n)
	}
	return true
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
