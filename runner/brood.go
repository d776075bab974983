package runner

// What a run creates is its node's brood: children, families, handlers, pieces and
// cleanups. The next run replaces it.

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// disown begins a parent's new run. Effects end now, before they can see its
// changes. Computations wait to be adopted.
func (r *Runner) disown(f *Frame) {
	o, done := f.node.Brood, false
	defer func() {
		if !done { // a cleanup has ended the goroutine; the node still has to hear of changes
			f.node.Cursor = int32(len(f.node.Reads))
		}
	}()
	f.unusual = true
	f.previous = &registry.Owner{Nodes: o.Nodes, Pieces: o.Pieces, Stored: o.Stored, Labels: o.Labels}
	o.Nodes, o.Pieces, o.Stored = nil, nil, nil
	vouched := f.node.Is(registry.Vouched)
	for _, child := range slices.Backward(f.previous.Nodes) {
		if child.Out == nil {
			r.drop(child, true)
		} else {
			child.Flags |= registry.Disowned
		}
	}
	r.dismissRest(o, !vouched)
	o.Labels, done = nil, true
}

// settleBrood removes what a successful run did not create again.
func (r *Runner) settleBrood(f *Frame) {
	n, previous := f.node, f.previous
	o := n.Brood
	if previous == nil {
		return
	}
	for _, child := range slices.Backward(previous.Nodes) {
		if child.Is(registry.Disowned) {
			r.drop(child, true)
		}
	}
	for _, k := range slices.Backward(previous.Stored) {
		switch {
		case r.Registry.Get(k) != nil || r.Registry.Family(k) != nil:
		case k.Collection() == k:
			r.Keeper.Forget(record.Under(k))
		default:
			r.Keeper.Erase(k)
		}
	}
	if len(previous.Pieces) > 0 {
		kept := slices.Sorted(slices.Values(o.Pieces))
		gone := slices.DeleteFunc(previous.Pieces, func(scope string) bool {
			_, found := slices.BinarySearch(kept, scope)
			return found
		})
		r.Keeper.DeletePieces(n.Key, gone)
	}
}

// keepBrood has a run that did not commit leave its children as they were.
func (r *Runner) keepBrood(f *Frame) {
	o, previous := f.node.Brood, f.previous
	if o == nil {
		return
	}
	o.Labels, o.Pieces = o.Labels.Union(f.labels), nil
	if previous == nil {
		return
	}
	kept := slices.DeleteFunc(previous.Nodes, func(child *registry.Node) bool {
		return child.Flags&(registry.Disowned|registry.Removed) != registry.Disowned
	})
	for _, child := range kept {
		child.Flags &^= registry.Disowned
	}
	o.Nodes, o.Pieces, o.Stored = append(kept, o.Nodes...), previous.Pieces, previous.Stored
	if len(kept) > 0 {
		o.Labels = o.Labels.Union(previous.Labels)
	}
}

// failBrood is keepBrood for a run that has failed. Its pieces stay, like its
// children, or it could never wait for one or learn why one fails. It returns the
// children that the run did not get to.
func (r *Runner) failBrood(f *Frame) (stranded []*registry.Node) {
	o := f.node.Brood
	if o == nil {
		return nil
	}
	if len(f.spawned) > 0 {
		if r.Replica.Fed() {
			f.stake()
		}
		f.writes.KeepSystem()
		r.Replica.Commit(&f.writes, f.labels, f.node.Seq, "")
	}
	spawned, made := o.Pieces, len(o.Nodes)
	r.keepBrood(f)
	o.Pieces = slices.Compact(slices.Sorted(slices.Values(slices.Concat(o.Pieces, spawned))))
	return slices.Clone(o.Nodes[:len(o.Nodes)-made])
}

// strand has a child share its parent's failure, since its closure is out of date.
func (r *Runner) strand(child *registry.Node) {
	parent := child.Parent()
	child.Fn = func() (storage.Value, error) {
		if err := r.top.failureOf(parent); err != nil {
			return storage.Value{}, err
		}
		return storage.Value{}, fault.ErrRemoved
	}
	r.Invalidate(child)
}

// failureOf reads the failure of n, and waits if it is pending.
func (f *Frame) failureOf(n *registry.Node) (err error) {
	switch {
	case !n.Is(registry.Failed):
	case n.Out == nil:
		err = n.Failure.Err
	default:
		_, err = f.visit(n.Out, nil, record.Exists)
	}
	return err
}
