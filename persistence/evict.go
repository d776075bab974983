package persistence

import (
	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// About what each takes in memory, with its closure and its handle.
const (
	nodeBytes  = 320
	edgeBytes  = 96
	pieceBytes = 640
)

// Footprint estimates the memory that documents, nodes and pieces take.
func (k *Keeper) Footprint() int64 {
	return k.replica.Bytes() + int64(nodeBytes*k.registry.Len()+edgeBytes*k.graph.Edges()+pieceBytes*k.registry.PieceCount())
}

// Evict drops the reads of every node that can get them back from the store,
// and the members of families that nobody then reads. The journal must be
// drained, and a full cut must have landed.
func (k *Keeper) Evict() {
	if !k.marking {
		return
	}
	k.recalls = true
	k.journal.generation++
	k.journal.gaps = [stages]gap{}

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
		n.Flags &^= registry.Rewired
		n.Brood = nil
	}
	for n := range k.registry.All() {
		if abandoned(n) {
			// It will run again, as after a restart, so its stored readers are in doubt.
			k.graph.Unlink(n)
			k.pend(n.Out.Doc)
		}
		if n.Basis == unbounded && Idle(n) && (n.Is(registry.Member) || n.Key.Piece() != "") {
			k.sign(n)
		}
		if abandoned(n) || n.Is(registry.Member) && Idle(n) {
			k.graph.ClearWriter(n.Out)
			k.registry.Remove(n)
			k.agenda.Forget(n)
		}
	}
}

// sign spares a node that no basis vouches for from being checked each time that it
// returns. Checking it would bring back all that lies upstream, and evict it again.
func (k *Keeper) sign(n *registry.Node) {
	if o, _ := k.load(n.Key); o != nil && o.Session != k.session {
		o.Session = k.session
		k.replica.Stage(record.Encode(n.Key.Own(record.TypeObservation), o))
	}
}

// waiting returns what lies downstream of live failures. It stays warm, since
// the demand for a retry or for pending work passes through it.
func (k *Keeper) waiting() map[*registry.Node]bool {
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
	const busy = registry.NeverRan | registry.Busy | registry.Failed |
		registry.Unproven | registry.Noted | registry.Listed
	return n.Flags&(busy|registry.Stored) == registry.Stored && !n.Options.Fresh &&
		!n.Parental() && (n.Brood == nil || len(n.Brood.Cleanups) == 0) &&
		!gates.Closed(n) && (n.Gate == nil || n.Gate.Wake.IsZero()) && !oversized(n)
}

// abandoned reports whether n is a failed or pending member that nobody reads.
func abandoned(n *registry.Node) bool {
	const want, busy = registry.Member | registry.Failed | registry.Stored, registry.Busy
	return n.Flags&(want|busy) == want && n.Brood == nil && unused(n)
}

// Idle reports whether n could leave memory with nobody the wiser.
func Idle(n *registry.Node) bool { return n.Is(registry.Cold|registry.Unloaded) && unused(n) }

func unused(n *registry.Node) bool {
	if n.Is(registry.Noted|registry.Listed) || n.Live() || n.Gate != nil && !n.Gate.Wake.IsZero() {
		return false
	}
	for site := range n.Outputs() {
		if site.Read() || site.Doc.Pinned() {
			return false
		}
	}
	return true
}
