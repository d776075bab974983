package introspection

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
)

const defaultVertices = 150

// A GraphQuery selects a part of the graph.
type GraphQuery struct {
	// Around, if set, is a node or a document. The graph is then what lies within
	// Depth reads upstream or downstream of it; a Depth of 0 is 2.
	Around string
	Depth  int
	// Limit is about the most vertices there may be; 0 is 150. If the whole graph
	// has more, or Overview is set, like nodes are drawn as one group.
	Limit    int
	Overview bool
	// Expand names the groups of which a few members are drawn by themselves: the
	// first, and those that need attention.
	Expand []string
}

// A Graph is a snapshot of who reads whom, sorted by id.
type Graph struct {
	Vertices []Vertex `json:"vertices"`
	Edges    []Edge   `json:"edges"`
	// Overview says that like nodes are grouped.
	Overview bool `json:"overview,omitempty"`
	// Truncated says that the limit left vertices out, or that groups were
	// judged by a sample.
	Truncated bool `json:"truncated,omitempty"`
}

// A Vertex is a node, a document, or a group of them. In the id of a group, a
// star stands for what its members differ in: "items/*", "order/*@total".
type Vertex struct {
	ID   string `json:"id"`
	Kind Kind   `json:"kind"`
	// Status of a group is the one among its members that most needs attention.
	Status Status `json:"status,omitempty"`
	// Members counts those that a group of an overview stands for, and Statuses
	// those that were read. AtLeast says that there are more.
	Members  int            `json:"members,omitempty"`
	AtLeast  bool           `json:"atLeast,omitempty"`
	Statuses map[Status]int `json:"statuses,omitempty"`
}

// An Edge follows the data: from what is read to its reader, from a node to its
// side output, or from a member to the collection that is read as a range.
type Edge struct {
	From string `json:"from"`
	To   string `json:"to"`
}

// Graph returns a snapshot of the graph, or of a part of it.
func (in *Inspector) Graph(ctx context.Context, q GraphQuery) (Graph, error) {
	if q.Depth < 0 || q.Limit < 0 {
		return Graph{}, fmt.Errorf("%w: a depth or a limit is negative", ErrQuery)
	}
	l := in.look(ctx)
	q.Limit = cmp.Or(q.Limit, defaultVertices)
	if q.Around != "" {
		e, err := l.findNamed(q.Around)
		if err != nil {
			return Graph{}, err
		}
		entries, truncated := l.around(e, cmp.Or(q.Depth, 2), q.Limit)
		g := l.draw(entries)
		g.Truncated = truncated
		return answer(l, g)
	}
	if !q.Overview {
		if entries, ok := l.whole(q.Limit); ok {
			return answer(l, l.draw(entries))
		}
	}
	return answer(l, l.overview(q))
}

// whole returns all that is shown, unless that is more than limit.
func (l *look) whole(limit int) (entries []*entry, ok bool) {
	for e := range l.scanKeys(everything, func(k record.Key) bool { return !k.System() }) {
		if e.shown() && !l.hidden(e) {
			if entries = append(entries, e); len(entries) > limit {
				return nil, false
			}
		}
	}
	return entries, true
}

// around walks upstream and downstream of a centre, nearest first.
func (l *look) around(centre *entry, depth, limit int) (entries []*entry, truncated bool) {
	entries = []*entry{centre}
	seen := map[record.Key]bool{centre.key: true}
	fronts := [2][]*entry{{centre}, {centre}}
	for ; depth > 0 && len(fronts[0])+len(fronts[1]) > 0; depth-- {
		for side, step := range []func(*entry, int) ([]*entry, bool){l.upstream, l.downstream} {
			// The upstream leaves room for the downstream.
			room := (limit - len(entries) + 1) / 2
			if side == 1 || len(fronts[1]) == 0 {
				room = limit - len(entries)
			}
			var next []*entry
			for _, e := range fronts[side] {
				found, more := step(e, max(room-len(next), 1))
				for _, f := range found {
					if !seen[f.key] && len(next) < room {
						seen[f.key], next = true, append(next, f)
					}
					more = more || !seen[f.key]
				}
				truncated = truncated || more
			}
			fronts[side], entries = next, append(entries, next...)
		}
	}
	return entries, truncated
}

func (l *look) upstream(e *entry, limit int) (found []*entry, more bool) {
	var keys []record.Key
	if w, ok := e.writer(); ok {
		keys = append(keys, w)
	}
	for _, r := range e.reads() {
		if r.End == "" {
			keys = append(keys, r.Key)
		}
	}
	return l.visible(keys, limit)
}

func (l *look) downstream(e *entry, limit int) (found []*entry, more bool) {
	readers := l.readers(e.key, limit)
	var keys []record.Key
	if e.obs != nil {
		for _, out := range e.obs.Outputs {
			if out.Key != e.key {
				keys = append(keys, out.Key)
			}
		}
	}
	found, more = l.visible(keys, limit)
	return append(found, readers.nodes...), more || readers.more
}

func (l *look) visible(keys []record.Key, limit int) (found []*entry, more bool) {
	for _, k := range slices.Compact(keys) {
		if len(found) == limit {
			return found, true
		}
		if e := l.lookup(k); e.shown() && !l.hidden(e) {
			found = append(found, e)
		}
	}
	return found, false
}

// A drawing is a graph in the making.
type drawing struct {
	vertices map[string]Vertex
	edges    map[Edge]bool
}

func newDrawing() drawing { return drawing{make(map[string]Vertex), make(map[Edge]bool)} }

// draw returns the graph of some entries, and of the collections that they read.
func (l *look) draw(entries []*entry) Graph {
	d := newDrawing()
	drawn := make(map[record.Key]string, len(entries))
	for _, e := range entries {
		v := l.vertex(e)
		d.vertices[v.ID], drawn[e.key] = v, v.ID
	}
	for _, e := range entries {
		if w, ok := e.writer(); ok {
			d.edges[Edge{drawn[w], drawn[e.key]}] = true
		}
		for _, r := range e.reads() {
			from := drawn[r.Key]
			if r.End != "" {
				from = readName(&r)
				d.vertices[from] = Vertex{ID: from, Kind: KindGroup}
			}
			d.edges[Edge{from, drawn[e.key]}] = true
		}
	}
	for k, id := range drawn {
		if c := k.Collection(); c != "" && membersName(c) != id {
			d.edges[Edge{id, membersName(c)}] = true
		}
	}
	return d.graph()
}

func (l *look) vertex(e *entry) Vertex {
	return Vertex{ID: e.key.String(), Kind: e.kind(), Status: l.status(e)}
}

// graph drops the edges that lack an end.
func (d drawing) graph() Graph {
	g := Graph{Vertices: []Vertex{}, Edges: []Edge{}}
	for _, id := range slices.Sorted(maps.Keys(d.vertices)) {
		g.Vertices = append(g.Vertices, d.vertices[id])
	}
	for e := range d.edges {
		if d.vertices[e.From].Kind != "" && d.vertices[e.To].Kind != "" {
			g.Edges = append(g.Edges, e)
		}
	}
	slices.SortFunc(g.Edges, func(a, b Edge) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	return g
}
