package persistence

import (
	"math/rand/v2"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence/journal"
	"github.com/tarn-go/tarn/registry"
)

// Exclusive returns the keeper of a store that nobody else writes to. It keeps the reader
// index, the journal and markers, and so can trust observations and evict nodes.
func Exclusive(r *replica.Replica, reg *registry.Registry, g *graph.Graph, a *invalidation.Agenda, h Host) Keeper {
	k := &exclusive{
		observations: newObservations(r, g, a), registry: reg, host: h, journal: journal.Open(r),
		bases: make(map[uint64]*registry.Basis), session: rand.Uint64() | 1,
	}
	if r.Partial() {
		k.generation = 1
	}
	a.SetJournaled(k.journal.Backlog() > 0)
	r.Subscribe(k)
	return k
}

type exclusive struct {
	observations
	registry *registry.Registry
	host     Host
	journal  *journal.Journal

	// generation rises when warm nodes go cold. A document that was probed in this generation
	// has no readers that are cold and unmarked. It is 0 while all that is stored is warm.
	generation uint32
	changed    []*replica.Doc   // since the last checkpoint
	suspects   []*registry.Node // to be marked at the next full one
	removals   int              // since the last full one

	bases map[uint64]*registry.Basis
	// session tells this keeper from all others, in the observations that it has checked.
	session uint64
}

func (k *exclusive) Stats() Stats {
	return Stats{k.stats.Trusted, k.stats.Replayed, k.journal.Backlog(), len(k.suspects)}
}

func (k *exclusive) Ran(n *registry.Node, reshaped bool) {
	switch {
	case reshaped || n.Rewired || n.Basis == nil:
		k.Rewired(n)
	case !n.Options.Fresh || n.Rewrite: // or else there are no digests to bring up to date
		k.Revise(n)
	}
}

func (k *exclusive) Rewired(n *registry.Node) {
	if graph.TakeRewired(n); !n.Options.Anonymous {
		n.Reshaped = true
		k.Revise(n)
		k.setBasis(n, k.basisOf(n), nil)
	}
}

// Reassigned notes that a document has gained or lost its writer, which decides
// where in the index its readers belong.
func Reassigned(site *registry.Site) {
	for e := range site.Edges {
		e.Node.Reshaped = true
	}
}

func (k *exclusive) Checked(n *registry.Node) {
	if n.Marked {
		k.note(n)
	}
}

// Changed notes a change for the journal.
func (k *exclusive) Changed(c *replica.Change) {
	d := c.Doc
	if !d.Listed && d.Readable() {
		d.Listed = true
		k.changed = append(k.changed, d)
	}
	k.probe(d)
}

// probe has the drain visit the readers of d, unless it has since they went cold.
func (k *exclusive) probe(d *replica.Doc) {
	if d.Probed != k.generation && d.Readable() {
		d.Probed = k.generation
		k.push(record.Only(d.Key))
	}
}

func (k *exclusive) push(span record.Span) {
	k.journal.Push(span)
	k.agenda.SetJournaled(true)
}

// unconsulted reports whether n is stale only until its observation is consulted.
func unconsulted(n *registry.Node) bool { return n.Is(registry.Unloaded) && !n.Is(registry.Invalid) }

func (k *exclusive) Spreading(n *registry.Node) {
	if unconsulted(n) {
		return
	}
	for site := range n.Outputs() {
		k.probe(site.Doc)
	}
	if n.Stored && !n.Marked && !n.Listed {
		n.Listed = true
		k.suspects = append(k.suspects, n)
	}
}

func (k *exclusive) Redefined(span record.Span) {
	if k.journal.Hold(span); k.generation > 0 {
		k.push(span)
	}
}

func (k *exclusive) Defined(span record.Span, envelope bool) {
	// The index does not say whether a reader knew of a writer or of a materializer.
	if !envelope && len(k.graph.Materializers(span.Lo))+len(k.graph.MaterializersIn(span)) > 0 {
		k.Redefined(span)
		return
	}
	if k.generation == 0 {
		return
	}
	k.journal.PushDefinition(span, envelope)
	switch k.agenda.SetJournaled(true); {
	case !envelope:
	case k.registry.Family(span.Lo) != nil:
		k.Redefined(span)
	default:
		for d := range k.replica.InMemory(span) {
			if registry.WriterOf(d) != nil {
				k.Redefined(record.Only(d.Key))
			}
		}
	}
}

// Followed holds the site, since Defined will not find readers that are stored as knowing of its writer.
func (k *exclusive) Followed(site *registry.Site) { k.journal.Hold(record.Only(site.Doc.Key)) }

// Unload cannot count on the node's readers or its inputs staying, so it marks it.
func (k *exclusive) Unload(n *registry.Node) {
	if n.Options.Anonymous {
		return
	}
	k.recalls = true
	k.removals++
	if k.write(n, true); n.Noted || n.Listed || !n.Is(registry.Cold|registry.Unloaded) {
		k.markEarly(n)
	}
}

func (k *exclusive) Erase(node record.Key) (pieces []string, children bool) {
	k.removals++
	return k.observations.Erase(node)
}

func (k *exclusive) Drain() (finished bool) {
	for k.drain(journal.PageSize) {
		if !k.host.Proceed() {
			return false
		}
	}
	return true
}

func (k *exclusive) Tidy() { k.drain(closingSteps) }

// drain takes at most so many steps, and reports whether more are needed.
func (k *exclusive) drain(budget int) (more bool) {
	for k.agenda.Spread(graph.NoRank); k.journal.Backlog() > 0 && budget > 0; k.agenda.Spread(graph.NoRank) {
		readers := k.journal.Next()
		for _, reader := range readers {
			k.suspect(reader)
		}
		budget -= 1 + len(readers)
	}
	more = k.journal.Backlog() > 0
	k.agenda.SetJournaled(more)
	return more
}

// suspect deals with a reader that the drain has found. Invalidation has seen to a warm one.
func (k *exclusive) suspect(key record.Key) {
	switch n := k.registry.Get(key); {
	case n == nil:
		k.journal.Suspect(key)
	case n.Is(registry.Unloaded): // which may have warm readers
		for _, out := range k.journal.Suspect(key) {
			k.journal.Hold(record.Only(out.Key))
		}
	case n.Is(registry.Cold):
		if !n.Marked {
			k.note(n)
		}
		k.agenda.Suspect(n)
	}
}
