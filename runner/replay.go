package runner

import (
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// Replay calls fn in a frame where n, which is Running, makes the reads of an observation
// in place of a run. It reports whether fn returned, and whether a read was lagging.
func (r *Runner) Replay(n *registry.Node, fn func(*Frame)) (whole, lagging bool) {
	f := r.push(n)
	f.unusual, f.asking = true, true // a pending read is a change, and the run is what waits
	defer func() {
		if recovered := recover(); recovered != nil && f.stop == nil {
			panic(recovered) // a fault of the engine's own
		}
		lagging = f.lagging
		r.pop(f)
		if n.EndWork(); n.Is(registry.Removed) {
			if r.graph.Unlink(n); n.Children != nil {
				r.lifecycle.EndRun(n, Aborted)
			}
		}
	}()
	fn(f)
	return true, false
}

// FollowMember has the node wait for the writer of a document that lies in one of its ranges.
func (f *Frame) FollowMember(site *registry.Site) {
	cursor := f.node.Cursor
	err := f.prepare(site)
	f.track(site, nil, record.Order)
	if w := site.Writer; err != nil || f.node.Cursor > cursor && w != nil && w.Is(registry.Failed) {
		f.runner.agenda.Invalidate(f.node)
	}
}

// Reread makes a stored read again, pulling its writer or not, and reports whether it has changed.
func (f *Frame) Reread(read *record.Read, pull bool) (e *registry.Edge, labels *label.Set, changed bool) {
	r, n := f.runner, f.node
	if read.End != "" {
		span := read.Span()
		changed = pull && f.prepareRange(span) != nil
		if n.Is(registry.Removed) {
			return nil, nil, false
		}
		e = r.graph.OpenRange(n, span, read.Depth)
		e.Range.Hi = span.Hi
		if family := r.registry.Family(span.Lo); family != nil && family.Domain != "" {
			changed = true // it was source data then, and its members are not made until read
		}
		return e, nil, changed || persistence.Digest(r.replica, read, nil) != read.Digest
	}
	site := registry.SiteOf(r.replica.Stub(read.Key))
	if pull {
		d := site.Doc
		changed = f.prepare(site) != nil || d.Damaged ||
			site.Writer == nil && (d.Writer != nil && d.Value.Exists() || read.Depth == record.Order && read.Derived)
	}
	cursor := n.Cursor
	if f.track(site, read.Path, read.Depth); n.Cursor > cursor {
		e = n.Reads[cursor]
	}
	changed = persistence.Digest(r.replica, read, site) != read.Digest || changed
	return e, site.Doc.Labels, changed
}
