package replica

// What a node maintains is derived, but is too large to be judged by digests as a
// result is. With a feed, peers that run other code would serve and undo each
// other's work. So there it is secluded: each engine keeps its own, in memory.

import "github.com/tarn-go/tarn/internal/data/record"

// Seclude cuts one document, or one whole collection, off from the store. It
// starts empty.
func (r *Replica) Seclude(span record.Span) {
	if r.secluded == nil {
		r.secluded = make(map[record.Key]int)
	}
	if r.secluded[span.Lo]++; r.secluded[span.Lo] == 1 {
		r.reclassify(span)
	}
}

// Rejoin undoes Seclude. The span holds again what the store has.
func (r *Replica) Rejoin(span record.Span) {
	if r.secluded[span.Lo]--; r.secluded[span.Lo] == 0 {
		delete(r.secluded, span.Lo)
		r.reclassify(span)
	}
}

// Secluded reports whether a document, or all of the collection with that prefix, is.
func (r *Replica) Secluded(k record.Key) bool {
	return len(r.secluded) > 0 && (r.secluded[k] > 0 || r.secluded[k.Collection()] > 0)
}

func (r *Replica) reclassify(span record.Span) {
	r.recent = stretch{}
	for d := range r.InMemory(span) {
		// A change that is on its way to the store stays as it is.
		if secluded := r.Secluded(d.Key); secluded != d.secluded && !d.Unconfirmed() {
			var a Arrival
			if !secluded {
				a.Document, a.Damaged = r.fetch(d.Key)
			}
			d.secluded, d.Stub = secluded, false
			r.replace(d, a, Change{Foreign: true})
		}
	}
}
