package lifecycle

import (
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Remove removes n for good, with its outputs, its observation and all that
// its runs created.
func (ds *Definitions) Remove(n *registry.Node) {
	if n.Is(registry.Removed) {
		return
	}
	if o := n.Owner; o != nil && o.Node == nil && !n.Member {
		o.Altered = true
	}
	ds.drop(n, true)
	// Those who read a member get a new one.
	if n.Member && n.Out.Read() {
		ds.Node(n.Key)
	}
}

// drop takes n out of memory, and out of the store too if erase is set. If it
// is in mid-run, that run goes on to no effect.
func (ds *Definitions) drop(n *registry.Node, erase bool) {
	if n.Is(registry.Removed) {
		return
	}
	if !erase {
		ds.keeper.Unload(n)
	}
	ds.registry.Remove(n, erase)
	left := func(site *registry.Site) {
		switch {
		case erase:
			ds.discard(site)
		case n.Is(registry.Failed):
			ds.replica.Touch(site.Doc, 0)
		case site.Read():
			ds.pieces.orphans = append(ds.pieces.orphans, site)
		}
	}
	ds.unbind(n, left)
	if n.Out != nil {
		ds.clearWriter(n.Out)
		left(n.Out)
	}
	ds.graph.Unlink(n)
	ds.timer.Forget(n)
	if ds.agenda.Forget(n); n.Children != nil {
		n.Children.Assumption = nil
	}
	if !n.Is(registry.Running) {
		ds.removeOwned(n.Children, erase)
	}
	if f := n.Options.Follower; erase && f != nil {
		ds.followers.Discard(f)
	}
	if erase && !n.Options.Anonymous {
		ds.Erase(n.Key)
	}
	if n.Recover(); erase {
		ds.removed(n.Key, n.Options)
	}
}

func (ds *Definitions) removed(node record.Key, o *registry.Options) {
	if o.OnRemove != nil {
		if err := fault.Catch(func() { o.OnRemove(node) }); err != nil {
			ds.reporter.Report(node, err, nil)
		}
	}
}

// discard erases an output that has lost its writer. If that never ran, the
// document may still be source data, which stays.
func (ds *Definitions) discard(site *registry.Site) {
	d := site.Doc
	if ds.replica.Fill(d); d.Writer == nil && !d.Empty() {
		ds.replica.Touch(d, 0)
	} else {
		ds.replica.Erase(d)
	}
}

// removeOwned ends all that an owner holds, the newest first.
func (ds *Definitions) removeOwned(o *registry.Owner, erase bool) {
	if o == nil {
		return
	}
	nodes := o.Nodes
	o.Nodes = nil
	for _, n := range slices.Backward(nodes) {
		ds.drop(n, erase)
	}
	ds.removeRest(o, erase)
	if parent := o.Node; erase && parent != nil && ds.registry.Get(parent.Key) == nil {
		ds.deletePieces(parent.Key, o.Pieces)
		ds.wipe(parent.Key.Space(), parent.Key.ChildScope())
	}
}

// removeRest ends an owner's families and handlers, and calls its cleanups.
func (ds *Definitions) removeRest(o *registry.Owner, erase bool) {
	families, handlers, cleanups := o.Families, o.Handlers, o.Cleanups
	o.Families, o.Handlers, o.Cleanups = nil, nil, nil
	for _, f := range slices.Backward(families) {
		ds.registry.RemoveFamily(f)
		span := record.Under(f.Prefix)
		for _, n := range ds.members(span) {
			ds.drop(n, erase)
		}
		if erase {
			ds.EraseIn(span)
		}
	}
	for _, h := range handlers {
		ds.registry.RemoveHandler(h)
	}
	ds.cleanUp(o, cleanups)
}

func (ds *Definitions) cleanUp(o *registry.Owner, cleanups []func()) {
	for _, fn := range slices.Backward(cleanups) {
		if err := fault.Catch(fn); err != nil {
			ds.reporter.Report(o.Node.Key, err, o.Labels)
		}
	}
}

// Close calls every cleanup that is due, the newest node's first.
func (ds *Definitions) Close() {
	var nodes []*registry.Node
	for n := range ds.registry.All() {
		if n.Children != nil && len(n.Children.Cleanups) > 0 {
			nodes = append(nodes, n)
		}
	}
	slices.SortFunc(nodes, graph.BySeq)
	for _, n := range slices.Backward(nodes) {
		cleanups := n.Children.Cleanups
		n.Children.Cleanups = nil
		ds.cleanUp(n.Children, cleanups)
	}
}
