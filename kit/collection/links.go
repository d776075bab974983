package collection

// An index is a collection of links to derived rows, under keys of its own. One
// node writes it. To learn what has changed without a scan, that node walks a
// tree of digests over what the links should be, and enters only the blocks that
// differ from their seals.
//
// A seal is a copy of a block, made when all its links were in place. Before the
// node enters a block, it breaks every seal of that level which the block
// overlaps. So a seal is always true, and the work may stop at any point.

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/storage"
)

// batch bounds the writes of one run. That many of the longest keys fit in a
// transaction.
const batch = 4096

// A row is what one member of the input adds to an index.
type row[T any] struct {
	placement
	Items []item[T] `json:"items"`
}

// An item keeps a list of bytes from being stored as one value.
type item[T any] struct {
	V T `json:"v"`
}

// A placement is what the links to a row depend on.
type placement struct {
	Name     string `json:"name"`               // the key of a link
	Numbered bool   `json:"numbered,omitempty"` // the item's index follows the name
	Len      int    `json:"len"`
	// Copy, if set, is the digest of the one item, which is copied in place of a link.
	Copy string `json:"copy,omitempty"`
}

// key returns the key of the link to an item. No list that fits in a document
// needs more than seven digits.
func (p placement) key(i int) string {
	if p.Numbered {
		return fmt.Sprintf("%s%07d", p.Name, i)
	}
	return p.Name
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%x", sum[:16])
}

// A seal is what a block of digests is compared by.
type seal struct{ Digest, End string }

func sealOf(b block[string]) seal {
	if b.Sum == nil {
		return seal{End: b.End}
	}
	return seal{b.Sum.Of, b.End}
}

type links struct {
	rows   tarn.Collection[placement]
	wanted *tree[placement, string]
	placed tarn.Collection[placement]
	seals  tarn.Collection[seal]
	out    tarn.Collection[tarn.Value]
}

// newLinks defines the collection of the items of the rows that fn returns.
func newLinks[A, B any](o tarn.Owner, id string, in tarn.Collection[A], fn func(*tarn.Tx, string, A) (row[B], error), opts []tarn.NodeOption) tarn.Collection[B] {
	inherited := tarn.Inherit(opts...)
	tarn.Derive(o, id+".rows", in, func(tx *tarn.Tx, key string, v A) (row[B], bool, error) {
		r, err := fn(tx, key, v)
		r.Len = len(r.Items)
		return r, r.Len > 0, err
	}, inherited)
	x := &links{
		rows:   tarn.NewCollection[placement](o, id+".rows"),
		placed: tarn.NewCollection[placement](o, id+".placed"),
		seals:  tarn.NewCollection[seal](o, id+".seals"),
		out:    tarn.NewCollection[tarn.Value](o, id),
	}
	x.wanted = newTree(o, id, x.rows,
		func(key string, p placement) string {
			return digest(fmt.Sprintf("%q %q %t %d", key, p.Name, p.Numbered, p.Len) + p.Copy)
		},
		func(a, b string) string { return digest(a + b) }, opts)
	tarn.Compute(o, id+".writer", x.run, inherited, tarn.Maintains(x.out, x.placed, x.seals))
	return tarn.NewCollection[B](o, id)
}

func (x *links) run(tx *tarn.Tx) (struct{}, error) {
	root, b, err := x.wanted.root(tx, "")
	if err != nil {
		return struct{}{}, err
	}
	w := writer{links: x, tx: tx}
	if w.unseal(root.above()) {
		w.update(root, sealOf(b))
	}
	if w.writes > 0 {
		// Even if all is done: the run that finds so reads little, and leaves
		// little to check after a restart.
		tx.Again()
	}
	return struct{}{}, nil
}

// A writer is one run of an index's node. Its methods report whether they could
// finish within the batch.
type writer struct {
	*links
	tx     *tarn.Tx
	writes int
}

func (w *writer) spend() bool {
	w.writes++
	return w.writes <= batch
}

func (w *writer) update(p position, want seal) bool {
	if have, sealed := w.seals.At(p.name()).Lookup(w.tx); sealed && have == want {
		return true
	}
	if !w.unseal(p.name(), bound(p.level, want.End)) || !w.enter(p, want.End) || !w.spend() {
		return false
	}
	w.seals.Put(w.tx, p.name(), want)
	return true
}

func (w *writer) unseal(from, to string) bool {
	for name := range w.seals.Domain(w.tx, from, to) {
		if !w.spend() {
			return false
		}
		w.seals.Delete(w.tx, name)
	}
	return true
}

func (w *writer) enter(p position, end string) bool {
	if p.level == 0 {
		return w.relink(p.start, end)
	}
	for child := (position{p.level - 1, p.start}); ; {
		want := sealOf(w.wanted.at(w.tx, child))
		if !w.update(child, want) {
			return false
		}
		if child.start = want.End; child.start == end {
			return true
		}
	}
}

// relink brings the links for the keys in [from, to) up to date.
func (w *writer) relink(from, to string) bool {
	wanted := maps.Collect(w.rows.Range(w.tx, from, to))
	for key, have := range w.placed.Range(w.tx, from, to) {
		if !w.move(key, have, wanted[key]) {
			return false
		}
		delete(wanted, key)
	}
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		if !w.move(key, placement{}, wanted[key]) {
			return false
		}
	}
	return true
}

// move goes link by link, since one key may have more than a batch of them.
func (w *writer) move(key string, have, want placement) bool {
	if have == want {
		return true
	}
	for have != want && w.spend() {
		grown := want
		if grown.Len = have.Len; have.Len < want.Len && (have.Len == 0 || have == grown) {
			target := tarn.Field[tarn.Value](w.rows.At(key), "items", strconv.Itoa(have.Len), "v")
			item := storage.Link(target.Address())
			if want.Copy != "" {
				item = target.Get(w.tx)
			}
			w.out.Put(w.tx, want.key(have.Len), item)
			have = grown
			have.Len++
			continue
		}
		have.Len--
		if w.out.Delete(w.tx, have.key(have.Len)); have.Len == 0 {
			have = placement{}
		}
	}
	if have.Len == 0 {
		w.placed.Delete(w.tx, key)
	} else {
		w.placed.Put(w.tx, key, have)
	}
	return w.spend()
}

// newCopy defines source data that equals a collection, for a follower.
func newCopy[T any](o tarn.Owner, id string, in tarn.Collection[T], opts []tarn.NodeOption) tarn.Collection[T] {
	return newLinks(o, id, in, func(tx *tarn.Tx, key string, v T) (row[T], error) {
		return row[T]{placement{Name: key, Copy: host.ValueParameter(v) + fmt.Sprint(tx.Labels())}, []item[T]{{v}}}, nil
	}, host.Upkeep(opts, "copy"))
}
