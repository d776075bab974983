package collection

// A tree folds a collection along a skip list. The hash of a key gives it a
// height, and a block of level l runs from one key that is higher than l to the
// next. It folds the blocks of level l-1 in that stretch, or at level 0 the
// members. So the shape is balanced whatever the keys look like, an insert or a
// delete splits or joins one block per level, and nothing is ever rebalanced.
//
// A block is named by its level and its start, and finds its own end. That makes
// it a member of a family, which the engine stores, checks and evicts.

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage"
)

// fanOutBits gives a block eight children on average.
const fanOutBits = 3

// height is part of the stored format.
func height(key string) int {
	sum := sha256.Sum256([]byte(key))
	return bits.LeadingZeros64(binary.BigEndian.Uint64(sum[:])) / fanOutBits
}

// A position names a block. The first of each level starts at "".
type position struct {
	level int
	start string
}

func (p position) name() string { return string(rune('a'+p.level)) + p.start }

func parsePosition(name string) position { return position{int(name[0] - 'a'), name[1:]} }

// maxLevel is above that of any block.
const maxLevel = 64/fanOutBits + 1

// bound returns the name that a block of a level would have at end, which is open if empty.
func bound(level int, end string) string {
	if end == "" {
		return position{level: level + 1}.name()
	}
	return position{level, end}.name()
}

// above returns the range of names that are not blocks if p is the root of all keys.
func (p position) above() (from, to string) { return bound(p.level, ""), "" }

type block[S any] struct {
	Sum *struct{ Of S } `json:"sum,omitempty"` // nil if it has no members
	End string          `json:"end,omitempty"` // where the next starts; "" for the last
	// Waiting says that a member is pending. Above level 0 the block itself is not,
	// so that its parent can go on to the next, and all the work starts at once.
	Waiting bool `json:"waiting,omitempty"`
}

type tree[A, S any] struct {
	in      tarn.Collection[A]
	lift    func(key string, v A) S
	combine func(a, b S) S
	blocks  tarn.Family[block[S]]
	// limit, if set, returns where the keys end that are folded together with start.
	limit func(start string) string
	room  int // for a start in the address of a block
}

func newTree[A, S any](o tarn.Owner, id string, in tarn.Collection[A], lift func(string, A) S, combine func(a, b S) S, opts []tarn.NodeOption) *tree[A, S] {
	t := &tree[A, S]{in: in, lift: lift, combine: combine}
	t.blocks = tarn.NewFamily(o, id+".blocks", t.fold, tarn.Inherit(opts...))
	first := t.blocks.At(position{}.name()).Address()
	t.room = storage.MaxAddressBytes - len(first.Space) - len(first.Scope) - len(first.ID)
	return t
}

func (t *tree[A, S]) at(tx *tarn.Tx, p position) block[S] {
	b := t.blocks.At(p.name())
	if p.level == 0 && b.Pending(tx) {
		return block[S]{End: t.boundary(tx, p.start), Waiting: true}
	}
	return b.Get(tx)
}

func (t *tree[A, S]) fold(tx *tarn.Tx, name string) (block[S], error) {
	var b block[S]
	p := parsePosition(name)
	if p.level == 0 {
		b.End = t.boundary(tx, p.start)
		for key, v := range t.in.Range(tx, p.start, cmp.Or(b.End, t.end(p.start))) {
			t.add(&b, t.lift(key, v))
		}
	} else {
		for start := p.start; ; start = b.End {
			child := t.at(tx, position{p.level - 1, start})
			if b.Waiting = b.Waiting || child.Waiting; b.Waiting {
				b.Sum = nil
			} else if child.Sum != nil {
				t.add(&b, child.Sum.Of)
			}
			if b.End = child.End; b.End == "" || height(b.End) > p.level {
				break
			}
		}
	}
	t.blocks.Discard(p.name()+"\x00", bound(p.level, cmp.Or(b.End, t.end(p.start))))
	return b, nil
}

func (t *tree[A, S]) add(b *block[S], s S) {
	if b.Sum == nil {
		b.Sum = &struct{ Of S }{s}
	} else {
		b.Sum.Of = t.combine(b.Sum.Of, s)
	}
}

// boundary returns where the block of level 0 that begins at start ends.
func (t *tree[A, S]) boundary(tx *tarn.Tx, start string) string {
	for key := range t.in.Domain(tx, start, t.end(start)) {
		// A key too long for the name of a block counts as its beginning.
		if key = key[:min(len(key), t.room)]; key != start && height(key) > 0 {
			return key
		}
	}
	return ""
}

func (t *tree[A, S]) end(start string) string {
	if t.limit == nil {
		return ""
	}
	return t.limit(start)
}

// discardFrom removes the blocks of a level and above, of the keys that are folded from start.
func (t *tree[A, S]) discardFrom(level int, start string) {
	if t.limit == nil {
		t.blocks.Discard(position{level: level}.name(), "")
		return
	}
	for ; level < maxLevel; level++ {
		t.blocks.Discard(position{level, start}.name(), bound(level, t.limit(start)))
	}
}

// root returns the lowest block that covers all the keys that are folded from start.
func (t *tree[A, S]) root(tx *tarn.Tx, start string) (p position, b block[S], err error) {
	p.start = start
	for b = t.at(tx, p); b.End != ""; b = t.at(tx, p) {
		p.level++
	}
	if t.discardFrom(p.level+1, start); b.Waiting {
		err = tarn.ErrPending
	}
	return p, b, err
}

// total defines the fold of the whole collection.
func (t *tree[A, S]) total(o tarn.Owner, id string, identity S, opts []tarn.NodeOption) tarn.Computed[S] {
	return tarn.Compute(o, id, func(tx *tarn.Tx) (S, error) {
		_, b, err := t.root(tx, "")
		if b.Sum == nil {
			return identity, err
		}
		return b.Sum.Of, err
	}, opts...)
}
