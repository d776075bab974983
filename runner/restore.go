package runner

import (
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Restore consults the observation of a stale node that is unloaded or cold.
// Afterwards the node is current, lagging, or has to run.
func (r *Runner) Restore(n *registry.Node) {
	r.review(n.Parent())
	first := n.Is(registry.Unloaded)
	o := r.Keeper.Recall(n)
	if o == nil {
		return
	}
	f := r.enter(n, registry.Suspect)
	f.unusual, f.asking = true, true // a pending read is a change, and the run is what waits
	defer func() {
		f.recoverUnwinding(recover())
		lagging := f.lagging
		r.pop(f)
		r.restored(n, o, first, lagging, f.returned)
	}()
	f.replay(o)
	f.returned = true
}

func (r *Runner) restored(n *registry.Node, o *record.Observation, first, lagging, whole bool) {
	n.Flags &^= registry.Running
	if n.Is(registry.Removed) {
		r.Graph.Unlink(n)
		r.dismiss(n.Brood, n.Is(registry.Deleted))
		return
	}
	if !whole {
		// Only some of its reads are in the graph. Let the next pull start over.
		r.Graph.Unlink(n)
		r.Agenda.SetCold(n, true)
		n.Flags |= registry.Suspect
		r.Agenda.Schedule(n)
		return
	}
	r.Keeper.Restored(n, o)
	switch {
	case len(o.Children) > 0:
		// Closures come back only by a run, and no gate holds that up.
		if n.Flags |= registry.NeverRan; !n.Is(registry.Invalid) && first {
			r.vouch(n, o)
		}
	case lagging && !n.Is(registry.Invalid):
		r.Lag(n)
	}
}

// replay makes the reads of an observation in order, as a run would. From the
// first that has changed it pulls nothing more, and only collects causes. So it
// does throughout for a parent, which has to run in any case.
func (f *Frame) replay(o *record.Observation) {
	r, n := f.runner, f.node
	for i := range o.Reads {
		read := &o.Reads[i]
		e, labels, changed := f.reread(read, !n.Is(registry.Invalid) && len(o.Children) == 0)
		if n.Is(registry.Removed) {
			return
		}
		if !changed {
			continue
		}
		if e != nil && read.Depth != record.Order {
			e.Cause = n.Runs + 1
			n.Taint = n.Taint.Union(labels)
		}
		r.Agenda.Invalidate(n)
	}
	// A node may have been defined inside a range since.
	for i := range o.Reads {
		if read := &o.Reads[i]; read.End != "" && len(o.Children) == 0 {
			for d := range r.Replica.InMemory(read.Span()) {
				if site, _ := d.Index.(*registry.Site); site != nil && site.Writer != nil && !n.Is(registry.Invalid) {
					f.followMember(site)
				}
			}
		}
	}
}

func (f *Frame) followMember(site *registry.Site) {
	cursor := f.node.Cursor
	err := f.prepare(site)
	f.track(site, nil, record.Order)
	if w := site.Writer; err != nil || f.node.Cursor > cursor && w != nil && w.Is(registry.Failed) {
		f.runner.Agenda.Invalidate(f.node)
	}
}

func (f *Frame) reread(read *record.Read, pull bool) (e *registry.Edge, labels *label.Set, changed bool) {
	r, n := f.runner, f.node
	if read.End != "" {
		span := read.Span()
		changed = pull && f.prepareRange(span) != nil
		if n.Is(registry.Removed) {
			return nil, nil, false
		}
		e = r.Graph.OpenRange(n, span, read.Depth)
		e.Range.Hi = span.Hi
		if family := r.Registry.Family(span.Lo); family != nil && family.Domain != "" {
			changed = true // it was source data then, and its members are not made until read
		}
		return e, nil, changed || r.Keeper.Digest(read, nil) != read.Digest
	}
	site := registry.SiteOf(r.Replica.Stub(read.Key))
	if pull {
		d := site.Doc
		changed = f.prepare(site) != nil || d.Damaged ||
			site.Writer == nil && (d.Writer != nil && d.Value.Exists() || read.Depth == record.Order && read.Derived)
	}
	cursor := n.Cursor
	if f.track(site, read.Path, read.Depth); n.Cursor > cursor {
		e = n.Reads[cursor]
	}
	changed = r.Keeper.Digest(read, site) != read.Digest || changed
	return e, site.Doc.Labels, changed
}
