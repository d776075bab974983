package collection

import (
	"iter"
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// FlatMap defines the collection of the items of the lists that fn returns for
// the members of in. They are in the order of the keys of in, and then in that of
// their list. [SplitKey] takes an item's key apart into those two.
//
// Its result is an index, as that of [GroupBy] is. A change to one member runs fn
// for that member, and writes a link for each item that its list gains.
func FlatMap[A, B any](o tarn.Owner, id string, in tarn.Collection[A], fn func(tx *tarn.Tx, key string, v A) ([]B, error), opts ...tarn.NodeOption) tarn.Collection[B] {
	return newLinks(o, id, in, func(tx *tarn.Tx, key string, v A) (row[B], error) {
		list, err := fn(tx, key, v)
		items := make([]item[B], len(list))
		for i, b := range list {
			items[i].V = b
		}
		return row[B]{placement{Name: JoinKey(key, ""), Numbered: true}, items}, err
	}, host.Operator(opts, "FlatMap"))
}

// Groups is a secondary index. As a collection, it holds each member of its input
// under the [JoinKey] of the member's group and key.
type Groups[A any] struct{ tarn.Collection[A] }

// GroupBy defines an index of the members of in by what group returns for each.
// A change to one member runs group for that member, and costs O(log n).
//
// The index is kept up to date whether or not it is read. While group fails for
// any member, so do all reads of it. Of the options, only those that
// [tarn.Inherit] passes on apply.
func GroupBy[A any](o tarn.Owner, id string, in tarn.Collection[A], group func(tx *tarn.Tx, key string, v A) (string, error), opts ...tarn.NodeOption) Groups[A] {
	return Groups[A]{newLinks(o, id, in, func(tx *tarn.Tx, key string, v A) (row[A], error) {
		name, err := group(tx, key, v)
		return row[A]{placement{Name: JoinKey(name, key)}, []item[A]{{v}}}, err
	}, host.Operator(opts, "GroupBy"))}
}

// Group returns the members of one group, under the keys that they have in the
// input. It reads no others, and a change to another group does not concern it.
func (g Groups[A]) Group(tx *tarn.Tx, name string) iter.Seq2[string, A] {
	return func(yield func(string, A) bool) {
		from := JoinKey(name, "")
		for key, v := range g.Range(tx, from, after(name)) {
			if !yield(key[len(from):], v) {
				return
			}
		}
	}
}

// Names returns the groups that have members, in order. It reads one key of each.
func (g Groups[A]) Names(tx *tarn.Tx) iter.Seq[string] {
	return func(yield func(string) bool) {
		for from, more := "", true; more; {
			more = false
			for key := range g.Domain(tx, from, "") {
				name, _ := SplitKey(key)
				from, more = after(name), yield(name)
				break
			}
		}
	}
}

// A zero byte ends the first part of a key, so it is escaped there, in a way that
// keeps the order.
var (
	escaper   = strings.NewReplacer("\x00", "\x01\x01", "\x01", "\x01\x02")
	unescaper = strings.NewReplacer("\x01\x01", "\x00", "\x01\x02", "\x01")
)

// JoinKey makes one key of two. Such keys sort by their first part, and then by
// their second.
func JoinKey(first, second string) string { return escaper.Replace(first) + "\x00" + second }

// SplitKey is the inverse of [JoinKey].
func SplitKey(key string) (first, second string) {
	first, second, _ = strings.Cut(key, "\x00")
	return unescaper.Replace(first), second
}

// after returns the bound that follows all the keys with the given first part.
func after(first string) string { return escaper.Replace(first) + "\x01" }
