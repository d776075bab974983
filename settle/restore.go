package settle

import (
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
)

// restore consults the observation of a stale node that is unloaded or cold. Replaying
// it is a check whose reads come from the store. Afterwards the node is current,
// lagging, or has to run.
func (s *Settler) restore(n *registry.Node) {
	s.definitions.CheckAssumption(n.Parent(), true)
	first := n.Is(registry.Unloaded)
	o := s.keeper.Recall(n)
	if o == nil {
		return
	}
	invalidation.BeginReplay(n)
	whole, lagging := false, false
	defer func() { // also if a function that it pulls ends the goroutine
		if !whole && !n.Is(registry.Removed) {
			// Only some of its reads are in the graph. Let the next pull start over.
			s.graph.Unlink(n)
			s.agenda.SetCold(n, true)
			s.agenda.Recheck(n)
		}
	}()
	whole, lagging = s.runner.Replay(n, func(f *runner.Frame) { s.replay(f, o) })
	if !whole || n.Is(registry.Removed) {
		return
	}
	s.keeper.Restored(n, o)
	switch {
	case len(o.Children) > 0:
		// Closures come back only by a run, and no gate holds that up.
		if invalidation.SetNeverRan(n, true); !n.Is(registry.Invalid) && first {
			lifecycle.AssumeUnchanged(n, o)
		}
	case lagging && !n.Is(registry.Invalid):
		s.agenda.Lag(n)
	}
}

// replay makes the reads of an observation in order, as a run would. From the
// first that has changed it pulls nothing more, and only collects causes. So it
// does throughout for a parent, which has to run in any case.
func (s *Settler) replay(f *runner.Frame, o *record.Observation) {
	n := f.Node()
	for i := range o.Reads {
		read := &o.Reads[i]
		e, labels, changed := s.reread(f, read, !n.Is(registry.Invalid) && len(o.Children) == 0)
		if n.Is(registry.Removed) {
			return
		}
		if !changed {
			continue
		}
		if e != nil && read.Depth != record.Order {
			invalidation.Blame(e, labels)
		}
		s.agenda.Invalidate(n)
	}
	// A node may have been defined inside a range since.
	for i := range o.Reads {
		if read := &o.Reads[i]; read.End != "" && len(o.Children) == 0 {
			for d := range s.replica.InMemory(read.Span()) {
				if registry.WriterOf(d) != nil && !n.Is(registry.Invalid) {
					s.followMember(f, registry.SiteOf(d))
				}
			}
		}
	}
}

func (s *Settler) followMember(f *runner.Frame, site *registry.Site) {
	n := f.Node()
	cursor, err := n.Cursor, f.Prepare(site)
	if f.Track(site, nil, record.Order); err != nil || n.Cursor > cursor && site.Writer != nil && site.Writer.Is(registry.Failed) {
		s.agenda.Invalidate(n)
	}
}

// reread makes a stored read again, pulling its writer or not, and reports whether it has changed.
func (s *Settler) reread(f *runner.Frame, read *record.Read, pull bool) (e *registry.Edge, labels *label.Set, changed bool) {
	n := f.Node()
	if read.End != "" {
		span := read.Span()
		changed = pull && f.PrepareRange(span) != nil
		if n.Is(registry.Removed) {
			return nil, nil, false
		}
		e = s.graph.OpenRange(n, span, read.Depth)
		e.Range.Hi = span.Hi
		if family := s.registry.Family(span.Lo); family != nil && family.Domain != "" {
			changed = true // it was source data then, and its members are not made until read
		}
		return e, nil, changed || persistence.Digest(s.replica, read, nil) != read.Digest
	}
	site := registry.SiteOf(s.replica.Stub(read.Key))
	if pull {
		d := site.Doc
		changed = f.Prepare(site) != nil || d.Damaged ||
			site.Writer == nil && (d.Writer != nil && d.Value.Exists() || read.Depth == record.Order && read.Derived)
	}
	cursor := n.Cursor
	if f.Track(site, read.Path, read.Depth); n.Cursor > cursor {
		e = n.Reads[cursor]
	}
	changed = persistence.Digest(s.replica, read, site) != read.Digest || changed
	return e, site.Doc.Labels, changed
}

// adopt takes a peer's result for an invalid node if the reads behind it still hold,
// and reports whether that leaves nothing to run.
func (s *Settler) adopt(n *registry.Node) bool {
	offer := n.Offer
	if n.Offer = nil; n.Is(registry.Failed|registry.Unproven) || n.ShadowsSource() || n.Children != nil || n.Taint != nil {
		return false
	}
	before, changed := invalidation.BeginRun(n), false
	whole, lagging := s.runner.Replay(n, func(f *runner.Frame) {
		for i := 0; i < len(offer.Observation.Reads) && !changed; i++ {
			_, _, changed = s.reread(f, &offer.Observation.Reads[i], true)
		}
	})
	if changed || !whole || lagging || n.Is(registry.Invalid|registry.Removed) {
		s.agenda.AbortRun(n, before)
		return n.Is(registry.Removed) || s.runner.Aborted() != nil
	}
	s.graph.Finish(n)
	n.Runs++ // which spends its causes
	s.replica.Accept(n.Out.Doc, offer.Output, n.Seq)
	return true
}
