package lifecycle

import (
	"cmp"
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// What a run creates are its node's children: nodes, families, handlers, pieces and
// cleanups. The next run replaces them.

// BeginRun begins a parent's new run. Effects end now, before they can see its
// changes. Computations wait to be defined again.
func (ds *Definitions) BeginRun(n *registry.Node) {
	o, done := n.Children, false
	defer func() {
		if !done { // a cleanup has ended the goroutine; the node still has to hear of changes
			graph.Keep(n)
		}
	}()
	o.Previous = &registry.Owner{Nodes: o.Nodes, Pieces: o.Pieces, Stored: o.Stored, Labels: o.Labels}
	o.Nodes, o.Pieces, o.Stored = nil, nil, nil
	erase := !n.Assumed()
	for _, child := range slices.Backward(o.Previous.Nodes) {
		if child.Unclaimed = child.Out != nil; child.Out == nil {
			ds.drop(child, true)
		}
	}
	ds.removeRest(o, erase)
	o.Labels, done = nil, true
}

// EndRun deals with the children that a run has not created again. It may seal a batch.
func (ds *Definitions) EndRun(n *registry.Node, ending runner.Ending) {
	o := n.Children
	o.Assumption = nil
	switch {
	case n.Is(registry.Removed):
		keepChildren(o, ending)
		ds.removeOwned(o, n.Is(registry.Deleted))
	case ending == runner.Committed:
		ds.pruneChildren(o)
	case ending == runner.Failed:
		for _, child := range keepChildren(o, ending) {
			ds.failWithParent(child)
		}
	default:
		keepChildren(o, ending)
	}
}

func (ds *Definitions) pruneChildren(o *registry.Owner) {
	previous := o.Previous
	if previous == nil {
		return
	}
	for _, child := range slices.Backward(previous.Nodes) {
		if child.Unclaimed {
			ds.drop(child, true)
		}
	}
	for _, k := range slices.Backward(previous.Stored) {
		switch {
		case ds.registry.Get(k) != nil || ds.registry.Family(k) != nil:
		case k.Collection() == k:
			ds.EraseIn(record.Under(k))
		default:
			ds.Erase(k)
		}
	}
	if len(previous.Pieces) > 0 {
		kept := slices.Sorted(slices.Values(o.Pieces))
		ds.deletePieces(o.Node.Key, slices.DeleteFunc(slices.Clone(previous.Pieces), func(scope string) bool {
			_, found := slices.BinarySearch(kept, scope)
			return found
		}))
	}
	o.Previous = nil
}

// keepChildren puts back the children that a run did not get to, and returns those that are nodes.
func keepChildren(o *registry.Owner, ending runner.Ending) (kept []*registry.Node) {
	previous := o.Previous
	if o.Previous = nil; previous == nil {
		return nil
	}
	kept = slices.DeleteFunc(previous.Nodes, func(child *registry.Node) bool { return !child.Unclaimed || child.Is(registry.Removed) })
	for _, child := range kept {
		child.Unclaimed, o.Labels = false, o.Labels.Union(previous.Labels)
	}
	if ending == runner.Aborted { // and so it has spawned nothing
		o.Pieces = nil
	}
	o.Nodes, o.Stored = slices.Concat(kept, o.Nodes), previous.Stored
	o.Pieces = slices.Compact(slices.Sorted(slices.Values(slices.Concat(previous.Pieces, o.Pieces))))
	return kept
}

// failWithParent has a child share its parent's failure, since its closure is out of date.
func (ds *Definitions) failWithParent(child *registry.Node) {
	child.Fn = func(f registry.Frame) (storage.Value, error) {
		return storage.Value{}, cmp.Or(f.(*runner.Frame).FailureOf(child.Parent()), fault.ErrRemoved)
	}
	ds.Invalidate(child)
}
