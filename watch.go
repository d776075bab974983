package tarn

import (
	"context"
	"errors"
	"iter"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Watch yields the value now, and again after each change. It keeps the value up
// to date while the loop runs, and a loop that falls behind skips to the latest.
//
// A failure is yielded like a value, and the loop goes on. It ends when ctx does,
// or with the error of an engine that has closed. Labelled data needs
// [WithClearance].
func (r Ref[T]) Watch(ctx context.Context) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var zero T
		if r.place == nil || r.place.engine == nil {
			yield(zero, errNoEngine)
			return
		}
		c := r.place.engine.core
		latest := make(chan sighting[T], 1)
		watcher := r.watcher(ctx, latest)
		err := c.Do(ctx, func() error {
			_, err := c.Definitions().Define(watcher, record.Effect)
			return err
		})
		if err == nil {
			defer c.Inline(func() { c.Definitions().Remove(watcher) })
		}
		for err == nil {
			select {
			case s := <-latest:
				if ctx.Err() != nil || !yield(s.value, s.err) {
					return
				}
			case <-ctx.Done():
				return
			case <-c.Context().Done():
				err = context.Cause(c.Context())
			}
		}
		if ctx.Err() == nil {
			yield(zero, err)
		}
	}
}

type sighting[T any] struct {
	value T
	err   error
}

// watcher returns an effect that leaves what it sees in latest.
func (r Ref[T]) watcher(ctx context.Context, latest chan sighting[T]) *registry.Node {
	tx, access := r.place.engine.newTx(), accessOf(ctx)
	options := &registry.Options{Anonymous: true, Fresh: true, NoAutoDebounce: true, Clearance: access.Clearance, Group: access.Group}
	var last error
	look := func(f registry.Frame) (Value, error) {
		v, err := r.Try(tx.begin(f))
		// That a secret has changed is itself a secret, and a cycle's steps are no news.
		again := func(kind error) bool { return errors.Is(err, kind) && errors.Is(last, kind) }
		repeated := again(ErrNoClearance) || again(ErrNotSettling)
		if last = err; repeated {
			return Value{}, nil
		}
		select {
		case <-latest:
		default:
		}
		latest <- sighting[T]{v, err}
		return Value{}, nil
	}
	return registry.NewNode(r.place.Key, registry.Definition{Fn: look, Options: options}, nil)
}
