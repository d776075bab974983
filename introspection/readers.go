package introspection

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
)

type readers struct {
	nodes    []*entry // none of them hidden
	watchers int
	more     bool
}

// readers returns at most limit of the nodes that read k, in order.
func (l *look) readers(k record.Key, limit int) (found readers) {
	var candidates []record.Key
	if l.unindexed {
		candidates, found.more = l.scannedReaders(k)
	} else {
		candidates = l.indexedReaders(k, limit+1)
	}
	if l.core != nil {
		l.turn(func() {
			var warm []record.Key
			warm, found.watchers = l.warmReaders(k, limit+1)
			candidates = append(warm, candidates...)
			found.more = found.more || len(warm) > limit
		})
	}
	slices.Sort(candidates)
	if candidates = slices.Compact(candidates); len(candidates) > limit {
		candidates, found.more = candidates[:limit], true
	}
	for _, key := range candidates {
		// The index holds hulls of ranges, and lags behind memory.
		e := l.lookup(key)
		if slices.ContainsFunc(e.reads(), func(r record.Read) bool { return covers(&r, k) }) && !l.hidden(e) {
			found.nodes = append(found.nodes, e)
		}
	}
	return found
}

func covers(r *record.Read, k record.Key) bool {
	return r.Key == k || r.End != "" && r.Span().Contains(k)
}

func (l *look) indexedReaders(k record.Key, limit int) (keys []record.Key) {
	add := func(key, _ []byte) bool {
		keys = append(keys, record.Parse(key).Reader)
		return len(keys) < limit
	}
	for _, derived := range []bool{false, true} {
		from, to := record.Only(k).ReaderBounds(derived)
		l.records(from, to, add)
	}
	// A range over k is filed under one of its prefixes.
	for n := len(k.Collection()); n > 0 && n <= len(k); n++ {
		from, to := record.Only(k[:n]).StemBounds()
		l.records(from, to, add)
	}
	return keys
}

// A scannedIndex stands in for the reader index of a store that keeps none.
type scannedIndex struct {
	// readers is by document or, for ranges, by collection.
	readers map[record.Key][]record.Key
	partial bool
}

func (l *look) scannedReaders(k record.Key) (keys []record.Key, partial bool) {
	if l.index == nil {
		index := &scannedIndex{readers: make(map[record.Key][]record.Key)}
		l.survey(surveyBudget, func(e *entry) {
			for _, r := range e.reads() {
				if r.End != "" {
					r.Key = r.Key.Collection()
				}
				index.readers[r.Key] = append(index.readers[r.Key], e.key)
			}
		}, func(record.Span) { index.partial = true })
		l.index = index
	}
	return slices.Concat(l.index.readers[k], l.index.readers[k.Collection()]), l.index.partial
}
