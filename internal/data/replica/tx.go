package replica

import (
	"fmt"
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Tx is the writes of a transaction, held back until it commits. The zero
// Tx is empty, and a Tx can be used again after Commit or Discard.
type Tx struct {
	writes []write
	index  map[*Doc]int // kept once a search of writes would be slow
	order  []*Doc       // each write, in turn
	docs   int          // written by the user, as the limits count them
	bytes  int
}

type write struct {
	doc         *Doc
	base, value storage.Value
	paths       [][]string // where it was written; nil is the whole document
	writer      *record.Key
	add, remove *label.Set
	assigned    bool // the value was written, not only the labels
	replaced    bool // all of it
	unlabelled  bool
}

const (
	maxSearched = 8
	maxPaths    = 1024 // past this, comparing the whole document is as good
)

// Empty reports whether nothing has been written.
func (t *Tx) Empty() bool { return len(t.writes) == 0 }

func (t *Tx) find(d *Doc) *write {
	if len(t.writes) > maxSearched {
		if i, ok := t.index[d]; ok {
			return &t.writes[i]
		}
		return nil
	}
	for i := range t.writes {
		if t.writes[i].doc == d {
			return &t.writes[i]
		}
	}
	return nil
}

// Value returns d as the transaction sees it, and whether it wrote that.
func (t *Tx) Value(d *Doc) (v storage.Value, own bool) {
	if w := t.find(d); w != nil && w.assigned {
		return w.value, true
	}
	return d.Value, false
}

// Labels returns the labels of d as the transaction sees them.
func (t *Tx) Labels(d *Doc) *label.Set {
	if w := t.find(d); w != nil {
		return d.Labels.Union(w.add).Without(w.remove)
	}
	return d.Labels
}

func (t *Tx) open(d *Doc) (*write, error) {
	if w := t.find(d); w != nil {
		return w, nil
	}
	if !d.System {
		t.docs++
	}
	if t.docs > storage.MaxTxDocuments && !d.System {
		return nil, fmt.Errorf("%w: a transaction writes more than MaxTxDocuments, which is %d",
			storage.ErrTooLarge, storage.MaxTxDocuments)
	}
	d.Pin()
	t.bytes += len(d.Key)
	t.writes = append(t.writes, write{doc: d, writer: d.Writer})
	switch n := len(t.writes); {
	case n == maxSearched+1:
		if t.index == nil {
			t.index = make(map[*Doc]int)
		}
		for i := range t.writes {
			t.index[t.writes[i].doc] = i
		}
	case n > maxSearched:
		t.index[d] = n - 1
	}
	return &t.writes[len(t.writes)-1], nil
}

// Write sets a path of d, or deletes it if v is absent. The document becomes
// the output of writer or, if that is nil, source data.
func (t *Tx) Write(d *Doc, path []string, v storage.Value, writer *record.Key) error {
	w, err := t.open(d)
	if err != nil {
		return err
	}
	if !w.assigned {
		w.assigned, w.base, w.value = true, d.Value, d.Value
		t.bytes += w.value.Size()
		if len(path) > 0 {
			w.paths = make([][]string, 0, 1)
		}
	}
	if len(path) == 0 || len(w.paths) == maxPaths {
		w.paths = nil
	}
	if len(path) > 0 {
		if w.paths != nil {
			w.paths = append(w.paths, affected(w.value, path, v))
		}
		if v, err = w.value.With(path, v); err != nil {
			return fmt.Errorf("%s: %w", d.Key, err)
		}
	}
	if !Fits(v) && !d.System {
		return TooLarge(d.Key, v)
	}
	if t.bytes += v.Size() - w.value.Size(); t.bytes > storage.MaxTxBytes {
		return fmt.Errorf("%w: a transaction writes more than MaxTxBytes, which is %d",
			storage.ErrTooLarge, storage.MaxTxBytes)
	}
	t.order = append(t.order, d)
	w.value, w.writer, w.replaced = v, writer, w.replaced || len(path) == 0
	return nil
}

// Bookkeep sets one of the engine's own documents that holds nothing of the
// user's, and so inherits no labels.
func (t *Tx) Bookkeep(d *Doc, v storage.Value) error {
	err := t.Write(d, nil, v, nil)
	if err == nil {
		t.find(d).unlabelled = true
	}
	return err
}

// affected returns the part of doc that writing v at path can change: deleting
// from a list shifts all that follows.
func affected(doc storage.Value, path []string, v storage.Value) []string {
	if !v.Exists() {
		if parent, _ := doc.Walk(path[:len(path)-1]); parent.Kind() == storage.KindList {
			return path[:len(path)-1]
		}
	}
	return path
}

// Relabel adds labels to d and removes others.
func (t *Tx) Relabel(d *Doc, add, remove *label.Set) error {
	w, err := t.open(d)
	if err != nil {
		return err
	}
	w.add, w.remove = w.add.Without(remove).Union(add), w.remove.Without(add).Union(remove)
	return nil
}

// Fits reports whether v is within the limits of a document.
func Fits(v storage.Value) bool {
	return v.Kind() < storage.KindString || sizeFits(v)
}

func sizeFits(v storage.Value) bool {
	return v.Size() <= storage.MaxDocumentBytes && v.Depth() <= storage.MaxDepth
}

// TooLarge names the limit that v, meant for the document k, is past.
func TooLarge(k record.Key, v storage.Value) error {
	if v.Depth() > storage.MaxDepth {
		return fmt.Errorf("%w: %s nests %d deep, and MaxDepth is %d", storage.ErrTooLarge, k, v.Depth(), storage.MaxDepth)
	}
	return fmt.Errorf("%w: %s has %d bytes, and MaxDocumentBytes is %d",
		storage.ErrTooLarge, k, v.Size(), storage.MaxDocumentBytes)
}

// Order returns the document of each write so far, in turn, with repeats.
func (t *Tx) Order() []*Doc { return t.order }

// Outcomes returns each document written so far, and what a commit with these labels would make of it.
func (t *Tx) Outcomes(labels *label.Set) iter.Seq2[*Doc, record.Document] {
	return func(yield func(*Doc, record.Document) bool) {
		for i := range t.writes {
			w := &t.writes[i]
			after := record.Document{Value: w.doc.Value, Labels: w.labelsAfter(labels), Writer: w.writer}
			if w.assigned {
				after.Value = w.value
			}
			if !yield(w.doc, after) {
				return
			}
		}
	}
}

// KeepSystem drops the writes to all but the engine's own documents.
func (t *Tx) KeepSystem() {
	all := t.writes
	t.writes, t.index = nil, nil
	for _, w := range all {
		if w.doc.System {
			kept, _ := t.open(w.doc) // which refuses only the user's
			*kept = w
		}
		w.doc.Unpin()
	}
}

// Discard drops the writes.
func (t *Tx) Discard() {
	for i := range t.writes {
		t.writes[i].doc.Unpin()
	}
	if len(t.writes) > maxSearched {
		clear(t.index)
	}
	if t.writes = reuse(t.writes); t.writes == nil {
		t.index = nil
	}
	t.docs, t.bytes, t.order = 0, 0, reuse(t.order)
}

// Commit applies the writes, which inherit labels, and announces those that
// changed something.
func (r *Replica) Commit(t *Tx, labels *label.Set, origin uint64, group string) {
	for i := range t.writes {
		w := &t.writes[i]
		d := w.doc
		changed := w.differs()
		if w.writer == nil && r.Fed() && !d.secluded {
			r.Rely(record.Only(d.Key))
		}
		if !w.assigned {
			w.value = d.Value
		}
		forced := false
		if after := w.labelsAfter(labels); d.Writer != w.writer || d.Labels != after || d.Damaged && w.assigned {
			forced = r.restate(d, after, w.writer)
		}
		if changed || forced {
			r.change = Change{Doc: d, Before: d.Value, Paths: w.paths, Forced: forced, Origin: origin, Group: group}
			r.setValue(d, w.value)
			r.announce()
		}
		r.Release(d)
	}
	r.change = Change{}
	t.Discard()
}

// labelsAfter returns the labels of the document once committed. Source data
// only gains labels. An output that is made anew has those of its run.
func (w *write) labelsAfter(inherited *label.Set) *label.Set {
	labels := w.doc.Labels
	switch {
	case !w.assigned:
	case w.unlabelled:
		return nil
	case w.writer != nil && w.replaced:
		labels = inherited
	default:
		labels = labels.Union(inherited)
	}
	return labels.Union(w.add).Without(w.remove)
}

// differs reports whether the write changes the value, and narrows w.paths to
// where it does.
func (w *write) differs() bool {
	before := w.doc.Value
	if !w.assigned {
		return false
	}
	if w.paths == nil || !before.Equal(w.base) {
		w.paths = nil
		return !before.Equal(w.value)
	}
	for i, path := range w.paths {
		w.paths[i] = divergence(before, w.value, path)
	}
	w.paths = slices.DeleteFunc(w.paths, func(path []string) bool { return path == nil })
	return len(w.paths) > 0
}

// divergence returns path as far as a and b have the same kind of container,
// or nil if they are equal there.
func divergence(a, b storage.Value, path []string) []string {
	n := 0
	for ; n < len(path) && a.Depth() > 0 && a.Kind() == b.Kind(); n++ {
		a, b = a.Child(path[n]), b.Child(path[n])
	}
	if a.Equal(b) {
		return nil
	}
	return path[:n]
}
