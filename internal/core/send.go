package core

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// Send returns once an event is stored, with the id that it has there.
func (c *Core) Send(a runner.Access, e events.Event) (id string, err error) {
	err = c.store(a, func(f *runner.Frame) events.Event {
		sent := events.Address(f, e)
		id = sent.ID
		return sent
	})
	return id, err
}

func (c *Core) store(a runner.Access, event func(*runner.Frame) events.Event) error {
	a.Writable, a.Restricted = true, false // it learns nothing of the outcome
	return c.transact(&transaction{
		access: a, resumes: true,
		fn:      func(f *runner.Frame) error { c.Events.Send(f, event(f)); return nil },
		durable: func() bool { return true },
	})
}

// Call returns the result of an event, once its handling is stored.
func (c *Core) Call(a runner.Access, e events.Event) (storage.Value, error) {
	a.Writable = true
	address := events.Address
	for {
		sent, receipt, w, err := c.post(a, e, address)
		if err != nil {
			return storage.Value{}, err
		}
		if w == nil {
			return c.outcome(receipt, nil)
		}
		// From here on it is for that piece, whatever becomes of it.
		e, address = sent, func(_ *runner.Frame, e events.Event) events.Event { return e }
		if err = c.wait(a.Context, w.C); err == nil {
			err = c.await(a.Context, w.Batch)
		}
		switch {
		case replica.Reverted(err) || err == nil && (w.Receipt.State == "" || w.Receipt.State == record.Queued):
			// Its own storing may be what is rejected, and Send gives up on that.
			if err := c.store(a, func(*runner.Frame) events.Event { return e }); err != nil {
				return storage.Value{}, err
			}
		case err != nil:
			c.leave(w)
			return storage.Value{}, err
		case a.Restricted && !a.Clearance.Covers(w.Labels):
			return storage.Value{}, fmt.Errorf("%w: the outcome of event %s is labelled %q", fault.ErrNoClearance, e.ID, w.Labels.Names())
		default:
			return c.outcome(w.Receipt, w.Err)
		}
	}
}

// post queues an event, and joins the watch on it unless it has an outcome already.
func (c *Core) post(a runner.Access, e events.Event, address func(*runner.Frame, events.Event) events.Event) (sent events.Event, receipt record.Receipt, w *events.Watch, err error) {
	err = c.transact(&transaction{
		access: a, resumes: true,
		fn: func(f *runner.Frame) error {
			sent = address(f, e)
			receipt = c.Events.Send(f, sent)
			return nil
		},
		// One batch can store the event together with its handling.
		durable: func() bool {
			if w = nil; receipt.State == record.Queued {
				w = c.Events.Watch(sent.Key())
				w.Join()
			}
			return w == nil
		},
	})
	return sent, receipt, w, err
}

// leave gives up on an outcome, without waiting for the turn.
func (c *Core) leave(w *events.Watch) {
	if report := w.Leave(); report != nil {
		c.Go(func(context.Context) { c.Inline(report) })
	}
}

func (c *Core) outcome(r record.Receipt, cause error) (storage.Value, error) {
	switch detail, noHandler := strings.CutPrefix(r.Error, fault.ErrNoHandler.Error()); {
	case r.State == record.Handled:
		return r.Result, nil
	case r.State == record.Unhandled && noHandler:
		cause = fmt.Errorf("%w%s", fault.ErrNoHandler, detail)
	case cause == nil:
		cause = errors.New(r.Error)
	}
	return storage.Value{}, c.Config.Wrap(r.Stream, cause)
}
