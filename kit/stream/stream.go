// Package stream builds event handlers out of operators.
//
// An operator takes the [Sink] that comes after it, and returns the one to put
// before it. [Listen] makes the first of them the handler of a [tarn.Stream]. An event
// passes through all of them in its handler's transaction, so it counts exactly once,
// or fails and leaves no trace. Only windows and a paused [Valve] keep events back,
// and they hand them on in events of their own.
//
// Operators that remember something keep it in documents of their owner, under their
// id behind "stream.". That outlasts a restart, and passes the labels of earlier
// events on to later ones.
package stream

import (
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/fault"
)

// A Sink takes an event, in an Update or a handler. Like those, it may run more
// than once. Whoever calls it must fail with its error.
type Sink[T any] func(tx *tarn.Tx, event T) error

// Listen defines a stream whose events go to next.
func Listen[T any](o tarn.Owner, id string, next Sink[T], opts ...tarn.NodeOption) tarn.Stream[T, struct{}] {
	return tarn.Handle(o, id, func(tx *tarn.Tx, event T) (struct{}, error) { return struct{}{}, next(tx, event) }, opts...)
}

// Emit returns a sink that sends events on to another stream.
func Emit[T, R any](to tarn.Stream[T, R]) Sink[T] {
	return func(tx *tarn.Tx, event T) error {
		to.Emit(tx, event)
		return nil
	}
}

// Into returns a sink that keeps the latest event in a cell.
func Into[T any](latest tarn.Cell[T]) Sink[T] {
	return func(tx *tarn.Tx, event T) error {
		latest.Set(tx, event)
		return nil
	}
}

// Fork passes each event to all of sinks in turn. With none, it drops events.
func Fork[T any](sinks ...Sink[T]) Sink[T] {
	sinks = slices.Clone(sinks)
	return func(tx *tarn.Tx, event T) error {
		for _, sink := range sinks {
			if err := sink(tx, event); err != nil {
				return err
			}
		}
		return nil
	}
}

// Map passes on what fn makes of each event.
func Map[A, B any](fn func(*tarn.Tx, A) (B, error), next Sink[B]) Sink[A] {
	return func(tx *tarn.Tx, a A) error {
		b, err := fn(tx, a)
		if err != nil {
			return err
		}
		return next(tx, b)
	}
}

// Filter passes on the events that keep accepts.
func Filter[T any](keep func(*tarn.Tx, T) bool, next Sink[T]) Sink[T] {
	return func(tx *tarn.Tx, event T) error {
		if !keep(tx, event) {
			return nil
		}
		return next(tx, event)
	}
}

// Tap calls fn with each event, and passes that on. The transaction may yet fail or
// run again, so fn asks for anything irreversible through package kit/outbox.
func Tap[T any](fn func(*tarn.Tx, T), next Sink[T]) Sink[T] {
	return func(tx *tarn.Tx, event T) error {
		fn(tx, event)
		return next(tx, event)
	}
}

// A Failure is an event that [Rescue] has caught, with the text of its error.
type Failure[T any] struct {
	Event T      `json:"event"`
	Error string `json:"error"`
}

// Rescue is [Map], but an event for which fn returns an error goes to failed. A
// [tarn.Transient] error is left for the engine to retry. A transaction cannot be
// undone in part, so fn should only read.
func Rescue[A, B any](fn func(*tarn.Tx, A) (B, error), next Sink[B], failed Sink[Failure[A]]) Sink[A] {
	return func(tx *tarn.Tx, a A) error {
		switch b, err := fn(tx, a); {
		case err == nil:
			return next(tx, b)
		case fault.IsTransient(err):
			return err
		default:
			return failed(tx, Failure[A]{a, err.Error()})
		}
	}
}
