// Package graph keeps who reads and who writes each document, and from that
// the rank and the liveness of every node. It is part of the engine's wiring,
// not of tarn's API.
//
// Edges are installed as a run reads, and those that it did not read again are
// dropped when it ends. A run that reads what the last one did changes nothing
// here. Every walk is a loop, since graphs may be deeper than any stack.
package graph

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// A Listener is told as a node becomes live, and dormant.
type Listener interface {
	Woke(*registry.Node)
	Slept(*registry.Node)
}

// A Graph is the edges between the nodes in memory.
type Graph struct {
	replica  *replica.Replica
	listener Listener

	stems     map[record.Key]*registry.Site
	stemSizes []int32               // how many stems there are of each length
	ranged    index[*registry.Site] // the stems in each collection
	envelopes map[record.Key][]*registry.Node
	enveloped index[record.Key] // the envelopes that are members of each collection

	back      map[*registry.Edge]struct{}
	backLoose bool // a cycle may have been broken

	edges   int
	matched []*registry.Edge
}

// An index holds a set for each collection.
type index[T comparable] map[record.Key]map[T]struct{}

func (x index[T]) add(collection record.Key, v T) {
	if x[collection] == nil {
		x[collection] = make(map[T]struct{})
	}
	x[collection][v] = struct{}{}
}

func (x index[T]) remove(collection record.Key, v T) {
	if delete(x[collection], v); len(x[collection]) == 0 {
		delete(x, collection)
	}
}

// New returns an empty graph over the documents of r.
func New(r *replica.Replica, l Listener) *Graph {
	return &Graph{
		replica: r, listener: l,
		stems:     make(map[record.Key]*registry.Site),
		ranged:    make(index[*registry.Site]),
		enveloped: make(index[record.Key]),
		envelopes: make(map[record.Key][]*registry.Node),
		back:      make(map[*registry.Edge]struct{}),
	}
}

// Edges returns how many reads the graph holds.
func (g *Graph) Edges() int { return g.edges }

// Cyclic reports whether the graph has a cycle, so that ranks do not order it.
func (g *Graph) Cyclic() bool { return len(g.back) > 0 }

// Readers calls yield for each edge from another node to an output of n.
func Readers(n *registry.Node) func(yield func(*registry.Edge) bool) {
	return func(yield func(*registry.Edge) bool) {
		for site := range n.Outputs() {
			for e := range site.Edges {
				if e.Node != n && !yield(e) {
					return
				}
			}
		}
	}
}

// SetWriter makes n the writer of a document that may already have readers.
func (g *Graph) SetWriter(site *registry.Site, n *registry.Node) {
	site.Writer, site.Plain = n, 0
	for e := range site.Edges {
		g.connect(e)
	}
}

// ClearWriter leaves a document without a writer.
func (g *Graph) ClearWriter(site *registry.Site) {
	n, live := site.Writer, 0
	for e := range site.Edges {
		if e.Node != n {
			g.unorder(e)
			if e.Node.Live() {
				live++
			}
		}
	}
	site.Writer, site.Plain = nil, 0
	if live > 0 {
		n.LiveRefs -= int32(live - 1)
		g.unref(n)
	}
	g.replica.Release(site.Doc)
	g.reorder()
}

// connect accounts for an edge in the rank of its reader and the liveness of
// its writer.
func (g *Graph) connect(e *registry.Edge) {
	if w := e.Writer(); w != nil {
		g.order(e)
		if e.Node.Live() {
			g.ref(w)
		}
	}
}

// maxSources is how many nodes and reads Sources looks at.
const maxSources = 1024

// Sources visits the source data upstream of some spans and of n, which may be nil, and
// the records of the pieces on the way. If that is too much, it visits everything.
func (g *Graph) Sources(n *registry.Node, spans []record.Span, visit func(record.Span)) {
	var stack []*registry.Node
	seen := map[*registry.Node]bool{nil: true}
	reach := func(n *registry.Node) {
		if !seen[n] {
			seen[n], stack = true, append(stack, n)
		}
	}
	visitPiece := func(k record.Key) {
		if scope := k.Piece(); scope != "" {
			visit(record.Only(record.PieceKey(scope)))
		}
	}
	reach(n)
	for _, span := range spans {
		if w := registry.WriterOf(g.replica.Resident(span.Lo)); w != nil && span == record.Only(span.Lo) {
			reach(w)
		} else {
			visit(span)
		}
	}
	for budget := maxSources; len(stack) > 0; {
		n, stack = pop(stack)
		if budget -= 1 + len(n.Reads); budget < 0 {
			visit(record.Everything)
			return
		}
		visitPiece(n.Key)
		for _, e := range n.Reads {
			if reach(e.Root.Writer); e.Range != nil {
				visit(e.Range.Span)
			} else if e.Root.Writer == nil {
				visit(record.Only(e.Key()))
				visitPiece(e.Key())
			}
		}
	}
}
