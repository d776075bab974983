package mirror

import (
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// maxFollowed is the most reads of a node that its watch repeats.
const maxFollowed = 64

// A place is a path in a document.
type place struct {
	doc  record.Key
	path []string
}

func placeOf(a tarn.Address) place { return place{record.KeyOf(a), a.Path} }

func (p place) equal(q place) bool { return p.doc == q.doc && slices.Equal(p.path, q.path) }

// overlaps reports whether one of two places in a document holds the other.
func (p place) overlaps(q place) bool {
	n := min(len(p.path), len(q.path))
	return slices.Equal(p.path[:n], q.path[:n])
}

// readsOf returns what the writer of a document last read, ranges apart, and
// whether it has a writer.
//
// A run may read other things and yet give the same result, which would not wake
// the watch. So the watch makes the same reads.
func (s *Server) readsOf(tx *tarn.Tx, doc record.Key) (reads []place, derived bool) {
	d := s.core.Replica().Resident(doc)
	if d == nil {
		return nil, false
	}
	writer := registry.SiteOf(d).Writer
	if writer == nil {
		return nil, false
	}
	if writer.Is(registry.Cold) {
		reads = s.storedReads(writer.Key)
	}
	for _, e := range writer.Reads {
		if e.Range == nil && e.Depth != record.Order {
			reads = append(reads, place{e.Root.Doc.Key, e.Site.Path()})
		}
	}
	for _, p := range reads[:min(len(reads), maxFollowed)] {
		if input := tarn.At[tarn.Value](tx, p.doc.At(p.path)); !input.Pending(tx) {
			_, _ = input.Try(tx) // only the read matters
		}
	}
	return reads, true
}

// storedReads is for a node that has been trusted without loading its reads.
func (s *Server) storedReads(node record.Key) (reads []place) {
	o, _ := s.core.Replica().Observation(node)
	if o == nil {
		return nil
	}
	for _, r := range o.Reads {
		if r.End == "" && r.Depth != record.Order {
			reads = append(reads, place{r.Key, r.Path})
		}
	}
	return reads
}

// dependencies returns the sorted ids of the view's other nodes that n read.
func (v *view) dependencies(n *sighting) (ids []uint64) {
	for _, read := range n.reads {
		for _, sh := range v.docs[read.doc] {
			if sh != n.share && sh.at.overlaps(read) {
				ids = append(ids, sh.id)
			}
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// rewire brings the edges of one node up to date, and says how they changed.
func (v *view) rewire(id uint64) (removed, added []Op) {
	var now []uint64
	if n := v.nodes[id]; n != nil {
		now = v.dependencies(n)
	}
	before := v.edges[id]
	if v.edges[id] = now; now == nil {
		delete(v.edges, id)
	}
	return edgeOps(EdgeRemove, id, before, now), edgeOps(EdgeAdd, id, now, before)
}

func edgeOps(kind OpKind, dependent uint64, dependencies, except []uint64) (ops []Op) {
	for _, id := range dependencies {
		if _, found := slices.BinarySearch(except, id); !found {
			ops = append(ops, Op{Kind: kind, Edge: Edge{dependent, id}})
		}
	}
	return ops
}
