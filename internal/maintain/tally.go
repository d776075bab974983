package maintain

// References are checked without a lookup, since only a single Scan is a
// snapshot, and without keeping them all. Each end of a reference adds its hash
// to a bucket, with opposite signs. In a sound store the buckets come to zero.
// Those that do not are scanned for again, a few at a time, keeping their ends.

import (
	"cmp"
	"hash/maphash"
	"maps"
	"slices"
	"strings"
)

const (
	buckets = 1 << 12
	maxEnds = 1 << 18 // kept in one scan, unless a single bucket has more
)

// A reference is from one record to the record under key.
type reference struct {
	kind   relation
	key    string
	detail string // what both ends must agree on
}

type tally struct {
	seed maphash.Seed
	sums [buckets]uint64
	ends [buckets]int

	// In later scans, open holds the balance of the references in chosen buckets.
	chosen [buckets]bool
	open   map[reference]int
}

func newTally() *tally { return &tally{seed: maphash.MakeSeed()} }

// need notes the record that refers, and have the one that is referred to.
func (t *tally) need(r reference) { t.add(r, +1) }
func (t *tally) have(r reference) { t.add(r, -1) }

func (t *tally) add(r reference, sign int) {
	switch i := maphash.String(t.seed, r.key) % buckets; {
	case t.open == nil:
		t.sums[i] += uint64(sign) * maphash.Comparable(t.seed, r)
		t.ends[i]++
	case t.chosen[i]:
		if t.open[r] += sign; t.open[r] == 0 {
			delete(t.open, r)
		}
	}
}

// choose prepares another scan, and reports whether one is needed.
func (t *tally) choose() bool {
	t.chosen, t.open = [buckets]bool{}, make(map[reference]int)
	ends := 0
	for i := 0; i < buckets && ends < maxEnds; i++ {
		if t.sums[i] != 0 {
			t.sums[i], t.chosen[i] = 0, true
			ends += t.ends[i]
		}
	}
	return ends > 0
}

// unmatched yields the references of which the last scan found one end, and
// whether the missing one is the target. For one key, those come last.
func (t *tally) unmatched(yield func(r reference, missing bool) bool) {
	for _, r := range slices.SortedFunc(maps.Keys(t.open), func(a, b reference) int {
		if a.key != b.key {
			return strings.Compare(a.key, b.key)
		}
		return cmp.Or(cmp.Compare(t.open[a], t.open[b]), cmp.Compare(a.kind, b.kind))
	}) {
		if !yield(r, t.open[r] > 0) {
			return
		}
	}
}
