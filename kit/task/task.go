// Package task runs slow work, such as a request or a compiler, beside the engine.
//
// The result is a derived value like any other: it is made when somebody needs it,
// it is stored, and it carries the labels of its input. Readers wait for it without
// holding up the engine, and [tarn.Ref.Pending] asks without waiting. One execution
// serves them all. Its context ends when the input changes, when the last reader
// leaves, and at Close; what it returns after that is dropped.
//
// Work must depend only on its arguments and its [tarn.Version]. It may run more
// than once for them, after a crash or a conflict, so what must not be repeated
// blindly belongs in package kit/outbox. An error or a panic is the failure of the
// node, and is retried as that of [tarn.Compute] is.
package task

import (
	"context"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// Async defines a value that work makes from what input returns. Input is tracked
// and must be quick. If it runs again and returns the same, no work starts.
//
// Input is a node of its own, whose id is id behind "task.input:". The options
// apply to both nodes, hooks included, except that [tarn.Debounce] and [tarn.Throttle]
// hold back only the input, and [tarn.Equal] compares results. Neither node can write
// elsewhere.
func Async[In, Out any](o tarn.Owner, id string, input func(*tarn.Tx) (In, error), work func(context.Context, In) (Out, error), opts ...tarn.NodeOption) tarn.Computed[Out] {
	d := define(o)
	in := tarn.Compute(o, "task.input:"+id, input, with(opts, tarn.Equal[In](nil))...)
	return tarn.Compute(o, id, func(tx *tarn.Tx) (Out, error) {
		return await(tx, d, in.Get(tx), work)
	}, with(host.Operator(opts, "task.Async"), tarn.Debounce(0), tarn.Throttle(0),
		tarn.OnDormant(d.board.abandon), tarn.OnRemove(func(tarn.Address) { in.Remove() }))...)
}

// Map defines a collection that holds what work makes of each member of in.
// Reading one member runs one job. Ranging over them starts all that are missing
// at once, and so keeps the pool busy.
//
// The options apply to each member. A gate among them also delays its result.
func Map[A, B any](o tarn.Owner, id string, in tarn.Collection[A], work func(ctx context.Context, key string, v A) (B, error), opts ...tarn.NodeOption) tarn.Collection[B] {
	d := define(o)
	return tarn.Derive(o, id, in, func(tx *tarn.Tx, key string, v A) (B, bool, error) {
		b, err := await(tx, d, v, func(ctx context.Context, v A) (B, error) { return work(ctx, key, v) })
		return b, true, err
	}, with(host.Operator(opts, "task.Map"), tarn.OnDormant(d.board.abandon))...)
}

// Pending starts the work for every member of c, and returns how many still wait
// for theirs. Like [tarn.Ref.Pending], it is a tracked read that does not wait.
func Pending[T any](tx *tarn.Tx, c tarn.Collection[T]) int {
	n := 0
	for key := range c.Domain(tx, "", "") {
		if c.At(key).Pending(tx) {
			n++
		}
	}
	return n
}

func with(opts []tarn.NodeOption, more ...tarn.NodeOption) []tarn.NodeOption {
	return slices.Concat(opts, more)
}
