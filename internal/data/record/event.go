package record

import (
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"time"

	"github.com/tarn-go/tarn/internal/data/handover"
	"github.com/tarn-go/tarn/storage"
)

// A State is how far an event has come.
type State string

// The states of an event.
const (
	Queued      State = "queued"
	Handled     State = "handled"
	EventFailed State = "failed"
	Unhandled   State = "unhandled" // set aside, for want of a handler
)

// A Receipt is the one record of an event, from Send until it expires.
type Receipt struct {
	Stream Key
	State  State
	// Event is the payload. It is dropped once it has been handled.
	Event  storage.Value
	Result storage.Value
	Error  string
	// At is when the event reached its state.
	At time.Time
	// Piece is the one that the event is for, if its stream belongs to a piece.
	Piece Incarnation
}

// ReceiptKey returns the document that holds the receipt of an event.
func ReceiptKey(space, id string) Key { return NewKey(space, ScopeReceipts, id) }

// Value returns the receipt as a document.
func (r Receipt) Value() storage.Value {
	keys, values := make([]string, 0, 4), make([]storage.Value, 0, 4)
	add := func(key string, v storage.Value) { // in key order, which spares sorting
		if v.Exists() {
			keys, values = append(keys, key), append(values, v)
		}
	}
	if add("at", storage.Int(r.At.UnixNano())); r.Error != "" {
		add("error", storage.String(r.Error))
	}
	if add("event", r.Event); r.Piece != "" {
		add("piece", storage.String(string(r.Piece)))
	}
	add("result", r.Result)
	add("state", storage.String(string(r.State)))
	add("stream", storage.Link(r.Stream.Address()))
	return handover.Container(keys, values)
}

// ReceiptOf is the inverse of [Receipt.Value]. Of an absent document it returns
// a receipt with no State.
func ReceiptOf(v storage.Value) Receipt {
	stream, _ := v.Child("stream").AsLink()
	state, _ := v.Child("state").AsString()
	text, _ := v.Child("error").AsString()
	at, _ := v.Child("at").AsInt()
	piece, _ := v.Child("piece").AsString()
	return Receipt{KeyOf(stream), State(state), v.Child("event"), v.Child("result"), text, time.Unix(0, at), Incarnation(piece)}
}

// A Lane is the places [Head, Tail) that the queued events of a space hold.
type Lane struct {
	Head, Tail uint64
	// Attempts counts those at the head that have begun and not ended, as far as they
	// were counted. It is [ClosedCleanly] if the last process left in good order.
	Attempts int
}

// ClosedCleanly is a value of [Lane.Attempts].
const ClosedCleanly = -1

// LaneKey returns the document that holds the lane of a space, unless it is empty.
func LaneKey(space string) Key { return NewKey(space, ScopeLanes, "") }

// Value returns the lane as a document.
func (l Lane) Value() storage.Value {
	if l.Head >= l.Tail {
		return storage.Value{}
	}
	if l.Attempts != 0 {
		return storage.List(storage.Uint(l.Head), storage.Uint(l.Tail), storage.Int(int64(l.Attempts)))
	}
	return storage.List(storage.Uint(l.Head), storage.Uint(l.Tail))
}

// LaneOf is the inverse of [Lane.Value].
func LaneOf(v storage.Value) Lane {
	head, _ := v.Child("0").AsUint()
	tail, _ := v.Child("1").AsUint()
	attempts, _ := v.Child("2").AsInt()
	return Lane{head, tail, int(attempts)}
}

// QueueKey returns the document that holds the id of the event at a place.
func QueueKey(space string, place uint64) Key {
	return NewKey(space, ScopeQueue, sortable(place))
}

// ExpiryKey returns the document that exists while a receipt waits to expire.
func ExpiryKey(space string, at time.Time, id string) Key {
	return NewKey(space, ScopeExpiry, sortable(uint64(at.UnixNano()))+id)
}

// Expiry is the inverse of [ExpiryKey].
func (k Key) Expiry() (at time.Time, id string) {
	name := k.Address().ID
	digits := min(16, len(name))
	nanos, _ := strconv.ParseInt(name[:digits], 16, 64)
	return time.Unix(0, nanos), name[digits:]
}

// sortable returns n as 16 hexadecimal digits.
func sortable(n uint64) string { return hex.EncodeToString(binary.BigEndian.AppendUint64(nil, n)) }
