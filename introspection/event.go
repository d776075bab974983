package introspection

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// An EventState says how far an event has come.
type EventState string

// The states of an event.
const (
	EventQueued    EventState = "queued"
	EventParked    EventState = "parked" // at the head of its lane, waiting for a gate or a retry
	EventHandled   EventState = "handled"
	EventFailed    EventState = "failed"
	EventUnhandled EventState = "unhandled" // set aside, for want of a handler
	EventOutbox    EventState = "outbox"    // an open request of kit/outbox
)

// An Event is one that waits in its lane, or the receipt of one. Or it is a
// request in an outbox, whose Stream is as "outbox.mail".
type Event struct {
	ID     string     `json:"id"`
	Stream string     `json:"stream"`
	State  EventState `json:"state"`
	// At is when it reached that state.
	At time.Time `json:"at"`
	// Payload is dropped once the event has been handled.
	Payload storage.Value `json:"payload,omitzero"`
	Result  storage.Value `json:"result,omitzero"`
	Error   string        `json:"error,omitempty"`
	// Attempts counts the deliveries of a request.
	Attempts int `json:"attempts,omitempty"`
}

// An EventQuery selects events. A zero field selects all.
type EventQuery struct {
	ID     string
	Stream string
	State  EventState
}

// Events lists events space by space: first those that wait, in the order of
// their lane, and then receipts, by id. The requests in outboxes come last.
func (in *Inspector) Events(ctx context.Context, q EventQuery) iter.Seq2[Event, error] {
	return list(ctx, in, func(l *look, emit func(Event) bool) {
		stream, err := parse(q.Stream)
		l.fail(err)
		l.fail(oneOf("state", q.State, EventQueued, EventParked, EventHandled, EventFailed, EventUnhandled, EventOutbox))
		offer := func(e Event) bool {
			wanted := (q.ID == "" || q.ID == e.ID) && (q.State == "" || q.State == e.State) &&
				(q.Stream == "" || stream.String() == e.Stream)
			return !wanted || emit(e)
		}
		asked := func(states ...EventState) bool { return q.State == "" || slices.Contains(states, q.State) }
		for space := range l.spaces {
			if asked(EventQueued, EventParked) && !l.waiting(space, offer) ||
				asked(EventHandled, EventFailed, EventUnhandled) && !l.receipts(space, offer) {
				return
			}
		}
		if asked(EventOutbox) {
			l.requests(offer)
		}
	})
}

// spaces calls yield for each space that holds anything.
func (l *look) spaces(yield func(string) bool) {
	for rest := everything; ; {
		var first record.Key
		for e := range l.scan(rest) {
			first = e.key
			break
		}
		if first == "" || !yield(first.Address().Space) {
			return
		}
		rest.Lo = first.NextSpace()
	}
}

func (l *look) waiting(space string, yield func(Event) bool) bool {
	parked := false
	if l.core != nil {
		l.turn(func() { parked = slices.Contains(slices.Collect(l.core.Events().Parked), space) })
	}
	for place := range l.scan(record.ScopeSpan(space, record.ScopeQueue)) {
		id, _ := place.doc.Value.AsString()
		if e, ok := l.event(l.lookup(record.ReceiptKey(space, id))); ok && e.State == EventQueued {
			if parked {
				e.State = EventParked
			}
			if !yield(e) {
				return false
			}
		}
		parked = false
	}
	return true
}

func (l *look) receipts(space string, yield func(Event) bool) bool {
	for receipt := range l.scan(record.ScopeSpan(space, record.ScopeReceipts)) {
		if e, ok := l.event(receipt); ok && e.State != EventQueued && !yield(e) {
			return false
		}
	}
	return true
}

func (l *look) event(e *entry) (_ Event, visible bool) {
	r := record.ReceiptOf(e.doc.Value)
	return Event{
		ID: printable(e.key.Address().ID), Stream: r.Stream.String(), State: EventState(r.State), At: r.At.UTC(),
		Payload: r.Event, Result: r.Result, Error: r.Error,
	}, r.State != "" && !l.hidden(e)
}
