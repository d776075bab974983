package events

import (
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

const (
	maxAttempts     = 6  // of a handler whose errors are transient
	maxConflicts    = 32 // of its commit
	promptConflicts = 8  // are retried without backoff
)

// A setback is why an event is at the head of its lane again.
type setback struct {
	attempts, conflicts int
	backoff             time.Duration // still to be served
	fatal               error
}

func (d *Dispatcher) setback(id string) *setback {
	if d.setbacks[id] == nil {
		d.setbacks[id] = new(setback)
	}
	return d.setbacks[id]
}

// Step deals with the head of the next ready lane, and reports whether that
// made a commit.
func (d *Dispatcher) Step() bool {
	l := d.ready[0]
	d.ready[0], d.ready = nil, d.ready[1:]
	e, labels, err := d.head(l.space)
	if e.ID == "" {
		d.settler.Release(&l.hold)
		if delete(d.lanes, l.space); len(d.lanes)+len(d.open)+len(d.sent) == 0 {
			clear(d.setbacks) // of events that peers have handled
		}
		return err != nil && d.skip(l.space, err)
	}
	s := d.setbacks[e.ID]
	switch {
	case s != nil && s.backoff > 0:
		l.until, s.backoff = time.Now().Add(s.backoff), 0
		d.parked = append(d.parked, l)
		return false
	case d.condemned(l) && d.replica.Fed() && !l.graced:
		l.until, l.graced = time.Now().Add(peerGrace), true
		d.parked = append(d.parked, l)
		return false
	case d.condemned(l):
		err, l.graced = errKiller, false
	case s != nil && s.fatal != nil:
		err = s.fatal
	default:
		returned := false
		defer func() {
			if !returned { // the goroutine is ending, and another will take the lane
				d.setback(e.ID).fatal, d.ready = fault.ErrGoexit, append(d.ready, l)
			}
		}()
		labels, err = d.handle(&e, labels)
		returned = true
	}
	if blocked, ok := err.(*runner.Blocked); ok { //nolint:errorlint // never wrapped
		d.settler.Block(&l.hold, blocked)
		d.parked = append(d.parked, l)
		return false
	}
	d.settler.Release(&l.hold)
	d.ready = append(d.ready, l)
	if err != nil && !d.fail(e, labels, err) {
		return false
	}
	if d.replica.Durable() {
		d.open = append(d.open, e)
	} else {
		delete(d.setbacks, e.ID)
	}
	return true
}

// head returns the first event of a lane, or none.
func (d *Dispatcher) head(space string) (Event, *label.Set, error) {
	doc := d.replica.Doc(record.LaneKey(space))
	if !doc.Value.Exists() && !doc.Damaged {
		return Event{}, nil, nil
	}
	if !doc.Damaged {
		doc = d.replica.Doc(record.QueueKey(space, record.LaneOf(doc.Value).Head))
	}
	if id, ok := doc.Value.AsString(); ok {
		doc = d.replica.Doc(record.ReceiptKey(space, id))
		if r := record.ReceiptOf(doc.Value); r.State == record.Queued {
			return eventOf(id, r), doc.Labels, nil
		}
	}
	return Event{}, nil, fmt.Errorf("%w: a queued event cannot be read, because %s is damaged", storage.ErrCorrupt, doc.Key)
}

// skip moves a lane past an event that cannot be read.
func (d *Dispatcher) skip(space string, cause error) bool {
	if d.replica.Err() != nil {
		return false
	}
	d.reporter.Report(record.LaneKey(space), cause, nil)
	return d.runner.Transact(&runner.Access{Writable: true}, func(f *runner.Frame) error {
		dequeue(f, space)
		return nil
	}) == nil
}

// handle makes one attempt at an event, and returns the labels of what it saw.
func (d *Dispatcher) handle(e *Event, labels *label.Set) (*label.Set, error) {
	access := runner.Access{Writable: true, Stream: e.Stream, Event: e.ID}
	err := d.runner.Transact(&access, func(f *runner.Frame) error {
		f.Inherit(labels, e.Stream)
		h, err := d.handler(f, e.Stream)
		piece := IncarnationOf(f, e.Stream)
		if piece != record.Unborn && !piece.Admits(e.Piece) {
			return setAside{fmt.Errorf("%w: the piece that it was sent to has been deleted", fault.ErrNoHandler)}
		}
		if err != nil {
			return err
		}
		if h == nil {
			return setAside{fault.ErrNoHandler}
		}
		e.Piece = piece
		if access.Group = h.Options.Group; h.Owner != nil {
			f.Inherit(h.Owner.Labels, e.Stream)
		}
		d.pullHints(f, h.Options.Hints)
		result, err := h.Fn(f, e.Payload)
		if err = fault.Vet(err); err == nil {
			err = checkPayload("its result", result)
		}
		if err == nil {
			conclude(f, *e, record.Receipt{State: record.Handled, Result: result})
		}
		return err
	})
	if err == nil {
		d.Handled++
	}
	return access.Labels, err
}

// handler returns that of a stream, loading whatever defines it.
func (d *Dispatcher) handler(f *runner.Frame, stream record.Key) (*registry.Handler, error) {
	f.RelyOn(stream)
	if _, err := f.Await(stream); err != nil {
		return nil, err
	}
	h := d.registry.Handler(stream)
	if key, ok := stream.Parent(); ok && h == nil && d.registry.Get(key) != nil {
		return nil, f.FailureOf(d.registry.Get(key))
	}
	return h, nil
}

// pullHints brings a handler's declared reads up to date before it begins.
func (d *Dispatcher) pullHints(f *runner.Frame, hints []record.Key) {
	for _, k := range hints {
		site, err := runner.SiteOf(d.replica, k)
		f.Must(err)
		if f.Must(f.Prepare(site)); site.Writer != nil && site.Writer.Pending() {
			f.Fail(&runner.Blocked{Node: site.Writer})
		}
		if err := f.PrepareRange(record.Under(k + "/")); k.Collection() == "" {
			f.Must(err)
		}
	}
}

// setAside is why an event is kept for a Retry without having failed.
type setAside struct{ error }

func (s setAside) Unwrap() error { return s.error }

// fail gives an event its failed receipt, unless it is to be tried again.
func (d *Dispatcher) fail(e Event, labels *label.Set, cause error) bool {
	if d.runner.Stopping() {
		return false
	}
	if fault.IsTransient(cause) || errors.Is(cause, storage.ErrConflict) {
		s := d.setback(e.ID)
		if s.attempts++; s.attempts < maxAttempts && s.fatal == nil {
			s.backoff = gates.Delay(s.attempts)
			return false
		}
	}
	r := record.Receipt{State: record.EventFailed, Error: persistence.ErrorText(cause)}
	if _, ok := cause.(setAside); ok { //nolint:errorlint // a handler's own error is a failure, whatever it wraps
		r.State = record.Unhandled
	}
	w := d.watches[e.Key()]
	err := d.runner.Transact(&runner.Access{Writable: true}, func(f *runner.Frame) error {
		f.Inherit(labels, e.Stream)
		conclude(f, e, r)
		return nil
	})
	if err != nil {
		return false
	}
	d.Failed++
	report := func() { d.reporter.Report(e.Stream, fmt.Errorf("event %s: %w", e.ID, cause), labels) }
	if w == nil || !w.fail(cause, report) {
		report()
	}
	return true
}

// Sealed notes that the open batch has gone to the authority.
func (d *Dispatcher) Sealed() { d.sent, d.open = d.open, nil }

// Confirmed notes that the authority has accepted it.
func (d *Dispatcher) Confirmed() {
	for _, e := range d.sent {
		delete(d.setbacks, e.ID)
	}
	d.sent = nil
}

// Reverted notes that the authority has rejected it, which has put its events
// back in their lanes. If the batch was one transaction, the blame is certain.
func (d *Dispatcher) Reverted(rejection error, alone bool) {
	blamed := make(map[string]bool)
	for _, e := range d.sent {
		// Those behind the first of a lane only waited for it.
		space := e.Stream.Space()
		if blamed[space] {
			continue
		}
		blamed[space] = true
		s := d.setback(e.ID)
		if s.conflicts++; s.conflicts > promptConflicts {
			s.backoff = gates.Delay(s.conflicts - promptConflicts)
		}
		if s.conflicts >= maxConflicts || alone && errors.Is(rejection, storage.ErrRejected) {
			s.fatal = rejection
		}
	}
	d.sent, d.open = nil, nil
}
