package settle

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/invalidation"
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
		e, labels, changed := f.Reread(read, !n.Is(registry.Invalid) && len(o.Children) == 0)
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
					f.FollowMember(registry.SiteOf(d))
				}
			}
		}
	}
}
