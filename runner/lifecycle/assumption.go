package lifecycle

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// A child is a closure, so after a restart its parent has to run to bring it back.
// The child's observation holds only if the closure is the same, which it is for
// as long as the parent reads what it read before. That cannot be checked ahead
// of the run, since the parent may read its children. So the run is assumed unchanged
// until one of its reads says otherwise.

// AssumeUnchanged takes the next run of a parent to repeat the one that o describes.
func AssumeUnchanged(n *registry.Node, o *record.Observation) {
	reads := make(map[record.Key][]*record.Read)
	for i := range o.Reads {
		reads[o.Reads[i].Key] = append(reads[o.Reads[i].Key], &o.Reads[i])
	}
	n.OwnChildren().Assumption = &registry.Assumption{Reads: reads}
}

// CheckAssumption drops the assumption about n, if there is one, unless its run has so
// far made only the reads that were assumed, and digests prove all that it has seen.
func (ds *Definitions) CheckAssumption(n *registry.Node, proven bool) {
	if n == nil || !n.Assumed() {
		return
	}
	for a := n.Children.Assumption; proven && a.Checked < n.Cursor; a.Checked++ {
		e := n.Reads[a.Checked]
		proven = e.Depth == record.Order || ds.repeats(a, e)
	}
	if !proven {
		ds.dropAssumption(n)
	}
}

func (ds *Definitions) repeats(a *registry.Assumption, e *registry.Edge) (found bool) {
	for _, read := range a.Reads[e.Key()] {
		if read.Depth == e.Depth && (read.End != "") == (e.Range != nil) && slices.Equal(read.Path, e.Site.Path()) {
			if found = true; persistence.Digest(ds.replica, read, e.Root) != read.Digest {
				return false
			}
		}
	}
	return found
}

// dropAssumption voids all that is stored for the closures which n has made so far.
// One that has resumed or run did so after a check.
func (ds *Definitions) dropAssumption(n *registry.Node) {
	n.Children.Assumption = nil
	ds.keeper.Revise(n)
	void := func(closures []*registry.Node) {
		for _, child := range closures {
			if child.Is(registry.Unloaded) && !child.Is(registry.Removed) {
				ds.Invalidate(child)
			}
		}
	}
	void(n.Children.Nodes)
	for _, f := range n.Children.Families {
		void(ds.members(record.Under(f.Prefix)))
		ds.EraseIn(record.Under(f.Prefix))
	}
}
