package persistence

// A cut stages what must be stored together with the commits of a batch.
//
// Warm nodes that have gone stale are the one difficulty. A full cut gives each
// of them a marker, and can then retire the journal. That takes spreading all
// doubts, which a single write should not pay for. So while doubts remain, a
// cut only journals the documents from which they can be found again.

import (
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

const (
	// maxJournal bounds, loosely, what a restart has to drain.
	maxJournal = 1024
	// maxMarkers keeps one cut within the size of a batch.
	maxMarkers = 100_000
	// closingSteps is how far Close goes to leave an empty journal.
	closingSteps = 10_000
)

// work is what a batch holds beyond its documents, kept in case it is rejected.
type work struct {
	nodes  []*registry.Node
	erased []record.Key
	wiped  []record.Span
}

// Cut completes the open batch. If full is set, it leaves every stale node
// with a marker, unless Unmarked says that another cut is needed.
func (k *Keeper) Cut(full bool) {
	if k.marking {
		k.cutJournal(full)
	} else {
		k.cutShared()
	}
}

// Unmarked reports whether some stale nodes still lack their markers.
func (k *Keeper) Unmarked() bool { return len(k.suspects) > 0 }

// Tidy drains the journal, if that is quickly done.
func (k *Keeper) Tidy() {
	if k.marking {
		k.drain(closingSteps)
	}
}

func (k *Keeper) cutJournal(full bool) {
	j := &k.journal
	exposed := slices.DeleteFunc(k.changed, func(d *replica.Doc) bool {
		d.Listed = false
		return !k.readByStale(d)
	})
	k.changed = nil
	full = full || len(j.spent)+len(j.held)+len(exposed)+k.removals > maxJournal || len(j.backlog) > maxJournal
	if full {
		for n := range k.Unfinished {
			k.agenda.Doubt(n)
		}
		k.agenda.Spread(graph.NoRank)
		if len(j.backlog) > maxJournal {
			k.drain(len(j.backlog) + pageSize)
		}
	} else if full = !k.agenda.Doubtful(); full {
		for range k.Unfinished {
			full = false
		}
	}

	for _, n := range k.takeNoted() {
		k.flush(n)
	}
	if full {
		k.markSuspects()
	} else {
		for _, d := range exposed {
			k.store(record.Only(d.Key))
		}
		for _, span := range j.held {
			k.store(span)
		}
	}
	j.held = nil
	k.storeOpen()
}

// readByStale reports whether a warm reader has yet to catch up with d.
func (k *Keeper) readByStale(d *replica.Doc) bool {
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

func (k *Keeper) takeNoted() []*registry.Node {
	noted := slices.DeleteFunc(k.noted, func(n *registry.Node) bool {
		n.Flags &^= registry.Noted
		return n.Is(registry.Removed)
	})
	k.noted = nil
	return noted
}

// flush brings the observation and the marker of n up to date.
func (k *Keeper) flush(n *registry.Node) {
	if n.Is(registry.Rewrite) {
		k.write(n)
	}
	switch {
	case n.Flags&(registry.Unloaded|registry.Invalid) == registry.Unloaded:
	case unsettled(n):
		k.expose(n)
	case n.Is(registry.Marked):
		n.Flags &^= registry.Marked
		k.replica.Stage(record.Erase(n.Key.Own(record.TypeSuspect)))
	}
}

func unsettled(n *registry.Node) bool {
	return n.Is(registry.Stale | registry.Busy)
}

// expose marks n out of turn. A drain will stop there, so its outputs have to
// be in the journal.
func (k *Keeper) expose(n *registry.Node) {
	if !k.marking {
		return
	}
	k.mark(n)
	for site := range n.Outputs() {
		k.pend(site.Doc)
		k.journal.held = append(k.journal.held, record.Only(site.Doc.Key))
	}
}

func (k *Keeper) mark(n *registry.Node) {
	if n.Flags&(registry.Stored|registry.Marked) == registry.Stored && !n.Options.Fresh {
		n.Flags |= registry.Marked
		k.replica.Stage(record.Seal(n.Key.Own(record.TypeSuspect), nil))
	}
}

func (k *Keeper) markSuspects() {
	rest := max(len(k.suspects)-maxMarkers, 0)
	for _, n := range k.suspects[rest:] {
		if n.Flags &^= registry.Listed; unsettled(n) && !n.Is(registry.Removed) {
			k.mark(n)
		}
	}
	if rest > 0 {
		k.suspects = k.suspects[:rest]
		k.store(record.Everything)
		return
	}
	k.suspects, k.removals = nil, 0
	k.retire()
}

// cutShared journals no changes. In their place stands one entry for
// everything, in case the store is ever opened by an engine that would trust.
func (k *Keeper) cutShared() {
	if j := &k.journal; !j.entries[record.Everything].stored && !k.replica.Open().Empty() {
		if _, found := k.replica.Record(record.JournalKey(j.epoch, record.Everything)); found {
			j.entries[record.Everything] = entry{stored: true}
		}
		k.store(record.Everything)
	}
	k.open.nodes = k.takeNoted()
	for _, n := range k.open.nodes {
		k.flush(n)
	}
	k.sent, k.open = k.open, work{}
}

// Confirmed notes that the last batch has landed.
func (k *Keeper) Confirmed() { k.sent = work{} }

// Reverted notes that the last batch was undone, with all that followed it. It
// returns the nodes whose runs were lost.
func (k *Keeper) Reverted() []*registry.Node {
	for _, n := range k.sent.nodes {
		k.note(n)
	}
	sent, open := k.sent, k.open
	k.sent, k.open = work{}, work{}
	clear(k.journal.entries)
	nodes := k.takeNoted()
	for _, n := range nodes {
		n.Flags |= registry.Reshaped
		k.Revise(n)
	}
	// What the program removed stays removed.
	for _, key := range slices.Concat(sent.erased, open.erased) {
		if k.registry.Get(key) == nil {
			k.Erase(key)
		}
	}
	for _, span := range slices.Concat(sent.wiped, open.wiped) {
		k.Forget(span)
	}
	return nodes
}
