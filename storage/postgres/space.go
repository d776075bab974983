package postgres

import (
	"bytes"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// The records of documents and nodes lie between these, space by space.
var ownFrom, ownTo = record.TypeDocument.Bounds()

// spaceOf returns the space of a key or a bound. What belongs to none goes with "".
func spaceOf(key []byte) string {
	if !bytes.HasPrefix(key, ownFrom) {
		return ""
	}
	return record.Key(key[len(ownFrom):]).Address().Space
}

// spaceHolding returns the space of all the keys in s, if they share one.
func spaceHolding(s storage.Span) (space string, ok bool) {
	if below(s.To, ownFrom) || bytes.Compare(s.From, ownTo) >= 0 {
		return "", true
	}
	space = spaceOf(s.From)
	first := record.NewKey(space, "", "")
	from, to := record.Span{Lo: first, Hi: first.NextSpace()}.OwnBounds()
	return space, bytes.Compare(s.From, from) >= 0 && below(s.To, to)
}

// below reports whether the end of a span, which may be open, is at most key.
func below(end, key []byte) bool { return end != nil && bytes.Compare(end, key) <= 0 }

// top is above every stored key, and stands for an open end.
var top = bytes.Repeat([]byte{0xff}, maxKeyBytes+1)

// closed returns s without nil bounds, which would be sent as NULL.
func closed(s storage.Span) storage.Span {
	if s.From == nil {
		s.From = []byte{}
	}
	if s.To == nil {
		s.To = top
	}
	return s
}

// A keySet is the starts and ends of disjoint spans, in order.
type keySet [][]byte

func newKeySet(spans []storage.Span) keySet {
	spans = slices.Clone(spans)
	slices.SortFunc(spans, func(a, b storage.Span) int { return bytes.Compare(a.From, b.From) })
	set := make(keySet, 0, 2*len(spans))
	for _, s := range spans {
		switch s, last := closed(s), len(set)-1; {
		case below(s.To, s.From):
		case last < 0 || bytes.Compare(s.From, set[last]) > 0:
			set = append(set, s.From, s.To)
		case bytes.Compare(s.To, set[last]) > 0:
			set[last] = s.To
		}
	}
	return set
}

func (s keySet) contains(key []byte) bool {
	i, found := slices.BinarySearchFunc(s, key, bytes.Compare)
	return found == (i%2 == 0)
}
