package journal

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
)

// A probe is the search of the reader index for those who read a span.
type probe struct {
	span  record.Span
	stage stage
	from  []byte // where the stage goes on; nil at its start
	// definition limits it to those who knew of no writer there.
	definition bool
	// envelope says that the writer is a materializer, the only kind that the
	// entry of a range tells of.
	envelope bool
}

// The stages of a probe are the parts of the index.
type stage uint8

const (
	sourceReads stage = iota
	derivedReads
	rangeReads
	stages
)

// A gap is a stretch of the index where a scan found nothing. What is stored
// there later belongs, until Reindexed, to warm nodes.
type gap struct{ from, to []byte }

// PageSize is the most readers that one step of the drain finds.
const PageSize = 64

// Reindexed says that what has joined the reader index may now belong to cold nodes.
func (j *Journal) Reindexed() { j.gaps = [stages]gap{} }

// Next takes one step of the drain, which must have a backlog, and returns the readers
// that it has found. The caller is to Suspect those that it does not look after itself.
func (j *Journal) Next() []record.Key {
	// In key order, one seek shows that many documents have no readers.
	slices.SortFunc(j.backlog[j.sorted:], func(a, b probe) int { return cmp.Compare(b.span.Lo, a.span.Lo) })
	last := len(j.backlog) - 1
	p := j.backlog[last]
	readers := j.advance(&p)
	if j.backlog[last] = p; p.stage == stages {
		if j.backlog[last], j.backlog = (probe{}), j.backlog[:last]; last == 0 && cap(j.backlog) > 1024 {
			j.backlog = nil
		}
		if !p.definition {
			j.close(p.span)
		}
	}
	j.sorted = len(j.backlog)
	return readers
}

// advance returns the probe's next page of readers.
func (j *Journal) advance(p *probe) (readers []record.Key) {
	for p.stage < stages && len(readers) == 0 {
		switch {
		case p.stage == rangeReads:
			readers = j.rangeReaders(p)
		case p.stage == derivedReads && p.definition:
		default:
			from, to := p.span.ReaderBounds(p.stage == derivedReads)
			j.scan(p, from, to, func(e record.Entry, _, _ []byte) []byte {
				readers = append(readers, e.Reader)
				return nil
			})
		}
		if p.from == nil {
			p.stage++
		}
	}
	return readers
}

// rangeReaders finds the ranges that reach into the probe's span. Those over
// one document are filed under the prefixes of its key.
func (j *Journal) rangeReaders(p *probe) (readers []record.Key) {
	doc, stems := p.span.Lo, p.span
	single := p.span == record.Only(doc)
	if single {
		if stems.Lo = doc.Collection(); stems.Lo == "" {
			return nil
		}
	}
	from, to := stems.StemBounds()
	j.scan(p, from, to, func(e record.Entry, key, value []byte) []byte {
		if single && !strings.HasPrefix(string(doc), string(e.Key)) {
			next, _ := record.Only(doc[:sharedPrefix(doc, e.Key)+1]).StemBounds()
			return next
		}
		r, err := record.Decode[record.RangeReader](key, value)
		if err != nil || (!single || r.Span.Contains(doc)) && (!p.envelope || !r.Derived) {
			readers = append(readers, e.Reader)
		}
		return nil
	})
	return readers
}

// sharedPrefix returns how many bytes a and b have in common, short of all of a.
func sharedPrefix(a, b record.Key) (n int) {
	for n < len(a)-1 && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// scan visits a page of the index in [from, to), and leaves in p.from where the
// next begins. The visitor may end the page by returning a key to skip to.
func (j *Journal) scan(p *probe, from, to []byte, visit func(e record.Entry, key, value []byte) (skip []byte)) {
	if p.from != nil {
		from, p.from = p.from, nil
	}
	known := &j.gaps[p.stage]
	if bytes.Compare(from, to) >= 0 || bytes.Compare(known.from, from) <= 0 && bytes.Compare(to, known.to) <= 0 {
		return
	}
	_, end := record.Everything.ReaderBounds(p.stage == derivedReads)
	if p.stage == rangeReads {
		_, end = record.Everything.StemBounds()
	}
	empty, seen := gap{from, end}, 0
	j.replica.ScanRecords(from, end, func(key, value []byte) bool {
		if bytes.Compare(key, to) >= 0 {
			empty.to = slices.Clone(key)
			return false
		}
		empty.from = append(slices.Clone(key), 0)
		if skip := visit(record.Parse(key), key, value); bytes.Compare(skip, key) > 0 {
			p.from = skip
		} else if seen++; seen == PageSize {
			p.from = empty.from
		}
		return p.from == nil
	})
	if p.from == nil {
		*known = empty
	}
}

// Suspect marks a stored node, and has the drain go on from its outputs. It returns those.
func (j *Journal) Suspect(node record.Key) (outputs []record.Output) {
	if j.Marked(node) {
		return nil
	}
	switch o, found := j.replica.Observation(node); {
	case !found || o != nil && o.Status != record.Clean:
		return nil // its readers were told when it became so
	case o == nil:
		j.Push(record.Everything) // damaged, so its outputs are not known
	default:
		outputs = o.Outputs
	}
	for _, out := range outputs {
		j.Push(record.Only(out.Key))
	}
	j.Mark(node)
	return outputs
}

// Mark stages a marker for a node. A drain stops there, so its readers must be told otherwise.
func (j *Journal) Mark(node record.Key) {
	j.replica.Stage(record.Seal(node.Own(record.TypeSuspect), nil))
}

// Unmark undoes Mark.
func (j *Journal) Unmark(node record.Key) {
	j.replica.Stage(record.Erase(node.Own(record.TypeSuspect)))
}

// Marked reports whether a node has a marker.
func (j *Journal) Marked(node record.Key) bool {
	_, found := j.replica.Record(node.Own(record.TypeSuspect))
	return found
}
