package introspection

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
)

// An entry is all that goes by one key: a document, a node, or both.
type entry struct {
	key     record.Key
	doc     record.Document
	obs     *record.Observation // nil unless it is a node
	marked  bool
	damaged bool
	mem     *resident // nil unless an engine defines the node

	// The records wait here until they are needed, and the turn is over.
	rawDoc, rawObs []byte
}

// take keeps one of the entry's records. A nil value says that it is gone.
func (e *entry) take(t record.Type, value []byte) {
	switch t {
	case record.TypeDocument:
		e.rawDoc = slices.Clone(value)
	case record.TypeObservation:
		e.rawObs = slices.Clone(value)
	case record.TypeSuspect:
		e.marked = value != nil
	default:
	}
}

func (e *entry) decode() {
	var docErr, obsErr error
	if e.rawDoc != nil {
		e.doc, docErr = record.DecodeDocument(e.key, e.key.Own(record.TypeDocument), e.rawDoc)
	}
	if e.rawObs != nil {
		if e.obs, obsErr = record.Decode[record.Observation](e.key.Own(record.TypeObservation), e.rawObs); obsErr != nil {
			e.obs = new(record.Observation)
		}
	}
	e.rawDoc, e.rawObs, e.damaged = nil, nil, e.damaged || docErr != nil || obsErr != nil
	if e.obs == nil && e.mem != nil && e.mem.loaded {
		e.obs = &record.Observation{Kind: e.mem.kind}
		e.mem.unborn = true
	}
}

// exists is true of a deleted document that keeps its labels, as ranges see it.
func (e *entry) exists() bool { return e.obs != nil || !e.doc.Empty() || e.damaged }

// shown reports whether users know of the entry.
func (e *entry) shown() bool {
	return (e.obs != nil || e.doc.Value.Exists() || e.damaged) && !e.key.System()
}

func (e *entry) warm() bool { return e.mem != nil && e.mem.warm }

func (e *entry) kind() Kind {
	switch {
	case e.obs != nil && e.obs.Kind == record.Effect:
		return KindEffect
	case e.obs != nil:
		return KindComputation
	case e.doc.Writer != nil:
		return KindOutput
	}
	return KindSource
}

// writer returns the node that derives the document, if that is another.
func (e *entry) writer() (record.Key, bool) {
	if w := e.doc.Writer; w != nil && *w != e.key {
		return *w, true
	}
	return "", false
}

func (e *entry) reads() []record.Read {
	if e.obs == nil {
		return nil
	}
	return e.obs.Reads
}

// cost is what looking at the entry takes from a budget.
func (e *entry) cost() int { return 1 + e.doc.Value.Size()>>10 + len(e.reads())>>2 }

// labels returns all that it takes to be shown e. An effect has no result to
// carry the labels of what it read, so those count directly.
func (l *look) labels(e *entry) *label.Set {
	labels := e.doc.Labels
	if e.obs == nil {
		return labels
	}
	labels = labels.Union(label.Of(e.obs.Labels...))
	if e.obs.Kind == record.Effect && !e.warm() {
		for _, r := range e.obs.Reads {
			if r.End == "" {
				labels = labels.Union(l.lookup(r.Key).doc.Labels)
			}
		}
	}
	return labels
}

func (l *look) hidden(e *entry) bool { return !l.clearance.Covers(l.labels(e)) }

// hiddenRead reports whether naming r would name something hidden.
func (l *look) hiddenRead(r *record.Read) bool { return r.End == "" && l.hidden(l.lookup(r.Key)) }

// readName names a read. A range goes by its collection.
func readName(r *record.Read) string {
	if r.End != "" {
		return membersName(r.Key.Collection())
	}
	return r.Key.At(r.Path).String()
}

func membersName(collection record.Key) string { return (collection + "*").String() }
