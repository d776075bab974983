package events

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// An Event is a payload on its way to a stream.
type Event struct {
	ID      string
	Stream  record.Key
	Payload storage.Value
	// Piece is the one that it is for. It is set when the event is sent.
	Piece record.Incarnation
	// Keyed says that ID is that of an idempotency key.
	Keyed bool
}

func eventOf(id string, r record.Receipt) Event {
	return Event{ID: id, Stream: r.Stream, Payload: r.Event, Piece: r.Piece}
}

// Key returns the document of the event's receipt.
func (e Event) Key() record.Key { return record.ReceiptKey(e.Stream.Space(), e.ID) }

var idEncoding = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// NewID returns an id that no other event has. It starts with the time, so that
// the receipts of one moment share their pages.
func NewID() string {
	var id [16]byte
	binary.BigEndian.PutUint64(id[:], uint64(time.Now().UnixMilli())<<16)
	_, _ = rand.Read(id[6:]) // never fails
	return idEncoding.EncodeToString(id[:])
}

// KeyedID returns the id of the event with an idempotency key.
func KeyedID(stream record.Key, key string) string { return derive("key", string(stream), key) }

func derive(parts ...string) string {
	var b []byte
	for _, part := range parts {
		b = append(binary.AppendUvarint(b, uint64(len(part))), part...)
	}
	sum := sha256.Sum256(b)
	return idEncoding.EncodeToString(sum[:16])
}

// A receipt is a document, so what it holds must leave room for the rest of it.
const (
	maxPayloadBytes = storage.MaxDocumentBytes - 16<<10
	maxPayloadDepth = storage.MaxDepth - 1
)

func checkPayload(what string, v storage.Value) error {
	if v.Size() > maxPayloadBytes || v.Depth() > maxPayloadDepth {
		return fmt.Errorf("%w: %s has %d bytes and nests %d deep, and the limits are %d and %d",
			storage.ErrTooLarge, what, v.Size(), v.Depth(), maxPayloadBytes, maxPayloadDepth)
	}
	return nil
}

// Full is the error of a Send that has to wait for room in its lane.
type Full struct{ Room <-chan struct{} }

func (*Full) Error() string { return "tarn: the lane is full" }

// IncarnationOf returns the piece that the key k now belongs to.
func IncarnationOf(f *runner.Frame, k record.Key) record.Incarnation {
	scope := k.Piece()
	if scope == "" {
		return ""
	}
	stored, _ := f.System(record.PieceKey(scope))
	if !stored.Exists() {
		return record.Unborn
	}
	return record.PieceOf(stored).Born
}

// Address returns e as it is to be sent now. An idempotency key holds for one
// incarnation of a piece, and after its deletion until there is another.
func Address(f *runner.Frame, e Event) Event {
	if e.Piece = IncarnationOf(f, e.Stream); !e.Keyed || e.Piece == "" {
		return e
	}
	if e.Piece == record.Unborn {
		var latest time.Time
		for d := range f.SystemUnder(e.Key()) {
			if r := record.ReceiptOf(d.Value); r.State != "" && !r.At.Before(latest) {
				e.ID, latest = d.Key.Address().ID, r.At
			}
		}
	} else if early, _ := f.System(e.Key()); !early.Exists() || !e.Piece.Admits(record.ReceiptOf(early).Piece) {
		e.ID += string(e.Piece)
	}
	return e
}

// Send queues an event, unless it has a receipt already. It returns the receipt.
func (d *Dispatcher) Send(f *runner.Frame, e Event) record.Receipt {
	receipt := e.Key()
	if stored, labels := f.System(receipt); stored.Exists() {
		f.Inherit(labels, receipt)
		return record.ReceiptOf(stored)
	}
	key := record.LaneKey(e.Stream.Space())
	if v, _ := f.System(key); v.Exists() {
		if lane := record.LaneOf(v); lane.Tail-lane.Head >= uint64(d.config.Capacity) {
			f.Fail(&Full{d.Watch(key).C})
		}
	}
	return enqueue(f, e)
}

// Emit queues an event as part of a transaction, so that it lives or dies with
// that. It cannot wait, and so may fill a lane beyond its capacity.
func Emit(f *runner.Frame, stream record.Key, payload storage.Value) {
	EmitTo(f, stream, IncarnationOf(f, stream), payload)
}

// EmitTo is Emit for a piece that was noted earlier, and may be gone.
func EmitTo(f *runner.Frame, stream record.Key, piece record.Incarnation, payload storage.Value) {
	a := f.Access()
	if a == nil || !a.Writable {
		f.Fail(fmt.Errorf("%w: only an Update or a handler may emit to %s, since other functions run again",
			storage.ErrReadOnly, stream))
	}
	if a.Event == "" {
		a.Event = NewID()
	}
	a.Emitted++
	e := Event{ID: derive("emit", a.Event, string(stream), strconv.Itoa(a.Emitted)), Stream: stream, Payload: payload, Piece: piece}
	// The same key, sent again after its receipt has expired, is a new event,
	// and so are those that it emits.
	for stored, _ := f.System(e.Key()); stored.Exists(); stored, _ = f.System(e.Key()) {
		e.ID = derive("again", e.ID)
	}
	enqueue(f, e)
}

// Retry queues again an event that failed or was set aside.
func Retry(f *runner.Frame, space, id string) {
	key := record.ReceiptKey(space, id)
	stored, _ := f.System(key)
	switch r := record.ReceiptOf(stored); r.State {
	case record.EventFailed, record.Unhandled:
		f.SetSystem(record.ExpiryKey(space, r.At, id), storage.Value{}, true)
		if r.Piece == "" { // the first release did not say
			r.Piece = IncarnationOf(f, r.Stream)
		}
		enqueue(f, eventOf(id, r))
	case record.Queued, record.Handled:
	default:
		f.Fail(fmt.Errorf("%w: event %q", fault.ErrNotFound, id))
	}
}

func enqueue(f *runner.Frame, e Event) record.Receipt {
	f.Must(e.Stream.Check())
	f.Must(checkPayload("an event", e.Payload))
	space := e.Stream.Space()
	key := record.LaneKey(space)
	v, _ := f.System(key)
	lane := record.LaneOf(v)
	f.SetSystem(record.QueueKey(space, lane.Tail), storage.String(e.ID), true)
	lane.Tail++
	f.SetSystem(key, lane.Value(), true)
	r := record.Receipt{Stream: e.Stream, State: record.Queued, Event: e.Payload, At: time.Now(), Piece: e.Piece}
	f.SetSystem(e.Key(), r.Value(), false)
	return r
}

// dequeue takes the head off a lane.
func dequeue(f *runner.Frame, space string) {
	key := record.LaneKey(space)
	v, _ := f.System(key)
	lane := record.LaneOf(v)
	f.SetSystem(record.QueueKey(space, lane.Head), storage.Value{}, true)
	lane.Head, lane.Attempts = lane.Head+1, 0
	f.SetSystem(key, lane.Value(), true)
}

// conclude takes an event off its lane with its final receipt.
func conclude(f *runner.Frame, e Event, r record.Receipt) {
	space := e.Stream.Space()
	dequeue(f, space)
	r.Stream, r.At, r.Piece = e.Stream, time.Now(), e.Piece
	if r.State != record.Handled {
		r.Event = e.Payload
	}
	f.SetSystem(e.Key(), r.Value(), false)
	if r.State != record.Unhandled {
		f.SetSystem(record.ExpiryKey(space, r.At, e.ID), storage.Null(), true)
	}
}
