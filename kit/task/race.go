package task

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tarn-go/tarn"
)

// Race returns work that runs all of rivals at once, in the place of one worker. It
// returns as soon as one succeeds, and cancels the rest. If all fail, it joins their
// errors. The rivals share the input, and must not change it.
func Race[In, Out any](rivals ...func(context.Context, In) (Out, error)) func(context.Context, In) (Out, error) {
	rivals = slices.Clone(rivals)
	return func(ctx context.Context, in In) (none Out, _ error) {
		if len(rivals) == 0 {
			return none, errors.New("task: a race with no rivals")
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		outs, errs := make([]Out, len(rivals)), make([]error, len(rivals))
		ended := make(chan int, len(rivals))
		for i, rival := range rivals {
			spawn(ctx, func() {
				call(func() (err error) {
					outs[i], err = rival(ctx, in)
					return err
				}, func(err error) {
					errs[i] = err
					ended <- i
				})
			})
		}
		for range rivals {
			select {
			case i := <-ended:
				if errs[i] == nil {
					return outs[i], nil
				}
			case <-ctx.Done():
				return none, ctx.Err()
			}
		}
		return none, errors.Join(errs...)
	}
}

// Timeout returns work that fails with [context.DeadlineExceeded] once it has run for
// d, whether or not it heeds its context. Time in the pool's queue does not count.
// The engine takes that error as [tarn.Transient].
func Timeout[In, Out any](d time.Duration, work func(context.Context, In) (Out, error)) func(context.Context, In) (Out, error) {
	race := Race(work)
	return func(ctx context.Context, in In) (Out, error) {
		ctx, cancel := context.WithTimeout(ctx, d)
		defer cancel()
		out, err := race(ctx, in)
		if err != nil && ctx.Err() != nil {
			err = ctx.Err()
		}
		return out, err
	}
}

// spawn calls fn on a goroutine. If ctx is a job's, Close waits for it.
func spawn(ctx context.Context, fn func()) {
	if e, ok := ctx.Value(engineKey{}).(*tarn.Engine); ok {
		e.Go(func(context.Context) { fn() })
	} else {
		go fn()
	}
}
