package persistence

import (
	"iter"
	"slices"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// idle does nothing. Each form takes from it the methods that it has no use for.
type idle struct{}

func (idle) Recall(*registry.Node) *record.Observation    { return nil }
func (idle) Restored(*registry.Node, *record.Observation) {}
func (idle) RecallGate(*registry.Node)                    {}
func (idle) Ran(*registry.Node, bool)                     {}
func (idle) Rewired(*registry.Node)                       {}
func (idle) Revise(*registry.Node)                        {}
func (idle) Checked(*registry.Node)                       {}
func (idle) Spreading(*registry.Node)                     {}
func (idle) Defined(record.Span, bool)                    {}
func (idle) Redefined(record.Span)                        {}
func (idle) Followed(*registry.Site)                      {}
func (idle) Void(record.Key)                              {}
func (idle) Drain() bool                                  { return true }
func (idle) Tidy()                                        {}
func (idle) Evict() bool                                  { return true }
func (idle) Checkpoint(bool)                              {}
func (idle) Confirmed()                                   {}
func (idle) Reverted() Work                               { return Work{} }
func (idle) Stats() Stats                                 { return Stats{} }

// None returns the keeper of an engine that stores nothing.
func None(r *replica.Replica) Keeper { return &none{replica: r} }

type none struct {
	idle
	replica *replica.Replica
	// spawned holds the pieces of the nodes that have left memory, as an observation would.
	spawned btree.Map[record.Key, []string]
}

func (k *none) Admit(n *registry.Node) {
	if n.Options.Anonymous {
		return
	}
	if pieces, ok := k.spawned.Delete(n.Key); ok {
		n.OwnChildren().Pieces = pieces
	}
}

func (k *none) Unload(n *registry.Node) {
	if n.Children != nil && len(n.Children.Pieces) > 0 {
		k.spawned.Set(n.Key, n.Children.Pieces)
	}
}

func (k *none) Erase(node record.Key) (pieces []string, children bool) {
	eraseResult(k.replica, node)
	pieces, _ = k.spawned.Delete(node)
	return pieces, false
}

func (k *none) Erasing(span record.Span) iter.Seq[record.Key] {
	var parents []record.Key
	k.spawned.Ascend(span.Lo, func(parent record.Key, _ []string) bool {
		if parent < span.Hi {
			parents = append(parents, parent)
		}
		return parent < span.Hi
	})
	return slices.Values(parents)
}
