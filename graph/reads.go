package graph

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// A RunID tells one run from every other. The low bits are left for a site's
// stamp to note the depths at which the run has read it.
type RunID uint64

const depthBits = 4

// Next returns the id after r.
func (r RunID) Next() RunID { return r + 1<<depthBits }

// Restart has n begin its reads anew.
func Restart(n *registry.Node) {
	if n.Cursor = 0; n.Muted {
		Unmute(n)
	}
}

// Keep has the run of n count all that the last one read as read again.
func Keep(n *registry.Node) { n.Cursor = int32(len(n.Reads)) }

// TakeRewired reports whether the read set of n has changed since the last call.
func TakeRewired(n *registry.Node) (rewired bool) {
	rewired, n.Rewired = n.Rewired, false
	return rewired
}

// Repeat records a read if it is the one that the node's last run made next,
// and reports whether it was. This is the common case of Track.
func Repeat(n *registry.Node, run RunID, site *registry.Site, depth record.Depth) bool {
	if i := int(n.Cursor); i < len(n.Reads) {
		if e := n.Reads[i]; e.Site == site && e.Depth == depth {
			n.Cursor++
			site.Stamp = uint64(run) | 1<<depth
			return true
		}
	}
	return false
}

// Track records that the running node n has read a path of a document.
func (g *Graph) Track(n *registry.Node, run RunID, root *registry.Site, path []string, depth record.Depth) {
	site := root
	for _, step := range path {
		site = field(site, step)
	}
	var seen uint64
	if site.Stamp>>depthBits == uint64(run)>>depthBits {
		seen = site.Stamp & (1<<depthBits - 1)
	}
	if seen&(1<<depth) != 0 || seen != 0 && depth == record.Order {
		return
	}
	if !Repeat(n, run, site, depth) {
		e := &registry.Edge{Node: n, Site: site, Root: root, Depth: depth}
		g.insert(e)
		g.connect(e)
	}
	site.Stamp = uint64(run) | seen | 1<<depth
}

// Follow makes a node that has already run wait for the writer of a document,
// as if it had known of that writer then.
func (g *Graph) Follow(n *registry.Node, site *registry.Site) {
	if !n.Is(registry.Running) {
		Keep(n)
	}
	e := &registry.Edge{Node: n, Site: site, Root: site, Depth: record.Order}
	if Maintains(site.Writer) {
		e.Depth = record.Exists // which hears of its failure
	}
	g.insert(e)
	g.connect(e)
}

func field(parent *registry.Site, step string) *registry.Site {
	if parent.Branch == nil {
		parent.Branch = new(registry.Branch)
	}
	b := parent.Branch
	site := b.Fields[step]
	if site == nil {
		if b.Fields == nil {
			b.Fields = make(map[string]*registry.Site)
		}
		site = &registry.Site{Doc: parent.Doc, Branch: &registry.Branch{Parent: parent, Path: append(slices.Clip(b.Path), step)}}
		b.Fields[step] = site
	}
	return site
}

// insert puts a new edge at its node's cursor. The edge that was there moves
// to the end, where Finish finds it.
func (g *Graph) insert(e *registry.Edge) {
	n := e.Node
	e.Order = n.Cursor
	n.Reads = extend(n.Reads, n.Room[:], e)
	if last := len(n.Reads) - 1; int(n.Cursor) < last {
		old := n.Reads[n.Cursor]
		old.Order = int32(last)
		n.Reads[n.Cursor], n.Reads[last] = e, old
	}
	n.Cursor++
	n.Rewired = true
	g.edges++
	attach(e)
}

// extend appends to edges, which are in room for as long as they fit.
func extend(edges, room []*registry.Edge, e *registry.Edge) []*registry.Edge {
	if cap(edges) == 0 {
		edges = room[:0]
	}
	if edges = append(edges, e); len(edges) > len(room) {
		clear(room)
	}
	return edges
}

func attach(e *registry.Edge) {
	e.Slot = int32(len(e.Site.Readers))
	e.Site.Readers = extend(e.Site.Readers, e.Site.Room[:], e)
	if e.Depth != record.Deep {
		e.Site.Partial++
	}
}

// Finish drops the reads that the run which has just ended did not repeat.
func (g *Graph) Finish(n *registry.Node) {
	if int(n.Cursor) < len(n.Reads) {
		g.truncate(n, int(n.Cursor))
	}
}

// Accumulate is Finish for a later round of a cycle. What only the earlier rounds
// have read is kept, since the result rests on that too.
func (g *Graph) Accumulate(n *registry.Node) {
	type read struct {
		site  *registry.Site
		depth record.Depth
		span  record.Span
	}
	seen := make(map[read]bool, len(n.Reads))
	keep := int(n.Cursor)
	for i, e := range n.Reads {
		r := read{site: e.Site, depth: e.Depth}
		if e.Range != nil {
			r.span = e.Range.Span
		}
		if i >= int(n.Cursor) && !seen[r] {
			other := n.Reads[keep]
			n.Reads[keep], n.Reads[i] = e, other
			other.Order, e.Order = int32(i), int32(keep)
			keep++
		}
		seen[r] = true
	}
	n.Cursor = int32(keep)
	g.Finish(n)
}

// Unlink drops all the reads of n.
func (g *Graph) Unlink(n *registry.Node) {
	g.truncate(n, 0)
	n.Reads, n.Cursor = nil, 0
}

func (g *Graph) truncate(n *registry.Node, keep int) {
	for len(n.Reads) > keep {
		last := len(n.Reads) - 1
		e := n.Reads[last]
		n.Reads[last], n.Reads = nil, n.Reads[:last]
		g.edges--
		w := e.Writer()
		if w != nil {
			g.unorder(e)
		}
		g.detach(e)
		if w != nil && n.Live() {
			g.unref(w)
		}
	}
	if cap(n.Reads) > 4*keep+16 {
		n.Reads = slices.Clone(n.Reads)
	}
	n.Rewired = true
	g.reorder()
}

// detach takes an edge out of the reader index, with the sites that it leaves
// empty.
func (g *Graph) detach(e *registry.Edge) {
	site := e.Site
	last := len(site.Readers) - 1
	unmute(e)
	move(e, int32(last))
	site.Readers[last], site.Readers = nil, site.Readers[:last]
	if cap(site.Readers) > 4*last+16 {
		site.Readers = slices.Clone(site.Readers)
	}
	if e.Depth != record.Deep {
		site.Partial--
	}
	if e.Range != nil {
		g.pruneStem(site)
		return
	}
	for site != e.Root && !site.Read() {
		path := site.Branch.Path
		site = site.Branch.Parent
		delete(site.Branch.Fields, path[len(path)-1])
	}
	if !site.Read() {
		site.Branch = nil
		g.replica.Release(site.Doc)
	}
}
