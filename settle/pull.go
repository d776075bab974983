package settle

import (
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// Go's stack overflow is fatal, so a pull changes goroutine now and then.
const levelsPerStack = 1000

// Demand brings n up to date for a reader that takes nothing less.
func (s *Settler) Demand(n *registry.Node, retry bool) error {
	if retry {
		s.retryOrigins(n)
	}
	if s.agenda.Current(n) {
		return nil
	}
	s.begin(true)
	switch {
	case s.Pull(n):
		return nil
	case s.runner.Aborted() != nil:
		return s.runner.Aborted()
	case s.unsettled != nil:
		return s.unsettled
	}
	return &runner.Blocked{Node: n}
}

// retryOrigins invalidates the nodes where the failures behind n began.
func (s *Settler) retryOrigins(n *registry.Node) {
	seen := map[*registry.Node]bool{n: true}
	for stack := []*registry.Node{n}; len(stack) > 0; {
		n, stack = stack[len(stack)-1], stack[:len(stack)-1]
		if n.Failure().Origin == n && !n.Pending() {
			s.retry(n)
		}
		for _, e := range n.Reads {
			if w := e.Writer(); w != nil && w.Is(registry.Failed) && !seen[w] {
				seen[w] = true
				stack = append(stack, w)
			}
		}
	}
}

// retry has a failed node run again, though nothing has changed.
func (s *Settler) retry(n *registry.Node) {
	n.Failure().Retried = true
	s.agenda.Invalidate(n)
}

// PullFor is Pull for a read by a running node. An effect is not shown a step of a cycle,
// and what it pulls does not make it a slow one.
func (s *Settler) PullFor(reader, n *registry.Node) (current bool, err error) {
	if reader.Out != nil || s.agenda.Current(n) {
		return s.Pull(n), nil
	}
	start, excused := time.Now(), s.excused()
	current = s.Pull(n)
	if s.pulling += time.Since(start) - (s.excused() - excused); !current && s.runner.Aborted() == nil {
		err = s.cycleBehind(n, reader)
	}
	return current, err
}

// excused returns the total time that effects have spent in pulls and at breakpoints.
func (s *Settler) excused() time.Duration {
	if o := s.tap.Observer(); o != nil {
		return s.pulling + o.Paused()
	}
	return s.pulling
}

// runWatched is a run that an observer or a gate is to hear of.
func (s *Settler) runWatched(n *registry.Node) (again bool) {
	timed, start, excused := gates.Timed(n), time.Now(), s.excused()
	if o := s.tap.Observer(); o != nil {
		var asked bool // apart, so that only an observed run allocates
		o.Run(n, func() { asked = s.runner.Run(n) })
		again = asked
	} else {
		again = s.runner.Run(n)
	}
	if timed && s.runner.Aborted() == nil {
		gates.Ran(n, start.Add(s.excused()-excused))
	}
	return again
}

// Pull brings n up to date, and reports whether it could. A node that is being
// worked on counts as current: that is how a cycle gets its last value. Once
// such a node is done it may be stale again, and so the cycle iterates here.
func (s *Settler) Pull(n *registry.Node) bool {
	if n.Is(registry.Busy) {
		s.reenter(n)
	}
	for i, widenings := 0, s.widenings; s.stale(n); i++ {
		if s.runner.Poll(); widenings != s.widenings {
			i, widenings = min(i, 1), s.widenings
		}
		switch {
		case s.runner.Aborted() != nil:
			return false
		case n.Is(registry.Lagging) && n.Round == s.round && (i > 0 || !n.Is(registry.Invalid)):
			return false
		case i == maxIterations:
			s.giveUp(n)
			return false
		}
		s.descend(n)
	}
	return s.runner.Aborted() == nil
}

// stale reports whether there is anything to be done about n.
func (s *Settler) stale(n *registry.Node) bool {
	switch {
	case s.agenda.Current(n) || n.Is(registry.Busy|registry.Removed):
		return false
	case n.Is(registry.Stale):
	case s.agenda.OverCold(n):
		s.keeper.Drain()
	default:
		s.agenda.Spread(n.Rank)
	}
	return n.Is(registry.Stale)
}

func (s *Settler) descend(n *registry.Node) {
	if len(s.path)%levelsPerStack == levelsPerStack-1 {
		s.host.Carry(func() { s.step(n) })
	} else {
		s.step(n)
	}
}

// check pulls what a suspect node read, in order, until that invalidates it. So
// it never runs a branch that the node would no longer take.
func (s *Settler) check(n *registry.Node) {
	invalidation.BeginCheck(n)
	current, finished := true, false
	defer func() {
		n.EndWork()
		switch {
		case n.Is(registry.Removed | registry.Invalid):
		case !finished || s.runner.Aborted() != nil:
			s.agenda.Recheck(n)
		case !current:
			s.agenda.Lag(n)
		default:
			s.keeper.Checked(n)
		}
	}()
	for i := 0; i < len(n.Reads) && !n.Is(registry.Invalid) && s.runner.Aborted() == nil; i++ {
		if w := n.Reads[i].Writer(); w != nil && !s.Pull(w) {
			current = false
		}
	}
	finished = true
}
