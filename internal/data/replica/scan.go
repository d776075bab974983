package replica

import (
	"cmp"
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
)

// InMemory returns the documents of a span that are in memory, in order. The
// loop may change the replica.
func (r *Replica) InMemory(span record.Span) iter.Seq[*Doc] {
	return func(yield func(*Doc) bool) {
		for d := r.first(span); d != nil && yield(d); d = r.first(span) {
			span.Lo = d.Key.Next()
		}
	}
}

func (r *Replica) first(span record.Span) (d *Doc) {
	r.sort()
	r.sorted.Ascend(span.Lo, func(k record.Key, doc *Doc) bool {
		if k < span.Hi {
			d = doc
		}
		return false
	})
	return d
}

func (r *Replica) sort() {
	if len(r.unsorted) == 0 {
		return
	}
	for _, d := range r.unsorted {
		d.slot = -1
		r.sorted.Load(d.Key, d)
	}
	r.unsorted = reuse(r.unsorted)
}

// Scan returns the documents of a span in order, absent ones that are in
// memory among them. One that is not in memory is not kept: its Doc is Gone,
// and [Replica.Keep] admits it. The loop may change the replica.
func (r *Replica) Scan(span record.Span) iter.Seq[*Doc] {
	return func(yield func(*Doc) bool) {
		// Most range reads stop early, so pages start small.
		for size := 2; span.Lo < span.Hi && r.err == nil; size = min(4*size, 512) {
			page, rest := r.page(span, size)
			drops := r.drops
			for _, d := range page {
				if r.drops != drops {
					rest, size = d.Key, 1 // what the page holds may be out of date
					break
				}
				if !yield(r.current(d)) {
					return
				}
			}
			span.Lo = rest
		}
	}
}

// current returns a document of a page, which may have come into memory since.
func (r *Replica) current(d *Doc) *Doc {
	if d.Gone && r.docs[d.Key] != nil {
		d = r.docs[d.Key]
	}
	r.Fill(d)
	return d
}

// Keep brings into memory a document that Scan has just produced.
func (r *Replica) Keep(d *Doc) *Doc {
	if !d.Gone {
		return d
	}
	d.Gone = false
	return r.admit(d)
}

// page merges the first documents of a span, from memory and from the
// authority, and returns the key from which to go on.
func (r *Replica) page(span record.Span, size int) (page []*Doc, rest record.Key) {
	var stored []*Doc
	if r.partial && r.secluded[span.Lo.Collection()] == 0 {
		if stored = r.storedPage(span, size); len(stored) == size {
			span.Hi = stored[size-1].Key.Next()
		}
	}
	rest = span.Hi
	page = make([]*Doc, 0, size)
	r.sort()
	r.sorted.Ascend(span.Lo, func(k record.Key, d *Doc) bool {
		if k >= span.Hi {
			return false
		}
		for ; len(stored) > 0 && stored[0].Key <= k; stored = stored[1:] {
			if stored[0].Key < k {
				page = append(page, stored[0])
			}
		}
		if page = append(page, d); len(page) >= size {
			rest, stored = k.Next(), nil
			return false
		}
		return true
	})
	return append(page, stored...), rest
}

// A stretch is the documents that the store has in a span. One range is scanned to
// check a node, to run it and to digest its run, so the last stretch is kept. It holds
// until a peer's commit arrives, or a document that may have changed leaves memory.
type stretch struct {
	record.Span
	docs  []*Doc
	drops uint64
}

func (s *stretch) index(k record.Key) int {
	i, _ := slices.BinarySearchFunc(s.docs, k, func(d *Doc, k record.Key) int { return cmp.Compare(d.Key, k) })
	return i
}

func (r *Replica) storedPage(span record.Span, size int) []*Doc {
	const longest = 256
	s := &r.recent
	if s.drops != r.drops || span.Lo < s.Lo || span.Lo > s.Hi || len(s.docs) > longest {
		*s = stretch{Span: record.Span{Lo: span.Lo, Hi: span.Lo}, drops: r.drops}
	}
	from := s.index(span.Lo)
	if missing := from + size - len(s.docs); missing > 0 && s.Hi < span.Hi {
		more := r.fetchPage(record.Span{Lo: s.Hi, Hi: span.Hi}, missing)
		if s.docs, s.Hi = append(s.docs, more...), span.Hi; len(more) == missing {
			s.Hi = more[missing-1].Key.Next()
		}
	}
	return slices.Clip(s.docs[from:min(from+size, s.index(span.Hi))])
}

func (r *Replica) fetchPage(span record.Span, size int) (page []*Doc) {
	from, to := span.OwnBounds()
	r.ScanRecords(from, to, func(key, value []byte) bool {
		if record.Type(key[len(key)-1]) != record.TypeDocument {
			return true
		}
		d := &Doc{Key: record.Parse(key).Key, Gone: true}
		if r.Secluded(d.Key) {
			return true
		}
		if r.docs[d.Key] == nil {
			var err error
			d.Document, err = record.DecodeDocument(d.Key, key, value)
			d.Damaged = err != nil
		}
		page = append(page, d)
		return len(page) < size
	})
	return page
}

// StoredSpaces returns the spaces in which the authority holds anything.
func (r *Replica) StoredSpaces() iter.Seq[string] {
	return func(yield func(string) bool) {
		for span := record.Everything; r.partial; {
			var first record.Key
			from, to := span.OwnBounds()
			r.ScanRecords(from, to, func(key, _ []byte) bool {
				first = record.Parse(key).Key
				return first == ""
			})
			if first == "" || !yield(first.Space()) {
				return
			}
			span.Lo = first.NextSpace()
		}
	}
}
