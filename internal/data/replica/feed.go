package replica

// With a feed, others commit too. Each batch carries the keys that its
// transactions relied on. The authority checks those against the commits that
// the replica has not heard of, and the replica against those that it hears of
// while the batch is still open.

import (
	"maps"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// Fed reports whether other engines write to the store.
func (r *Replica) Fed() bool { return r.ledger != nil && r.ledger.feed != nil }

// Rely has the open batch rejected if another engine has changed a span.
func (r *Replica) Rely(span record.Span) {
	if !r.Fed() {
		return
	}
	b := r.ledger.open
	if b.reads == nil {
		b.reads = make(map[record.Span]struct{})
	}
	if _, ok := b.reads[span]; !ok {
		b.reads[span] = struct{}{}
		b.size += len(span.Lo) + len(span.Hi) + 1
	}
}

func (b *Batch) spans() []storage.Span {
	if _, all := b.reads[record.Everything]; all {
		return []storage.Span{{}}
	}
	var spans []storage.Span
	for span := range b.reads {
		from, to := span.OwnBounds()
		spans = append(spans, storage.Span{From: from, To: to})
	}
	return spans
}

// News is the net effect of some commits of others.
type News struct {
	Documents    map[record.Key]Arrival
	Observations map[record.Key]*record.Observation
	// Reset says that anything may have changed.
	Reset bool
}

// An Arrival is the state of a document as the store has it.
type Arrival struct {
	record.Document
	Damaged bool
}

// source reports whether it is data that no node can make again. That is taken in
// even where this engine has a node of its own, which then fails and leaves it alone.
func (a Arrival) source() bool { return a.Writer == nil && a.Value.Exists() }

// Poll returns what others have committed, or nil. There must be no Sent batch.
func (r *Replica) Poll() *News {
	writes, reset := r.ledger.feed.Poll()
	if len(writes) == 0 && !reset {
		return nil
	}
	r.recent = stretch{}
	news := &News{make(map[record.Key]Arrival), make(map[record.Key]*record.Observation), reset}
	for _, w := range writes {
		switch e := record.Parse(w.Key); {
		case r.Secluded(e.Key):
		case e.Type == record.TypeDocument && w.Delete:
			news.Documents[e.Key] = Arrival{}
		case e.Type == record.TypeDocument:
			d, err := record.DecodeDocument(e.Key, w.Key, w.Value)
			news.Documents[e.Key] = Arrival{d, err != nil}
		case e.Type == record.TypeObservation:
			news.Observations[e.Key], _ = record.Decode[record.Observation](w.Key, w.Value)
		}
	}
	return news
}

// Undermines reports whether the open batch rests on something that the news
// changes. Own tells the documents that this engine derives for itself.
func (r *Replica) Undermines(news *News, own func(*Doc) bool) bool {
	b := r.ledger.open
	if news.Reset {
		return !b.Empty()
	}
	var changed []record.Key
	for k, a := range news.Documents {
		if d := r.docs[k]; d == nil || !own(d) || a.source() {
			if d != nil && d.dirty {
				return true
			}
			changed = append(changed, k)
		}
	}
	slices.Sort(changed)
	for span := range b.reads {
		i, _ := slices.BinarySearch(changed, span.Lo)
		if i < len(changed) && (span == record.Everything || changed[i] < span.Hi) {
			return true
		}
	}
	return false
}

// Absorb applies the news to the documents that are not own.
func (r *Replica) Absorb(news *News, own func(*Doc) bool) {
	if news.Reset {
		for k, d := range r.docs {
			if !d.Stub && !d.secluded {
				doc, damaged := r.fetch(k)
				news.Documents[k] = Arrival{doc, damaged}
			}
		}
	}
	for _, k := range slices.Sorted(maps.Keys(news.Documents)) {
		a, d := news.Documents[k], r.docs[k]
		switch {
		case d == nil && a.Writer != nil, d != nil && own(d) && !a.source() && !(Arrival{Document: d.Document}).source():
		case d == nil || d.Stub:
			// A range may hold it, and there is no telling what it was.
			d = r.Stub(k)
			d.Stub = false
			r.replace(d, a, Change{Foreign: true, Forced: true})
		default:
			r.replace(d, a, Change{Foreign: true})
		}
	}
}

// Accept takes a result that the store holds already, for the node that owns d.
func (r *Replica) Accept(d *Doc, doc record.Document, origin uint64) {
	r.Fill(d)
	if d.Unconfirmed() {
		r.Publish(d, doc.Value, doc.Labels, doc.Writer, origin, false)
	} else {
		r.replace(d, Arrival{Document: doc}, Change{Origin: origin})
	}
}

// replace gives d a state that needs no storing, and announces any difference.
func (r *Replica) replace(d *Doc, a Arrival, c Change) {
	c.Doc, c.Before = d, d.Value
	c.Forced = c.Forced || a.Damaged != d.Damaged || !d.Labels.Equal(a.Labels) ||
		(d.Writer == nil) != (a.Writer == nil) && d.Value.Exists() && a.Value.Exists()
	r.bytes += weight(a.Value) - weight(d.Value)
	if d.Document, d.Damaged = a.Document, a.Damaged; c.Forced || !d.Value.Equal(c.Before) {
		r.change = c
		r.announce()
		r.change = Change{}
	}
	r.Release(d)
}
