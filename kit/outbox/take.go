package outbox

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// Take waits for [tarn.Engine.Resume] and for a request that is due, and delivers it.
// The caller then owes it a call of Resolve, Done, Fail or Retry, under [WithDelivery].
// A request that does not fit Q is reported to the error handler, and retried in case a
// later build can read it.
func (b Outbox[Q, A]) Take(ctx context.Context) (Request[Q], error) {
	r, _, err := b.take(ctx)
	return r, err
}

func (b Outbox[Q, A]) take(ctx context.Context) (_ Request[Q], held context.Context, _ error) {
	d := b.desk
	// Inside a transaction, this fails where the waits below would last for ever.
	if err := d.engine.View(ctx, func(*tarn.Tx) error { return nil }); err != nil {
		return Request[Q]{}, nil, err
	}
	d.opening.Do(func() { d.engine.Go(d.keep) })
	err := d.wait(ctx, d.opened, time.Time{})
	for err == nil {
		if d.setBack() {
			d.survey(host.Context(d.engine), place(d.clock.Now(), ""), place(forever, ""))
		}
		changed := d.nextChange()
		var c claim[Q]
		// Giving up between the claim and its delivery would strand the request.
		switch c, err = b.claim(context.WithoutCancel(ctx)); {
		case err != nil:
		case c.misfit != nil:
			d.report(c.ID, c.Labels, c.misfit)
		case c.ID != "":
			return c.Request, WithDelivery(d.begin(c.ID, c.Attempts), c.Request), nil
		default:
			err = d.wait(ctx, changed, c.next)
		}
	}
	return Request[Q]{}, nil, err
}

// A claim is a request, or else when to look again.
type claim[Q any] struct {
	Request[Q]
	misfit error
	next   time.Time // by the monotonic clock
}

func (b Outbox[Q, A]) claim(ctx context.Context) (c claim[Q], err error) {
	d := b.desk
	err = d.engine.Update(ctx, func(tx *tarn.Tx) error {
		c = claim[Q]{}
		now := d.clock.Now()
		count, counting := d.firstCountdown(tx)
		first := count.place
		if !count.over() {
			first = d.overdue(tx, now)
		}
		if first == "" || !d.confirm(tx, first) {
			first = d.first(tx)
		}
		if first == "" {
			return nil
		}
		id := idAt(first)
		e, err := d.entries.At(string(id)).Try(tx)
		switch {
		case errors.Is(err, tarn.ErrNoClearance):
			return err
		case err != nil || place(e.Due, id) != first:
			// Somebody has tampered with it, which must not hold up the others.
			host.Erase(tx, d.places, first)
			c.ID, c.Labels, c.misfit = id, tx.Labels(), errors.Join(fmt.Errorf("%w: a request is missing or damaged", tarn.ErrCorrupt), err)
			return nil
		case e.Due.After(now) && (first != count.place || !count.over()):
			if e.Due.Before(forever) {
				c.next = time.Now().Add(min(e.Due.Sub(now), lastBackoff))
			}
			if counting && (c.next.IsZero() || count.ends.Before(c.next)) {
				c.next = count.ends
			}
			return nil
		}
		d.retriedLast.Store(first >= afterReady)
		e.Attempts++
		c.ID, c.Kind, c.Attempts = id, e.Kind, e.Attempts
		c.Value, c.misfit = b.value(id).Try(tx)
		if c.Labels = tx.Labels(); c.misfit != nil {
			d.postpone(tx, id, e, c.misfit)
		} else {
			d.hold(tx, id, e)
		}
		return nil
	})
	if err == nil && c.ID != "" && !d.shared { // where Update has waited already
		err = d.engine.Sync(ctx)
	}
	return c, err
}

// wait returns at a signal, or at a time if that is not zero.
func (d *desk) wait(ctx context.Context, signal <-chan struct{}, until time.Time) error {
	var alarm <-chan time.Time
	if !until.IsZero() {
		alarm = time.After(time.Until(until))
	}
	engine := host.Context(d.engine)
	select {
	case <-signal:
	case <-alarm:
	case <-ctx.Done():
	case <-engine.Done():
		return context.Cause(engine)
	}
	return ctx.Err()
}

// Serve has fn called with each request, on goroutines of its own, until the engine
// closes. Up to workers calls run at once, not counting those for kind [Many]. With one
// worker they come in the order of their making, apart from retries.
//
// Fn answers with [Outbox.Resolve]. If it returns an error or panics, that is reported to
// the error handler and the request is retried; [Outbox.Fail] gives up. If it returns nil,
// the request is done, unless fn has called [Outbox.Retry], or it is of kind [Once]:
// that stays held until it is answered.
// Its context ends at Close, and when the request is finished, cancelled or taken over.
// That context, and any made from it, speaks for this delivery alone: see [WithDelivery].
//
// Serve belongs to the program, not to a piece. It panics if workers is not positive.
func (b Outbox[Q, A]) Serve(workers int, fn func(context.Context, Request[Q]) error) {
	if workers < 1 {
		panic(fmt.Sprintf("outbox: %q needs at least one worker, not %d", b.desk.name, workers))
	}
	for range workers {
		b.desk.engine.Go(func(ctx context.Context) { b.work(ctx, fn) })
	}
}

func (b Outbox[Q, A]) work(ctx context.Context, fn func(context.Context, Request[Q]) error) {
	d := b.desk
	for ctx.Err() == nil {
		r, held, err := b.take(ctx)
		if err != nil {
			d.report("", nil, err)
			host.Sleep(ctx, firstBackoff)
			continue
		}
		done := make(chan struct{})
		d.engine.Go(func(context.Context) {
			err := errors.New("outbox: the function called runtime.Goexit")
			defer func() {
				if v := recover(); v != nil {
					err = fault.Recovered(v)
				}
				if held.Err() == nil {
					d.conclude(ctx, r.ID, r.Attempts, err)
				}
				close(done)
			}()
			err = fn(held, r)
		})
		if r.Kind != Many {
			_ = d.wait(ctx, done, time.Time{})
		}
	}
}

// conclude acts on what the host's function returned, unless that delivery is over.
// Only the store can tell: the function may have called Retry a moment ago.
func (d *desk) conclude(ctx context.Context, id ID, attempt int, result error) {
	var ours bool
	var labels []string
	err := d.change(ctx, id, func(tx *tarn.Tx, e entry) error {
		switch ours, labels = d.holds(e, attempt), tx.Labels(); {
		case !ours:
		case result != nil:
			d.postpone(tx, id, e, result)
		case e.Kind != Once:
			return d.finish(tx, id, e)
		}
		return nil
	})
	switch {
	case err == nil && ours:
		d.report(id, labels, result)
	case err != nil && !errors.Is(err, ErrFinished):
		d.end(id, attempt) // so that its lease runs out
		d.report(id, labels, err)
	}
}
