// Package peers takes in what other engines commit to a shared store, and undoes what
// its authority rejects.
//
// Source data is agreed on by all. Results are not: each engine derives its own, and
// adopts a peer's only when the digests prove it. So two versions of a node never undo
// each other's work.
package peers

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner/lifecycle"
)

// Peers belong to whoever holds the engine's turn.
type Peers struct {
	replica     *replica.Replica
	registry    *registry.Registry
	agenda      *invalidation.Agenda
	keeper      persistence.Keeper
	definitions *lifecycle.Definitions
}

// New returns the peers of an engine.
func New(r *replica.Replica, reg *registry.Registry, a *invalidation.Agenda, k persistence.Keeper, ds *lifecycle.Definitions) *Peers {
	return &Peers{r, reg, a, k, ds}
}

// Derives reports whether a node of this engine writes d.
func Derives(d *replica.Doc) bool { return registry.WriterOf(d) != nil }

// Absorb applies the commits of peers, and offers their results to their nodes.
func (p *Peers) Absorb(news *replica.News) {
	p.replica.Absorb(news, Derives)
	for k, o := range news.Observations {
		n := p.registry.Get(k)
		if n == nil || o == nil || !adoptable(n, o) {
			continue
		}
		output := n.Out.Doc.Document
		if a, ok := news.Documents[k]; ok {
			output = a.Document
		} else if n.Offer != nil {
			output = n.Offer.Output
		}
		if output.Writer = &n.Key; persistence.OutputDigest(&output) == o.Outputs[0].Digest {
			n.Offer = &registry.Offer{Observation: o, Output: output}
		}
	}
	if news.Reset {
		p.resync()
	}
	p.definitions.Reconcile()
}

// adoptable reports whether o is of the same code as n, and a result is all that its run made.
func adoptable(n *registry.Node, o *record.Observation) bool {
	return n.Out != nil && n.Parent() == nil && !n.Options.Fresh && n.Options.Rounds == 0 &&
		o.Status == record.Clean && o.Fingerprint == n.Fingerprint.String() && o.Args == n.Args() &&
		len(o.Outputs) == 1 && len(o.Children)+len(o.Pieces)+len(n.Options.Envelopes)+len(n.Options.Writes) == 0
}

// resync invalidates all that rests on documents which are not in memory.
func (p *Peers) resync() {
	for n := range p.registry.All() {
		if slices.ContainsFunc(n.Reads, func(e *registry.Edge) bool { return e.Range != nil || e.Root.Doc.Stub }) {
			p.agenda.Invalidate(n)
		}
	}
	p.definitions.Resync()
}

// Revert undoes the batch that the authority rejected. The runs that it held are made
// again, for the same causes, and what the program removed stays removed.
func (p *Peers) Revert() {
	p.replica.Revert()
	lost := p.keeper.Reverted()
	for _, node := range lost.Erased {
		p.definitions.Erase(node)
	}
	for _, span := range lost.Spans {
		p.definitions.EraseIn(span)
	}
	for _, n := range lost.Nodes {
		// What an effect did cannot be undone. It hears of the revert as of any other change.
		if n.Is(registry.Unloaded|registry.NeverRan) || n.Out == nil && (n.Children == nil || len(n.Children.Pieces) == 0) {
			continue
		}
		for _, e := range n.Reads {
			if e.Cause == n.Runs && e.Range != nil {
				invalidation.Blame(e, nil)
			} else if e.Cause == n.Runs {
				invalidation.Blame(e, e.Root.Doc.Labels)
			}
		}
		p.agenda.Invalidate(n)
	}
	p.definitions.Reconcile()
}
