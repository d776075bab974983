// Package outbox lets a transaction ask the host for something irreversible.
//
// A request is stored by the commit that makes it. It is delivered only once that is
// durable and the engine has resumed, and then at least once, always with the same id.
// Each answer comes back as an event. The host registers a function with [Outbox.Serve],
// or calls [Outbox.Take] and answers by itself, as a test with no I/O would.
//
// A request that has been delivered is held until it is finished or retried, or its
// process ends. On an embedded store, the next process delivers it again at once. On a
// shared store it is held by a lease of 30 seconds, which its process renews, and which
// any other takes over when it runs out; so their clocks should agree.
//
// A clock that is set back delays no first delivery, and changes no order. A backoff or a
// lease that it has made too long starts over, at its proper length.
//
// # Storage
//
// Requests are ordinary documents in the engine's own space and scope, and are deleted
// when they are finished. For an outbox named mail:
//
//	outbox.mail/<id>             {request, kind, reply, piece, created, attempts, error, due, holder}
//	outbox-due.mail/<due>-<id>   its place in the schedule
//
// So every id that starts with "outbox." and has a slash is an open request. One with a
// holder is out with the host. Names are quoted as those of any collection are.
package outbox

import (
	"errors"
	"iter"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

var (
	// ErrFinished is returned for a request that has been answered, finished or
	// cancelled, or was never made.
	ErrFinished = errors.New("outbox: the request is not open")

	// ErrSuperseded is returned to a delivery whose request has been delivered again.
	// See [WithDelivery].
	ErrSuperseded = errors.New("outbox: the request has been delivered again")

	// ErrKind is returned for an answer to a request of kind [Never], and by Done for
	// one of kind [Once].
	ErrKind = errors.New("outbox: the wrong way to finish this kind of request")
)

// An ID names a request for good. Give it to the other side as an idempotency key.
type ID string

// A Kind says how often a request is answered.
type Kind string

// The kinds of requests.
const (
	Never Kind = "never"
	Once  Kind = "once"
	Many  Kind = "many"
)

// A Request is what the host is asked to do.
type Request[Q any] struct {
	ID    ID
	Kind  Kind
	Value Q
	// Attempts counts its deliveries, this one included. With ID, it names this one.
	Attempts int
	// Labels are those of the transaction that made it. The host acts for the program,
	// so it is the one to decide where they may go.
	Labels []string
}

// An Answer is the event that a request comes back as.
type Answer[Q, A any] struct {
	ID      ID `json:"id"`
	Request Q  `json:"request"`
	// Value is set, unless Error or Done is.
	Value A `json:"value"`
	// Error is the text of what the host gave to [Outbox.Fail].
	Error string `json:"error,omitempty"`
	// Done says that the host has ended a request of kind [Many].
	Done bool `json:"done,omitempty"`
}

// A Receiver takes answers. Any [tarn.Stream] of them is one.
type Receiver[Q, A any] interface {
	tarn.Addressed
	Emit(*tarn.Tx, Answer[Q, A])
}

// An Outbox takes requests of type Q and up to 2 MiB, whose answers are of type A. It is
// only a handle, and is safe for concurrent use.
type Outbox[Q, A any] struct{ desk *desk }

// New returns the outbox with the given name. There is one of each name in an engine,
// whatever the owner, so one host serves all pieces without loading them. A request
// outlives the piece that made it; if that has ended, its answers are set aside, even if
// another piece has taken its id.
func New[Q, A any](o tarn.Owner, name string) Outbox[Q, A] {
	return Outbox[Q, A]{deskOf(o.Engine(), name)}
}

// Notify makes a request that has no answer, in an Update or a handler.
func (b Outbox[Q, A]) Notify(tx *tarn.Tx, request Q) ID { return b.add(tx, request, Never, nil) }

// Ask makes a request whose one answer, or failure, goes to reply.
func (b Outbox[Q, A]) Ask(tx *tarn.Tx, request Q, reply Receiver[Q, A]) ID {
	return b.add(tx, request, Once, reply)
}

// Subscribe makes a request with any number of answers. It stays open, and is delivered
// again after a restart, until the host ends it or it is cancelled.
func (b Outbox[Q, A]) Subscribe(tx *tarn.Tx, request Q, reply Receiver[Q, A]) ID {
	return b.add(tx, request, Many, reply)
}

// maxRequestBytes leaves half of an event for the answer that comes with the request.
const maxRequestBytes = 2 << 20

func (b Outbox[Q, A]) add(tx *tarn.Tx, request Q, kind Kind, reply tarn.Addressed) ID {
	v, err := host.Storable("a request", request, maxRequestBytes)
	if err != nil {
		host.Fail(tx, err)
	}
	now := b.desk.clock.Now()
	id := b.desk.newID(tx, now)
	e := entry{Request: v, Kind: kind, Created: now}
	if kind != Never {
		e.Reply, e.Piece = reply.Address().String(), host.IncarnationOf(tx, reply.Address())
	}
	b.desk.schedule(tx, id, e, atOnce)
	return id
}

func (b Outbox[Q, A]) value(id ID) tarn.Cell[Q] {
	return tarn.Field[Q](b.desk.entries.At(string(id)), "request")
}

// Cancel withdraws a request, and reports whether it was open. The host may have acted
// on it already, but no further answer is accepted.
func (b Outbox[Q, A]) Cancel(tx *tarn.Tx, id ID) bool {
	e, open := b.desk.entries.At(string(id)).Lookup(tx)
	if open {
		b.desk.remove(tx, id, e)
	}
	return open
}

// Open returns the requests that are not finished, the oldest first. Their Labels are
// not set: the transaction takes those on.
func (b Outbox[Q, A]) Open(tx *tarn.Tx) iter.Seq[Request[Q]] {
	return func(yield func(Request[Q]) bool) {
		for key, e := range b.desk.entries.All(tx) {
			if !yield(Request[Q]{ID: ID(key), Kind: e.Kind, Value: b.value(ID(key)).Get(tx), Attempts: e.Attempts}) {
				return
			}
		}
	}
}
