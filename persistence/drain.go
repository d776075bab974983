package persistence

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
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
// there later in the same generation belongs to warm nodes.
type gap struct{ from, to []byte }

const pageSize = 64

// Drain marks every node, in memory or not, that has something stale upstream. It
// reports whether it could finish.
func (k *Keeper) Drain() (finished bool) {
	for k.drain(pageSize) {
		if k.Relieve(); !k.Proceed() {
			return false
		}
	}
	return true
}

// drain takes at most so many steps, and reports whether more are needed.
func (k *Keeper) drain(budget int) bool {
	j := &k.journal
	for k.agenda.Spread(graph.NoRank); len(j.backlog) > 0 && budget > 0; k.agenda.Spread(graph.NoRank) {
		// In key order, one seek shows that many documents have no readers.
		slices.SortFunc(j.backlog[j.sorted:], func(a, b probe) int { return cmp.Compare(b.span.Lo, a.span.Lo) })
		last := len(j.backlog) - 1
		p := j.backlog[last]
		readers := k.advance(&p)
		if j.backlog[last] = p; p.stage == stages {
			j.backlog[last], j.backlog = probe{}, j.backlog[:last]
			if !p.definition {
				j.close(p.span)
			}
		}
		j.sorted = len(j.backlog)
		for _, reader := range readers {
			k.suspect(reader)
		}
		budget -= 1 + len(readers)
	}
	if len(j.backlog) > 0 {
		return true
	}
	if cap(j.backlog) > 1024 {
		j.backlog = nil
	}
	k.agenda.SetJournaled(false)
	return false
}

// advance returns the probe's next page of readers.
func (k *Keeper) advance(p *probe) (readers []record.Key) {
	for p.stage < stages && len(readers) == 0 {
		switch {
		case p.stage == rangeReads:
			readers = k.rangeReaders(p)
		case p.stage == derivedReads && p.definition:
		default:
			from, to := p.span.ReaderBounds(p.stage == derivedReads)
			k.scan(p, from, to, func(e record.Entry, _, _ []byte) []byte {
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
func (k *Keeper) rangeReaders(p *probe) (readers []record.Key) {
	doc, stems := p.span.Lo, p.span
	single := p.span == record.Only(doc)
	if single {
		if stems.Lo = doc.Collection(); stems.Lo == "" {
			return nil
		}
	}
	from, to := stems.StemBounds()
	k.scan(p, from, to, func(e record.Entry, key, value []byte) []byte {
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
func (k *Keeper) scan(p *probe, from, to []byte, visit func(e record.Entry, key, value []byte) (skip []byte)) {
	if p.from != nil {
		from, p.from = p.from, nil
	}
	known := &k.journal.gaps[p.stage]
	if bytes.Compare(from, to) >= 0 || bytes.Compare(known.from, from) <= 0 && bytes.Compare(to, known.to) <= 0 {
		return
	}
	_, end := record.Everything.ReaderBounds(p.stage == derivedReads)
	if p.stage == rangeReads {
		_, end = record.Everything.StemBounds()
	}
	empty, seen := gap{from, end}, 0
	k.replica.ScanRecords(from, end, func(key, value []byte) bool {
		if bytes.Compare(key, to) >= 0 {
			empty.to = slices.Clone(key)
			return false
		}
		empty.from = append(slices.Clone(key), 0)
		if skip := visit(record.Parse(key), key, value); bytes.Compare(skip, key) > 0 {
			p.from = skip
		} else if seen++; seen == pageSize {
			p.from = empty.from
		}
		return p.from == nil
	})
	if p.from == nil {
		*known = empty
	}
}

// suspect marks a stored reader, and has the drain go on from its outputs.
func (k *Keeper) suspect(key record.Key) {
	n := k.registry.Get(key)
	switch {
	case n != nil && n.Is(registry.Cold):
		if !n.Is(registry.Marked) {
			k.note(n)
		}
		k.agenda.Suspect(n)
		return
	case n != nil && !n.Is(registry.Unloaded), k.marked(key):
		return
	}
	o, found := k.load(key)
	switch {
	case !found || o != nil && o.Status != record.Clean:
		return // its readers were told when it became so
	case o == nil:
		k.push(record.Everything) // damaged, so its outputs are not known
	default:
		for _, out := range o.Outputs {
			k.push(record.Only(out.Key))
			if n != nil {
				k.journal.held = append(k.journal.held, record.Only(out.Key))
			}
		}
	}
	k.replica.Stage(record.Seal(key.Own(record.TypeSuspect), nil))
}

func (k *Keeper) marked(key record.Key) bool {
	_, found := k.replica.Record(key.Own(record.TypeSuspect))
	return found
}
