package crdt

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/tarn-go/tarn"
)

// A state is what replicas merge. All three kinds of cell have this one, and
// differ in which writes outlive a merge.
type state struct {
	// Writes are in the order of their stamps.
	Writes []write `json:"writes"`
	// Seen has the last stamp of each peer that is known to have written, by peer.
	Seen []stamp `json:"seen"`
}

type write struct {
	Stamp stamp      `json:"stamp"`
	Value tarn.Value `json:"value"`
}

// order breaks a tie by value, so that even stores that share an id agree.
func order(a, b write) int {
	if c := compare(a.Stamp, b.Stamp); c != 0 {
		return c
	}
	x, y := a.Value.Digest(), b.Value.Digest()
	return bytes.Compare(x[:], y[:])
}

// replaced reports whether s has seen the write with the given stamp, and dropped it.
func (s state) replaced(t stamp) bool {
	_, held := slices.BinarySearchFunc(s.Writes, t, func(w write, t stamp) int { return compare(w.Stamp, t) })
	return !held && s.covers(t)
}

// covers reports whether s has seen the write with the given stamp.
func (s state) covers(t stamp) bool {
	i, found := slices.BinarySearchFunc(s.Seen, t.Peer, func(s stamp, peer uint64) int { return cmp.Compare(s.Peer, peer) })
	return found && compare(t, s.Seen[i]) <= 0
}

func (s state) latest() (last stamp) {
	for _, t := range s.Seen {
		last = later(last, t)
	}
	return last
}

func (s state) equal(t state) bool {
	return slices.Equal(s.Seen, t.Seen) && slices.EqualFunc(s.Writes, t.Writes, func(a, b write) bool { return order(a, b) == 0 })
}

// frontier returns the last of the stamps of each peer, by peer.
func frontier(stamps ...[]stamp) []stamp {
	all := slices.Concat(stamps...)
	slices.SortFunc(all, func(a, b stamp) int { return cmp.Or(cmp.Compare(a.Peer, b.Peer), compare(b, a)) })
	return slices.CompactFunc(all, func(a, b stamp) bool { return a.Peer == b.Peer })
}

// union returns all the writes of two states, each once, with all that they saw.
func union(a, b state) state {
	writes := slices.Concat(a.Writes, b.Writes)
	slices.SortFunc(writes, order)
	return state{slices.CompactFunc(writes, func(a, b write) bool { return order(a, b) == 0 }), frontier(a.Seen, b.Seen)}
}

// The three merges are each commutative, associative and idempotent.

// keepLast keeps the write with the highest stamp.
func keepLast(a, b state) state {
	s := union(a, b)
	s.Writes = s.Writes[max(len(s.Writes)-1, 0):]
	return s
}

// keepConcurrent drops the writes that either side has seen and replaced.
func keepConcurrent(a, b state) state {
	s := union(a, b)
	s.Writes = slices.DeleteFunc(s.Writes, func(w write) bool { return a.replaced(w.Stamp) || b.replaced(w.Stamp) })
	return s
}

// keepEachPeer keeps the last write of each peer.
func keepEachPeer(a, b state) state {
	s := union(a, b)
	last := make(map[uint64]write)
	for _, w := range s.Writes {
		last[w.Stamp.Peer] = w
	}
	s.Writes = slices.DeleteFunc(s.Writes, func(w write) bool { return order(w, last[w.Stamp.Peer]) != 0 })
	return s
}
