// Package invalidation turns changes into invalid nodes, and keeps the agenda
// of what is stale. It is part of the engine's wiring, not of tarn's API.
//
// A change invalidates only the nodes that read it. What lies further
// downstream is left alone, and yet a read must be able to tell whether it may
// take a node's output as it is. So every stale node is in one of three states:
//
//   - queued, to be run by the pass;
//   - doubted, waiting for its readers to be marked suspect;
//   - spread: its readers are stale too.
//
// A node that is not stale, and ranks no higher than all that is queued or
// doubted, is therefore current. Only a read of any other node pays for
// spreading doubts, and only up to that node's rank. A suspect mark runs
// nothing by itself, and stays until somebody checks the node, so each is
// made once.
package invalidation

import (
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// An Agenda is the stale nodes that something remains to be done about.
type Agenda struct {
	graph *graph.Graph

	queue     graph.Queue
	idle      graph.Queue // materializers, which wait for the queue to empty
	deferred  graph.Queue // those that have let their readers go first
	doubts    graph.Queue
	spreading bool // what is queued is doubted as well
	deferring bool // see defer.go
	removed   int  // nodes that doubts holds in vain

	// floor is a rank at or below which a node that is not stale is current.
	floor int64

	// The reads of a cold node are not in the graph, so ranks say nothing of
	// it: any doubt, here or in the journal, may reach it.
	cold, liveCold int
	journaled      bool

	// Spreading, if set, is called with each node whose doubt is spread.
	Spreading func(*registry.Node)
	// Triggered, if set, is called with each read that a change invalidates.
	Triggered func(*registry.Edge, *replica.Change)
	// Hooks holds the calls of OnInvalid and OnDormant that are due.
	Hooks []func()
}

// New returns an agenda that follows the changes of r.
func New(r *replica.Replica, g *graph.Graph) *Agenda {
	a := &Agenda{graph: g, floor: graph.NoRank}
	g.Woke, g.Slept = a.woke, a.slept
	r.Subscribe(a)
	return a
}

// Current reports whether the output of n can be taken as it is. It errs on
// the side of false.
func (a *Agenda) Current(n *registry.Node) bool {
	return n.Flags&registry.Stale == 0 && n.Rank <= a.floor
}

// Schedule puts a stale node on the agenda.
func (a *Agenda) Schedule(n *registry.Node) {
	if !n.Live() {
		a.Doubt(n)
		return
	}
	q := &a.queue
	if len(n.Options.Envelopes) > 0 {
		q = &a.idle
	}
	// A node that was pulled out of turn is still queued when it goes stale again.
	if !n.Is(registry.Queued) {
		n.Flags |= registry.Queued
		q.Push(n)
	}
	if a.lower(n); a.spreading || a.deferring || q == &a.idle {
		a.Doubt(n)
	}
}

// Doubt notes that n is stale, or in mid-run, and that its readers may not
// know. It must be called for a node that leaves the queue without running.
func (a *Agenda) Doubt(n *registry.Node) {
	if n.Is(registry.Removed) {
		return
	}
	// An earlier doubt may be from before the graph had a cycle.
	if a.lower(n); !n.Is(registry.Doubted) {
		n.Flags |= registry.Doubted
		a.doubts.Push(n)
	}
}

func (a *Agenda) lower(n *registry.Node) {
	if a.floor = min(a.floor, n.Rank); a.cold > 0 || a.graph.Cyclic() {
		a.floor = -1
	}
}

func (a *Agenda) level() {
	a.floor = graph.NoRank
	if !a.spreading {
		a.floor = a.queue.Rank()
	}
	a.floor = min(a.floor, a.doubts.Rank())
	if a.cold > 0 && a.journaled || a.floor != graph.NoRank && (a.cold > 0 || a.graph.Cyclic()) {
		a.floor = -1
	}
}

// Next returns the first queued node that is still live and stale. It returns
// nil if there is none, or if cold nodes are at risk and have to be looked for first.
func (a *Agenda) Next() *registry.Node {
	for {
		q := &a.queue
		if q.Len() == 0 {
			if q = a.reserve(); q == nil {
				return nil
			}
		}
		n, rank := q.Pop()
		if n.Rank != rank {
			q.Push(n)
			continue
		}
		if n.Flags &^= registry.Queued; !n.Is(registry.Stale) || n.Is(registry.Removed) {
			continue
		}
		if !n.Live() {
			a.Doubt(n)
			continue
		}
		if a.deferring && n.Demand == 0 {
			a.deferToReaders(n)
			continue
		}
		if rank > a.floor { // or else it is high enough for what n reads
			a.level()
		}
		return n
	}
}

// reserve returns what to take from, now that the queue is empty.
func (a *Agenda) reserve() *graph.Queue {
	if a.idle.Len() > 0 {
		if a.level(); a.ColdAtRisk() {
			return nil // they may be work that comes before a materializer
		}
		return &a.idle
	}
	if a.deferring = false; a.deferred.Len() > 0 {
		a.queue, a.deferred = a.deferred, a.queue
		return &a.queue
	}
	a.spreading = false
	a.level()
	return nil
}

// Busy reports whether any node is queued.
func (a *Agenda) Busy() bool { return a.queue.Len()+a.idle.Len()+a.deferred.Len() > 0 }

func (a *Agenda) woke(n *registry.Node) {
	if n.Is(registry.Cold) {
		a.liveCold++
	}
	if n.Is(registry.Stale) {
		a.Schedule(n)
	}
}

func (a *Agenda) slept(n *registry.Node) {
	if n.Is(registry.Cold) {
		a.liveCold--
	}
	if hook := n.Options.OnDormant; hook != nil {
		a.Hooks = append(a.Hooks, func() {
			if !n.Live() {
				hook(n.Key)
			}
		})
	}
}
