package invalidation

import (
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/registry"
)

// Spread marks as suspect every node in memory, up to the given rank, that has
// something stale upstream of it.
func (a *Agenda) Spread(rank int64) {
	if a.graph.Cyclic() {
		rank = graph.NoRank
	}
	if !a.spreading && a.queue.Rank() < rank {
		a.spreading = true
		for n := range a.queue.All {
			a.Doubt(n)
		}
	}
	for a.doubts.Rank() < rank {
		n, _ := a.doubts.Pop()
		if n.Doubted = false; !doubtful(n) {
			continue
		}
		a.listener.Spreading(n)
		for e := range graph.Readers(n) {
			if r := e.Node; !r.Is(registry.Stale) && e.Counts() {
				r.MarkSuspect()
				a.Doubt(r)
			}
		}
	}
	a.level()
}

func doubtful(n *registry.Node) bool {
	return n.Is(registry.Stale|registry.Busy) && !n.Is(registry.Removed)
}

// Suspect says that something upstream of the cold node n has changed. No edge
// will bring it the news, so if it is live the pass has to check it.
func (a *Agenda) Suspect(n *registry.Node) {
	if !n.Is(registry.Stale) {
		a.Recheck(n)
		a.deferring = a.deferring || n.Live()
	}
}

// Doubtful reports whether some stale node has readers that may not know.
func (a *Agenda) Doubtful() bool {
	for a.doubts.Len() > 0 && !doubtful(a.doubts.Peek()) {
		n, _ := a.doubts.Pop()
		n.Doubted = false
	}
	a.level()
	return a.doubts.Len() > 0 || !a.spreading && a.queue.Len() > 0
}

// Forget takes a removed node off the agenda.
func (a *Agenda) Forget(n *registry.Node) {
	a.SetCold(n, false)
	if !n.Doubted {
		return
	}
	if a.removed++; 2*a.removed > a.doubts.Len() {
		old := a.doubts
		a.doubts, a.removed = graph.Queue{}, 0
		for d := range old.All {
			d.Doubted = false
			a.Doubt(d)
		}
	}
}

// SetCold records whether the reads of n are in the store only.
func (a *Agenda) SetCold(n *registry.Node, cold bool) {
	was := n.Is(registry.Cold)
	if n.SetCold(cold); was == cold {
		return
	}
	delta := -1
	if cold {
		delta = 1
	}
	if a.cold += delta; n.Live() {
		a.liveCold += delta
	}
	a.level()
}

// SetJournaled records whether the journal has changes that cold nodes have
// not heard of.
func (a *Agenda) SetJournaled(pending bool) {
	if a.journaled != pending {
		a.journaled = pending
		a.level()
	}
}

// OverCold reports whether a cold node may lie upstream of n.
func (a *Agenda) OverCold(n *registry.Node) bool {
	return a.liveCold > 0 || a.cold > 0 && !n.Live()
}

// ColdAtRisk reports whether a live, cold node may have missed a change.
func (a *Agenda) ColdAtRisk() bool { return a.liveCold > 0 && a.floor < 0 }
