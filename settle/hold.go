package settle

import (
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// A Hold is the demand of a transaction that is waiting. It keeps alive every
// node that has blocked it, so that each attempt gets further than the last.
type Hold struct {
	nodes map[*registry.Node]struct{}
	last  *registry.Node
}

// Block adds to h the node that it now waits for.
func (s *Settler) Block(h *Hold, b *runner.Blocked) {
	if h.last = b.Node; h.nodes == nil {
		h.nodes = make(map[*registry.Node]struct{})
	}
	for _, n := range append(b.Begun, b.Node) {
		if _, held := h.nodes[n]; !held {
			h.nodes[n] = struct{}{}
			s.graph.Retain(n)
		}
	}
}

// Unblocked reports whether the transaction is worth another attempt.
func (s *Settler) Unblocked(h *Hold) bool {
	n := h.last
	if n.Is(registry.Removed) {
		return true
	}
	if err := s.Demand(n, false); err != nil {
		_, blocked := err.(*runner.Blocked) //nolint:errorlint // never wrapped
		return !blocked
	}
	return !n.Pending()
}

// Release withdraws the demand of h.
func (s *Settler) Release(h *Hold) {
	for n := range h.nodes {
		s.graph.Release(n)
	}
	*h = Hold{}
}

// Holding reports whether h has any demand.
func (h *Hold) Holding() bool { return len(h.nodes) > 0 }
