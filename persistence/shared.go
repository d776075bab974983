package persistence

import (
	"iter"
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence/journal"
	"github.com/tarn-go/tarn/registry"
)

// Shared returns the keeper of a store that others write to, or that may reject commits.
// No marker could keep up with that, so it checks every observation, and evicts nothing.
func Shared(r *replica.Replica, g *graph.Graph, a *invalidation.Agenda) Keeper {
	return &shared{observations: newObservations(r, g, a)}
}

type shared struct {
	observations
	open, sent Work
	covered    bool // the journal has its entry for everything
}

func (k *shared) Recall(n *registry.Node) *record.Observation {
	o, intact := k.load(n)
	return k.warm(n, o, intact)
}

func (k *shared) Ran(n *registry.Node, reshaped bool) {
	if graph.TakeRewired(n) || reshaped || n.Runs == 1 || n.Rewrite || !n.Options.Fresh {
		k.Revise(n)
	}
}

func (k *shared) Rewired(n *registry.Node) { k.Revise(n) }

func (k *shared) Unload(n *registry.Node) {
	if !n.Options.Anonymous {
		k.recalls = true
		k.write(n, false)
	}
}

func (k *shared) Erase(node record.Key) (pieces []string, children bool) {
	k.open.Erased = append(k.open.Erased, node)
	return k.observations.Erase(node)
}

func (k *shared) Erasing(span record.Span) iter.Seq[record.Key] {
	k.open.Spans = append(k.open.Spans, span)
	return k.observations.Erasing(span)
}

// Checkpoint journals no changes. In their place stands one entry for everything,
// in case the store is ever opened by an engine that would trust.
func (k *shared) Checkpoint(bool) {
	if !k.covered && !k.replica.Open().Empty() {
		k.covered = true
		journal.Cover(k.replica)
	}
	k.open.Nodes = k.takeNoted()
	for _, n := range k.open.Nodes {
		k.write(n, false)
	}
	k.sent, k.open = k.open, Work{}
}

func (k *shared) Confirmed() { k.sent = Work{} }

func (k *shared) Reverted() Work {
	for _, n := range k.sent.Nodes {
		k.note(n)
	}
	lost := Work{k.takeNoted(), slices.Concat(k.sent.Erased, k.open.Erased), slices.Concat(k.sent.Spans, k.open.Spans)}
	k.sent, k.open, k.covered = Work{}, Work{}, false
	for _, n := range lost.Nodes {
		k.Revise(n)
	}
	return lost
}
