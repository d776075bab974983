package stream

import "github.com/tarn-go/tarn"

// Reduce folds events into a cell, starting from initial while that is absent.
func Reduce[S, T any](state tarn.Cell[S], initial S, fold func(S, T) S) Sink[T] {
	return Scan(state, initial, fold, Fork[S]())
}

// Scan is [Reduce], and passes on each new state.
func Scan[S, T any](state tarn.Cell[S], initial S, fold func(S, T) S, next Sink[S]) Sink[T] {
	return func(tx *tarn.Tx, event T) error {
		s, ok := state.Lookup(tx)
		if !ok {
			// By way of the cell, so that fold gets a copy which it may change.
			state.Set(tx, initial)
			s = state.Get(tx)
		}
		s = fold(s, event)
		state.Set(tx, s)
		return next(tx, s)
	}
}

// A Pair is two values that an operator has brought together.
type Pair[A, B any] struct {
	First  A `json:"first"`
	Second B `json:"second"`
}

// Pairwise passes on each event after the first, behind the one before it.
func Pairwise[T any](o tarn.Owner, id string, next Sink[Pair[T, T]]) Sink[T] {
	last := tarn.NewCell[T](o, "stream.last:"+id)
	return func(tx *tarn.Tx, event T) error {
		before, ok := last.Lookup(tx)
		if last.Set(tx, event); !ok {
			return nil
		}
		return next(tx, Pair[T, T]{before, event})
	}
}

// Combine returns two sinks. Once both have had an event, it passes on the latest of
// each whenever either has another.
func Combine[A, B any](o tarn.Owner, id string, next Sink[Pair[A, B]]) (Sink[A], Sink[B]) {
	first, second := tarn.NewCell[A](o, "stream.first:"+id), tarn.NewCell[B](o, "stream.second:"+id)
	swapped := func(tx *tarn.Tx, p Pair[B, A]) error { return next(tx, Pair[A, B]{p.Second, p.First}) }
	return Fork(Into(first), WithLatestFrom(second.Ref, next)), Fork(Into(second), WithLatestFrom(first.Ref, swapped))
}

// WithLatestFrom passes on each event with the value of other, and drops events while
// that is absent. For the latest event of another stream, read a cell that [Into] sets.
func WithLatestFrom[A, B any](other tarn.Ref[B], next Sink[Pair[A, B]]) Sink[A] {
	return func(tx *tarn.Tx, a A) error {
		b, ok := other.Lookup(tx)
		if !ok {
			return nil
		}
		return next(tx, Pair[A, B]{a, b})
	}
}
