package graph

// A writer ranks below its readers, except along the back edges that close
// cycles. Ranks only rise: lowering one would cost a walk of all that lies
// downstream, each time that a node switched to a shallower branch.

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tarn-go/tarn/registry"
)

// order makes the ranks respect e, or else notes it as a back edge.
func (g *Graph) order(e *registry.Edge) {
	w, r := e.Writer(), e.Node
	switch {
	case w.Rank < r.Rank:
	case r.Out == nil || !r.Out.Read() && len(r.Options.Sides) == 0:
		r.Rank = w.Rank + 1
	case closesCycle(w, r):
		e.Back = true
		g.back[e] = struct{}{}
	default:
		raise(r, w.Rank+1)
	}
}

func closesCycle(w, r *registry.Node) bool {
	met, found := search(r,
		func(e *registry.Edge) bool { return !e.Back && e.Node.Rank <= w.Rank },
		func(n *registry.Node) bool { return n == w })
	if found {
		for _, n := range met {
			n.Cyclic = true
		}
	}
	return found
}

// raise lifts n to a rank, and what lies downstream above it. Taking nodes in
// their old order settles each of them once.
func raise(n *registry.Node, rank int64) {
	var lifted Queue
	lift := func(n *registry.Node, rank int64) {
		if !n.Visited {
			n.Visited = true
			lifted.Push(n)
		}
		n.Rank = rank
	}
	for lift(n, rank); lifted.Len() > 0; {
		n, _ := lifted.Pop()
		n.Visited = false
		for e := range Readers(n) {
			if !e.Back && e.Node.Rank <= n.Rank {
				lift(e.Node, n.Rank+1)
			}
		}
	}
}

// unorder notes that e is about to lose its writer or its reader.
func (g *Graph) unorder(e *registry.Edge) {
	if e.Back {
		e.Back = false
		delete(g.back, e)
	} else if e.Node.Cyclic && e.Writer().Cyclic {
		g.backLoose = true
	}
}

// reorder makes ordinary edges of the back edges whose cycles are gone.
func (g *Graph) reorder() {
	if !g.backLoose {
		return
	}
	g.backLoose = false
	for _, e := range slices.SortedFunc(maps.Keys(g.back), func(a, b *registry.Edge) int {
		return cmp.Or(BySeq(a.Node, b.Node), cmp.Compare(a.Order, b.Order))
	}) {
		e.Back = false
		delete(g.back, e)
		g.order(e)
	}
}

// Cycle returns the nodes that are both upstream and downstream of n, with n,
// in the order of their registration.
func Cycle(n *registry.Node) []*registry.Node {
	downstream, _ := search(n,
		func(*registry.Edge) bool { return true },
		func(*registry.Node) bool { return false })
	candidates := make(map[*registry.Node]bool, len(downstream))
	for _, d := range downstream[1:] {
		candidates[d] = true
	}
	cycle := []*registry.Node{n}
	for i := 0; i < len(cycle); i++ {
		for _, e := range cycle[i].Reads {
			if w := e.Writer(); candidates[w] {
				delete(candidates, w)
				cycle = append(cycle, w)
			}
		}
	}
	slices.SortFunc(cycle, BySeq)
	return cycle
}

// BySeq compares nodes by the order of their registration.
func BySeq(a, b *registry.Node) int { return cmp.Compare(a.Seq, b.Seq) }
