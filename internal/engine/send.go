package engine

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
func (e *Engine) Send(a runner.Access, ev events.Event) (id string, err error) {
	err = e.store(a, func(f *runner.Frame) events.Event {
		sent := events.Address(f, ev)
		id = sent.ID
		return sent
	})
	return id, err
}

func (e *Engine) store(a runner.Access, event func(*runner.Frame) events.Event) error {
	a.Writable, a.Restricted = true, false // it learns nothing of the outcome
	return e.transact(&transaction{
		access: a, resumes: true,
		fn:      func(f *runner.Frame) error { e.events.Send(f, event(f)); return nil },
		durable: func() bool { return true },
	})
}

// Call returns the result of an event, once its handling is stored.
func (e *Engine) Call(a runner.Access, ev events.Event) (storage.Value, error) {
	a.Writable = true
	address := events.Address
	for {
		sent, receipt, w, err := e.post(a, ev, address)
		if err != nil {
			return storage.Value{}, err
		}
		if w == nil {
			return e.outcome(receipt, nil)
		}
		// From here on it is for that piece, whatever becomes of it.
		ev, address = sent, func(_ *runner.Frame, ev events.Event) events.Event { return ev }
		if err = e.wait(a.Context, w.C); err == nil {
			err = e.await(a.Context, w.Batch)
		}
		switch {
		case replica.Reverted(err) || err == nil && (w.Receipt.State == "" || w.Receipt.State == record.Queued):
			// Its own storing may be what is rejected, and Send gives up on that.
			if err := e.store(a, func(*runner.Frame) events.Event { return ev }); err != nil {
				return storage.Value{}, err
			}
		case err != nil:
			e.leave(w)
			return storage.Value{}, err
		case a.Restricted && !a.Clearance.Covers(w.Labels):
			return storage.Value{}, fmt.Errorf("%w: the outcome of event %s is labelled %q", fault.ErrNoClearance, ev.ID, w.Labels.Names())
		default:
			return e.outcome(w.Receipt, w.Err)
		}
	}
}

// post queues an event, and joins the watch on it unless it has an outcome already.
func (e *Engine) post(a runner.Access, ev events.Event, address func(*runner.Frame, events.Event) events.Event) (sent events.Event, receipt record.Receipt, w *events.Watch, err error) {
	err = e.transact(&transaction{
		access: a, resumes: true,
		fn: func(f *runner.Frame) error {
			sent = address(f, ev)
			receipt = e.events.Send(f, sent)
			return nil
		},
		// One batch can store the event together with its handling.
		durable: func() bool {
			if w = nil; receipt.State == record.Queued {
				w = e.events.Watch(sent.Key())
				w.Join()
			}
			return w == nil
		},
	})
	return sent, receipt, w, err
}

// leave gives up on an outcome, without waiting for the turn.
func (e *Engine) leave(w *events.Watch) {
	if report := w.Leave(); report != nil {
		e.Go(func(context.Context) { e.Inline(report) })
	}
}

func (e *Engine) outcome(r record.Receipt, cause error) (storage.Value, error) {
	switch detail, noHandler := strings.CutPrefix(r.Error, fault.ErrNoHandler.Error()); {
	case r.State == record.Handled:
		return r.Result, nil
	case r.State == record.Unhandled && noHandler:
		cause = fmt.Errorf("%w%s", fault.ErrNoHandler, detail)
	case cause == nil:
		cause = errors.New(r.Error)
	}
	return storage.Value{}, e.config.Wrap(r.Stream, cause)
}
