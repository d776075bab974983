// Package persistence stores what each node last saw, and decides after a
// restart which stored results still hold. It is part of the engine's wiring,
// not of tarn's API.
//
// Digests are the judge: an observation whose reads all have the digests that
// it recorded is valid, whatever happened in between. Checking that walks all
// that lies upstream, so there is a shortcut. A clean observation without a
// suspect marker is trusted as it stands, provided that the journal has been
// drained and that the definitions of its basis are unchanged. Every batch
// keeps the promise that makes this safe:
//
//	From each change that a stored node has not seen, there is a way to that
//	node: it has a marker, or the reader index leads to it from an entry of
//	the journal through nodes that have none.
//
// A node is warm if its reads are in the graph, and cold if they are only in
// the store. Invalidation looks after warm nodes, and the drain after the rest.
package persistence

import (
	"iter"
	"math/rand/v2"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A Keeper keeps the stored side of the nodes. Over a replica that stores
// nothing, it does next to nothing.
type Keeper struct {
	replica  *replica.Replica
	registry *registry.Registry
	graph    *graph.Graph
	agenda   *invalidation.Agenda

	// LoadPiece brings a piece's definitions into memory, if it can.
	LoadPiece func(scope string)
	// Unfinished returns the nodes that are being run or checked.
	Unfinished iter.Seq[*registry.Node]
	// Relieve seals the open batch if it is full.
	Relieve func()
	// Proceed reports whether a long job may go on.
	Proceed func() bool

	durable bool
	// marking is off when others write to the store too: no marker could keep
	// up with them, so every observation is checked.
	marking bool
	// recalls says that the store may hold observations of nodes to come.
	recalls bool

	noted    []*registry.Node // to be stored at the next cut
	suspects []*registry.Node // to be marked at the next full cut
	changed  []*replica.Doc
	removals int // since the last full cut
	open     work
	sent     work

	scratch record.Observation
	journal journal
	bases   map[uint64]*registry.Basis
	// broods holds the pieces of the nodes that have left a memory engine, which
	// has no observations to remember them by.
	broods btree.Map[record.Key, []string]
	// condemned holds the scopes that are being erased, by the documents that say so.
	condemned btree.Map[record.Key, storage.Address]
	// session tells this keeper from all others, in the observations that it has checked.
	session uint64

	// Trusted and Replayed count the observations that were taken as they
	// stood, and those that were checked.
	Trusted, Replayed uint64
}

// New returns the keeper of the nodes in reg. A shared store is one whose
// authority may reject commits.
func New(r *replica.Replica, reg *registry.Registry, g *graph.Graph, a *invalidation.Agenda, shared bool) *Keeper {
	k := &Keeper{
		replica: r, registry: reg, graph: g, agenda: a,
		durable: r.Durable(), marking: r.Durable() && !shared, recalls: r.Partial(),
		bases: make(map[uint64]*registry.Basis),
	}
	k.journal.entries = make(map[record.Span]entry)
	k.session = rand.Uint64() | 1
	r.SubscribeSystem(k.noteCondemned)
	if k.FindCondemned(); k.marking {
		k.openJournal()
		r.Subscribe(k)
		a.Spreading = k.noteSuspect
	}
	return k
}

// Admit prepares a node that has just been registered.
func (k *Keeper) Admit(n *registry.Node) {
	if n.Options.Anonymous {
		return
	}
	if k.recalls {
		n.Flags |= registry.Unloaded
	}
	if pieces, ok := k.broods.Delete(n.Key); ok {
		n.Nest().Pieces = pieces
	}
}

// Ran notes the end of a run. Flipped says that it began or ended a failure.
func (k *Keeper) Ran(n *registry.Node, flipped bool) {
	const settled = registry.Noted | registry.Rewrite
	if k.durable && (flipped || n.Flags&(settled|registry.Rewired) != settled) {
		k.ran(n, flipped)
	}
}

func (k *Keeper) ran(n *registry.Node, flipped bool) {
	switch {
	case flipped || n.Is(registry.Rewired) || n.Basis == nil:
		k.Rewired(n)
	case !n.Options.Fresh: // or else there are no digests to bring up to date
		k.Revise(n)
	}
}

// Rewired notes that the reads of n, or their writers, are not what they were.
func (k *Keeper) Rewired(n *registry.Node) {
	if !k.durable || n.Options.Anonymous {
		return
	}
	n.Flags = n.Flags&^registry.Rewired | registry.Reshaped
	k.Revise(n)
	k.setBasis(n, k.basisOf(n), nil)
}

// Reassigned notes that a document has gained or lost its writer, which decides
// where in the index its readers belong.
func (k *Keeper) Reassigned(site *registry.Site) {
	for e := range site.Edges {
		e.Node.Flags |= registry.Reshaped
	}
}

// Revise notes that the observation of n is out of date.
func (k *Keeper) Revise(n *registry.Node) {
	if k.durable && !n.Options.Anonymous {
		n.Flags |= registry.Rewrite
		k.note(n)
	}
}

// Checked notes that n has turned out not to be stale.
func (k *Keeper) Checked(n *registry.Node) {
	if n.Is(registry.Marked) {
		k.note(n)
	}
}

func (k *Keeper) note(n *registry.Node) {
	if !n.Is(registry.Noted) {
		n.Flags |= registry.Noted
		k.noted = append(k.noted, n)
		k.replica.Open().Expect(128 + 64*len(n.Reads))
	}
}

// Changed notes a change for the journal.
func (k *Keeper) Changed(c *replica.Change) {
	if d := c.Doc; !d.Listed || d.Probed != k.journal.generation {
		k.noteChange(d)
	}
}

func (k *Keeper) noteChange(d *replica.Doc) {
	if !d.Listed && d.Readable() {
		d.Listed = true
		k.changed = append(k.changed, d)
	}
	k.pend(d)
}

// noteSuspect passes a doubt on to the readers that are not in the graph.
func (k *Keeper) noteSuspect(n *registry.Node) {
	if n.Flags&(registry.Unloaded|registry.Invalid) == registry.Unloaded {
		return // stale only until its observation is consulted
	}
	for site := range n.Outputs() {
		k.pend(site.Doc)
	}
	if n.Flags&(registry.Stored|registry.Marked|registry.Listed) == registry.Stored {
		n.Flags |= registry.Listed
		k.suspects = append(k.suspects, n)
	}
}
