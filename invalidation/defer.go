package invalidation

// A live node that is cold has no edges to tell it when its turn is. Checked too
// early, it pulls a materializer ahead of the work that comes first, and may run
// just before its reader drops it. So once the drain has found such a node, the
// pass works from the other end: it steps only the nodes that are demanded for
// their own sake, and they pull what they still need. That visits all that is
// live downstream, which the drain has paid for already.

import (
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/registry"
)

// deferToReaders gives the turn of n to its live readers. It comes up again
// last, in case a gate keeps them from pulling it.
func (a *Agenda) deferToReaders(n *registry.Node) {
	n.Queued = true
	a.deferred.Push(n)
	a.Doubt(n)
	for e := range graph.Readers(n) {
		if r := e.Node; r.Live() {
			if !r.Is(registry.Stale) {
				r.MarkSuspect()
			}
			a.Schedule(r)
		}
	}
}
