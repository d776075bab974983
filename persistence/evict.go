package persistence

import (
	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// About what each takes in memory, with its closure and its handle.
const (
	nodeBytes  = 320
	edgeBytes  = 96
	pieceBytes = 640
)

// Footprint estimates the memory that documents, nodes and pieces take.
func Footprint(r *replica.Replica, reg *registry.Registry, g *graph.Graph) int64 {
	return r.Bytes() + int64(nodeBytes*reg.Len()+edgeBytes*g.Edges()+pieceBytes*reg.PieceCount())
}

// Evict also removes the members of families that nobody then reads. It does all at
// once, so that the hot path keeps no list of what was used last.
func (k *exclusive) Evict() bool {
	if !k.Drain() || !k.host.Flush() {
		return false
	}
	k.recalls = true
	k.generation++
	k.journal.Reindexed()

	waiting := k.waiting()
	var cooled []*registry.Node
	for n := range k.registry.All() {
		switch {
		case n.Is(registry.Cold) || waiting[n] || !evictable(n):
		case n.Live() && n.Is(registry.Stale):
			// Nothing would wake it, were it cold. Once checked, it can go next time.
			if !n.Is(registry.Lagging) {
				k.agenda.Schedule(n)
			}
		default:
			cooled = append(cooled, n)
		}
	}
	for _, n := range cooled {
		k.agenda.SetCold(n, true)
		k.graph.Unlink(n)
		graph.TakeRewired(n)
		n.Children = nil
	}
	for n := range k.registry.All() {
		if abandoned(n) {
			// It will run again, as after a restart, so its stored readers are in doubt.
			k.graph.Unlink(n)
			k.probe(n.Out.Doc)
		}
		if n.Basis == unbounded && Idle(n) && (n.Member || n.Key.Piece() != "") {
			k.sign(n)
		}
		if abandoned(n) || n.Member && Idle(n) {
			k.graph.ClearWriter(n.Out)
			k.registry.Remove(n, false)
			k.agenda.Forget(n)
		}
	}
	return true
}

// sign spares a node that has no bounded basis from being checked each time that it
// returns. Checking it would bring back all that lies upstream, and evict it again.
func (k *exclusive) sign(n *registry.Node) {
	if o, _ := k.replica.Observation(n.Key); o != nil && o.Session != k.session {
		o.Session = k.session
		k.put(n.Key, o)
	}
}

// waiting returns what lies downstream of live failures. It stays warm, since
// the demand for a retry or for pending work passes through it.
func (k *exclusive) waiting() map[*registry.Node]bool {
	var stack []*registry.Node
	for n := range k.registry.All() {
		if n.Is(registry.Failed) && n.Live() {
			stack = append(stack, n)
		}
	}
	found := make(map[*registry.Node]bool)
	for len(stack) > 0 {
		n := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for e := range graph.Readers(n) {
			if !found[e.Node] && e.Node.Live() {
				found[e.Node] = true
				stack = append(stack, e.Node)
			}
		}
	}
	return found
}

// evictable reports whether the store holds all that matters of n.
func evictable(n *registry.Node) bool {
	const unfit = registry.NeverRan | registry.Busy | registry.Failed | registry.Unproven
	return n.Stored && !n.Is(unfit) && !n.Noted && !n.Listed && !n.Options.Fresh &&
		!n.Parental() && (n.Children == nil || len(n.Children.Cleanups) == 0) &&
		!gates.Closed(n) && (n.Gate == nil || n.Gate.Wake.IsZero()) && !oversized(n)
}

// abandoned reports whether n is a failed or pending member that nobody reads.
func abandoned(n *registry.Node) bool {
	return n.Member && n.Stored && n.Is(registry.Failed) && !n.Is(registry.Busy) && n.Children == nil && unused(n)
}

// Idle reports whether n could leave memory with nobody the wiser.
func Idle(n *registry.Node) bool { return n.Is(registry.Cold|registry.Unloaded) && unused(n) }

func unused(n *registry.Node) bool {
	if n.Noted || n.Listed || n.Live() || n.Gate != nil && !n.Gate.Wake.IsZero() {
		return false
	}
	for site := range n.Outputs() {
		if site.Read() || site.Doc.Pinned() {
			return false
		}
	}
	return true
}
