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
	graph    *graph.Graph
	tap      *registry.Tap
	listener Listener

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

	due []func() // see Later
}

// A Listener is told of each node whose doubt is being spread.
type Listener interface{ Spreading(*registry.Node) }

// New returns an agenda that follows the changes of r, and the graph by which it does.
func New(r *replica.Replica, tap *registry.Tap, l Listener) (*Agenda, *graph.Graph) {
	a := &Agenda{tap: tap, listener: l, floor: graph.NoRank}
	a.graph = graph.New(r, a)
	r.Subscribe(a)
	return a, a.graph
}

// Later has TakeDue return a callback of the program's, which may not be called in mid-pass.
func (a *Agenda) Later(fn func()) { a.due = append(a.due, fn) }

// TakeDue returns and forgets what Later was given.
func (a *Agenda) TakeDue() (due []func()) {
	due, a.due = a.due, nil
	return due
}

// Settled reports whether a pass, and the callbacks after it, would have nothing to do.
func (a *Agenda) Settled() bool { return !a.Busy() && !a.ColdAtRisk() && len(a.due) == 0 }

// AllCurrent reports whether every node that is not stale is current.
func (a *Agenda) AllCurrent() bool { return a.floor == graph.NoRank }

// Current reports whether the output of n can be taken as it is. It errs on
// the side of false.
func (a *Agenda) Current(n *registry.Node) bool {
	return !n.Is(registry.Stale) && n.Rank <= a.floor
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
	if !n.Queued {
		n.Queued = true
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
	if a.lower(n); !n.Doubted {
		n.Doubted = true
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
		if n.Queued = false; !n.Is(registry.Stale) || n.Is(registry.Removed) {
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

// Woke schedules a stale node that has become live.
func (a *Agenda) Woke(n *registry.Node) {
	if n.Is(registry.Cold) {
		a.liveCold++
	}
	if n.Is(registry.Stale) {
		a.Schedule(n)
	}
}

// Slept tells the program of a node that has become dormant.
func (a *Agenda) Slept(n *registry.Node) {
	if n.Is(registry.Cold) {
		a.liveCold--
	}
	if hook := n.Options.OnDormant; hook != nil {
		a.Later(func() {
			if !n.Live() {
				hook(n.Key)
			}
		})
	}
}
