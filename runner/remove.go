package runner

import (
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Remove removes n for good, with its outputs, its observation and all that
// its runs created.
func (r *Runner) Remove(n *registry.Node) {
	if n.Is(registry.Removed) {
		return
	}
	if o := n.Owner; o != nil && o.Node == nil && !n.Is(registry.Member) {
		o.Altered = true
	}
	r.drop(n, true)
	// Those who read a member get a new one.
	if n.Is(registry.Member) && n.Out.Read() {
		r.Node(n.Key)
	}
}

// drop takes n out of memory, and out of the store too if erase is set. If it
// is in mid-run, that run goes on to no effect.
func (r *Runner) drop(n *registry.Node, erase bool) {
	if n.Is(registry.Removed) {
		return
	}
	if erase {
		n.Flags |= registry.Deleted
	} else {
		r.Keeper.Unload(n)
	}
	r.Registry.Remove(n)
	left := func(site *registry.Site) {
		switch {
		case erase:
			r.discard(site)
		case n.Is(registry.Failed):
			r.Replica.Touch(site.Doc, 0)
		case site.Read():
			r.pieces.orphans = append(r.pieces.orphans, site)
		}
	}
	r.unbind(n, left)
	if n.Out != nil {
		r.vacate(n.Out)
		left(n.Out)
	}
	r.Graph.Unlink(n)
	r.Timer.Forget(n)
	delete(r.offers, n)
	r.unvouch(n)
	r.Agenda.Forget(n)
	if !n.Is(registry.Running) {
		r.dismiss(n.Brood, erase)
	}
	if erase && !n.Options.Anonymous && r.Registry.Get(n.Key) == nil {
		r.Keeper.Erase(n.Key)
	}
	n.Failure, n.Basis = nil, nil
	n.Flags &^= registry.Failed
	if hook := n.Options.OnRemove; erase && hook != nil {
		if err := fault.Catch(func() { hook(n.Key) }); err != nil {
			r.Report(n.Key, err, nil)
		}
	}
}

// discard erases an output that has lost its writer. If that never ran, the
// document may still be source data, which stays.
func (r *Runner) discard(site *registry.Site) {
	d := site.Doc
	if r.Replica.Fill(d); d.Writer == nil && !d.Empty() {
		r.Replica.Touch(d, 0)
	} else {
		r.Replica.Erase(d)
	}
}

// dismiss ends all that an owner holds, the newest first.
func (r *Runner) dismiss(o *registry.Owner, erase bool) {
	if o == nil {
		return
	}
	nodes := o.Nodes
	o.Nodes = nil
	for _, n := range slices.Backward(nodes) {
		r.drop(n, erase)
	}
	r.dismissRest(o, erase)
	if parent := o.Node; erase && parent != nil && r.Registry.Get(parent.Key) == nil {
		r.Keeper.DeletePieces(parent.Key, o.Pieces)
		r.Keeper.Wipe(parent.Key.Space(), parent.Key.ChildScope())
	}
}

// dismissRest ends an owner's families and handlers, and calls its cleanups.
func (r *Runner) dismissRest(o *registry.Owner, erase bool) {
	families, handlers, cleanups := o.Families, o.Handlers, o.Cleanups
	o.Families, o.Handlers, o.Cleanups = nil, nil, nil
	for _, f := range slices.Backward(families) {
		r.Registry.RemoveFamily(f)
		span := record.Under(f.Prefix)
		for d := range r.Replica.InMemory(span) {
			if n := r.Registry.Get(d.Key); n != nil && n.Is(registry.Member) {
				r.drop(n, erase)
			}
		}
		if erase {
			r.Keeper.Forget(span)
		}
	}
	for _, h := range handlers {
		r.Registry.RemoveHandler(h)
	}
	r.cleanUp(o, cleanups)
}

func (r *Runner) cleanUp(o *registry.Owner, cleanups []func()) {
	for _, fn := range slices.Backward(cleanups) {
		if err := fault.Catch(fn); err != nil {
			r.Report(o.Node.Key, err, o.Labels)
		}
	}
}

// Close calls every cleanup that is due, the newest node's first.
func (r *Runner) Close() {
	var nodes []*registry.Node
	for n := range r.Registry.All() {
		if n.Brood != nil && len(n.Brood.Cleanups) > 0 {
			nodes = append(nodes, n)
		}
	}
	slices.SortFunc(nodes, graph.BySeq)
	for _, n := range slices.Backward(nodes) {
		cleanups := n.Brood.Cleanups
		n.Brood.Cleanups = nil
		r.cleanUp(n.Brood, cleanups)
	}
}
