package replica

import (
	"maps"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
)

// Release says that somebody no longer needs d. If it is absent and nobody
// else does, the next Sweep forgets it.
func (r *Replica) Release(d *Doc) {
	if !d.loose && d.Empty() {
		d.loose = true
		r.loose = append(r.loose, d)
	}
}

// Sweep forgets the absent documents that nobody needs.
func (r *Replica) Sweep() {
	if r.recent.Hi != "" {
		r.recent = stretch{}
	}
	if len(r.loose) == 0 {
		return
	}
	for _, d := range r.loose {
		d.loose = false
		if d.Empty() && !d.Gone && !d.needed() {
			r.drop(d)
		}
	}
	r.loose = reuse(r.loose)
	r.shrink()
}

// Evict forgets every document that is durable and that nobody needs.
func (r *Replica) Evict() {
	r.partial = true
	r.Sweep()
	for _, d := range r.docs {
		if !d.needed() {
			r.drop(d)
		}
	}
	r.shrink()
}

func (r *Replica) drop(d *Doc) {
	if d.slot < 0 {
		r.sorted.Delete(d.Key)
	} else {
		last := len(r.unsorted) - 1
		r.unsorted[d.slot] = r.unsorted[last]
		r.unsorted[d.slot].slot = d.slot
		r.unsorted[last] = nil
		r.unsorted = r.unsorted[:last]
	}
	delete(r.docs, d.Key)
	r.drops++
	r.bytes -= d.footprint()
	// A handle may still point here: let go of all that it would keep alive.
	d.Gone, d.Document, d.Index = true, record.Document{}, nil
}

func (r *Replica) shrink() {
	if r.peak > 1024 && len(r.docs) < r.peak/4 {
		r.docs, r.peak = maps.Collect(maps.All(r.docs)), len(r.docs)
		r.unsorted = slices.Clone(r.unsorted)
	}
}

// reuse empties a scratch slice, and keeps its array unless a burst grew it.
func reuse[T any](s []T) []T {
	if cap(s) > 4096 {
		return nil
	}
	clear(s)
	return s[:0]
}
