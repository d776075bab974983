// Package collection derives collections from collections, at a cost that
// follows the size of a change and not the size of the data, also after a restart.
//
// [NewIndex], [NewUnique], [SumBy] and [ReduceBy] see one row at a time, and cost the least.
// The result of each operator is the input of any other. The functions of the rest get a
// [tarn.Tx], so they may read other cells and collections, which gives joins.
//
// An operator keeps its inner workings under ids that are its own id and a
// suffix that starts with a dot.
package collection

import (
	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// Map defines the collection of what fn returns for each member of in, under the
// same key. It runs fn for a key when that member is read, and then again only if
// something that it read has changed. The options apply to each member.
func Map[A, B any](o tarn.Owner, id string, in tarn.Collection[A], fn func(tx *tarn.Tx, key string, v A) (B, error), opts ...tarn.NodeOption) tarn.Collection[B] {
	return tarn.Derive(o, id, in, func(tx *tarn.Tx, key string, v A) (B, bool, error) {
		b, err := fn(tx, key, v)
		return b, true, err
	}, host.Operator(opts, "Map")...)
}

// Filter defines the collection of the members of in that keep accepts. It runs
// as [Map] does, so a loop over it also visits the members that were refused.
// [GroupBy] finds a few among many without that.
func Filter[A any](o tarn.Owner, id string, in tarn.Collection[A], keep func(tx *tarn.Tx, key string, v A) (bool, error), opts ...tarn.NodeOption) tarn.Collection[A] {
	return tarn.Derive(o, id, in, func(tx *tarn.Tx, key string, v A) (A, bool, error) {
		kept, err := keep(tx, key, v)
		return v, kept, err
	}, host.Operator(opts, "Filter")...)
}

// Reduce defines the members of in combined in key order, or identity if there
// are none. Combine must be associative, but need be neither commutative nor
// reversible. It owns its arguments, and may change and return one of them.
//
// Partial results are stored, so a change to one member takes O(log n) combines.
// How they are grouped depends on the keys alone, and not on their history.
func Reduce[A any](o tarn.Owner, id string, in tarn.Collection[A], identity A, combine func(a, b A) A, opts ...tarn.NodeOption) tarn.Computed[A] {
	opts = host.Upkeep(opts, "Reduce", host.HandleParameter(o, in))
	t := newTree(o, id, in, func(_ string, v A) A { return v }, combine, opts)
	return t.total(o, id, identity, host.Upkeep(opts, host.ValueParameter(identity)))
}

// Count defines the number of members of in, at the cost of a [Reduce].
func Count[A any](o tarn.Owner, id string, in tarn.Collection[A], opts ...tarn.NodeOption) tarn.Computed[int] {
	opts = host.Upkeep(opts, "Count", host.HandleParameter(o, in))
	t := newTree(o, id, in, func(string, A) int { return 1 }, func(a, b int) int { return a + b }, opts)
	return t.total(o, id, 0, opts)
}
