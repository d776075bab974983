package core

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/fault"
	"github.com/tarn-go/tarn/internal/record"
	"github.com/tarn-go/tarn/internal/replica"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// Send returns once an event is stored.
func (c *Core) Send(a runner.Access, e events.Event) error {
	a.Writable, a.Restricted = true, false // it learns nothing of the outcome
	return c.transact(&transaction{
		access: a, resumes: true,
		fn:      func(f *runner.Frame) error { c.Events.Send(f, e); return nil },
		durable: func() bool { return true },
	})
}

// Call returns the result of an event, once its handling is stored.
func (c *Core) Call(a runner.Access, e events.Event) (storage.Value, error) {
	a.Writable = true
	for {
		var receipt record.Receipt
		var w *events.Watch
		err := c.transact(&transaction{
			access: a, resumes: true,
			fn: func(f *runner.Frame) error { receipt = c.Events.Send(f, e); return nil },
			// One batch can store the event together with its handling.
			durable: func() bool {
				if w = nil; receipt.State == record.Queued {
					w = c.Events.Watch(e.Key())
				}
				return w == nil
			},
		})
		if err != nil {
			return storage.Value{}, err
		}
		if w == nil {
			return c.outcome(receipt, nil)
		}
		if err = c.wait(a.Context, w.C); err == nil {
			err = c.await(a.Context, w.Batch)
		}
		switch {
		case replica.Reverted(err) || err == nil && (w.Receipt.State == "" || w.Receipt.State == record.Queued):
			// Its own storing may be what is rejected, and Send gives up on that.
			if err := c.Send(a, e); err != nil {
				return storage.Value{}, err
			}
		case err != nil:
			return storage.Value{}, err
		case a.Restricted && !a.Clearance.Covers(w.Labels):
			return storage.Value{}, fmt.Errorf("%w: the outcome of event %s is labelled %q", fault.ErrNoClearance, e.ID, w.Labels.Names())
		default:
			return c.outcome(w.Receipt, w.Err)
		}
	}
}

func (c *Core) outcome(r record.Receipt, cause error) (storage.Value, error) {
	switch {
	case r.State == record.Handled:
		return r.Result, nil
	case r.State == record.Unhandled:
		cause = fault.ErrNoHandler
	case cause == nil:
		cause = errors.New(r.Error)
	}
	return storage.Value{}, c.Config.Wrap(r.Stream, cause)
}
