package settle

import (
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// Go's stack overflow is fatal, so a pull changes goroutine now and then.
const levelsPerStack = 1000

// Demand brings n up to date for a reader that takes nothing less.
func (s *Settler) Demand(n *registry.Node) error {
	if s.Agenda.Current(n) {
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
	case s.Agenda.Current(n) || n.Is(registry.Busy|registry.Removed):
		return false
	case n.Is(registry.Stale):
	case s.Agenda.OverCold(n):
		s.Keeper.Drain()
	default:
		s.Agenda.Spread(n.Rank)
	}
	return n.Is(registry.Stale)
}

func (s *Settler) descend(n *registry.Node) {
	if len(s.path)%levelsPerStack == levelsPerStack-1 {
		s.Carry(func() { s.step(n) })
	} else {
		s.step(n)
	}
}

// check pulls what a suspect node read, in order, until that invalidates it. So
// it never runs a branch that the node would no longer take.
func (s *Settler) check(n *registry.Node) {
	n.Flags = n.Flags&^registry.Suspect | registry.Checking
	current, finished := true, false
	defer func() {
		n.Flags &^= registry.Checking
		switch {
		case n.Is(registry.Removed | registry.Invalid):
		case !finished || s.runner.Aborted() != nil:
			n.Flags |= registry.Suspect
			s.Agenda.Doubt(n)
			s.Agenda.Schedule(n)
		case !current:
			s.runner.Lag(n)
		default:
			s.Keeper.Checked(n)
		}
	}()
	for i := 0; i < len(n.Reads) && !n.Is(registry.Invalid) && s.runner.Aborted() == nil; i++ {
		if w := n.Reads[i].Writer(); w != nil && !s.Pull(w) {
			current = false
		}
	}
	finished = true
}
