package persistence

// A checkpoint stages what must be stored together with the commits of a batch.
//
// Warm nodes that have gone stale are the one difficulty. A full checkpoint gives each
// of them a marker, and can then retire the journal. That takes spreading all
// doubts, which a single write should not pay for. So while doubts remain, a
// cut only journals the documents from which they can be found again.

import (
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/persistence/journal"
	"github.com/tarn-go/tarn/registry"
)

const (
	// maxJournal bounds, loosely, what a restart has to drain.
	maxJournal = 1024
	// maxMarkers keeps one checkpoint within the size of a batch.
	maxMarkers = 100_000
	// closingSteps is how far Close goes to leave an empty journal.
	closingSteps = 10_000
)

func (k *exclusive) Checkpoint(full bool) {
	j := k.journal
	exposed := slices.DeleteFunc(k.changed, func(d *replica.Doc) bool {
		d.Listed = false
		return !k.readByStale(d)
	})
	k.changed = nil
	if full = full || j.Retirable()+len(exposed)+k.removals > maxJournal || j.Backlog() > maxJournal; full {
		for n := range k.host.Unfinished {
			k.agenda.Doubt(n)
		}
		if k.agenda.Spread(graph.NoRank); j.Backlog() > maxJournal {
			k.drain(j.Backlog() + journal.PageSize)
		}
	} else if full = !k.agenda.Doubtful(); full {
		for range k.host.Unfinished {
			full = false
		}
	}

	for _, n := range k.takeNoted() {
		switch k.write(n, true); {
		case unconsulted(n):
		case n.Is(registry.Stale | registry.Busy):
			k.markEarly(n)
		case n.Marked:
			n.Marked = false
			j.Unmark(n.Key)
		}
	}
	for _, d := range exposed {
		j.Hold(record.Only(d.Key))
	}
	j.Checkpoint(full && k.markSuspects())
}

// readByStale reports whether a warm reader has yet to catch up with d.
func (k *exclusive) readByStale(d *replica.Doc) bool {
	const behind = registry.Invalid | registry.Running | registry.Guessing
	if site, ok := d.Index.(*registry.Site); ok {
		for e := range site.Edges {
			if e.Node.Is(behind) {
				return true
			}
		}
	}
	for e := range k.graph.RangesOver(d.Key) {
		if e.Node.Is(behind) {
			return true
		}
	}
	return false
}

// markEarly marks n before its readers. A drain will stop there, so its outputs have
// to be in the journal.
func (k *exclusive) markEarly(n *registry.Node) {
	k.mark(n)
	for site := range n.Outputs() {
		k.probe(site.Doc)
		k.journal.Hold(record.Only(site.Doc.Key))
	}
}

func (k *exclusive) mark(n *registry.Node) {
	if n.Stored && !n.Marked && !n.Options.Fresh {
		n.Marked = true
		k.journal.Mark(n.Key)
	}
}

// markSuspects reports whether one batch had room for all their markers.
func (k *exclusive) markSuspects() (all bool) {
	rest := max(len(k.suspects)-maxMarkers, 0)
	for _, n := range k.suspects[rest:] {
		if n.Listed = false; n.Is(registry.Stale|registry.Busy) && !n.Is(registry.Removed) {
			k.mark(n)
		}
	}
	if k.suspects = k.suspects[:rest]; rest > 0 {
		k.journal.Hold(record.Everything)
		return false
	}
	k.suspects, k.removals = nil, 0
	return true
}
