package tarn

import (
	"context"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// An EventID names an event and its receipt, within the space of its stream.
type EventID string

// A Stream takes events of type E to their handler, which answers with an R. The
// events of one space are handled in the order of their sending, each exactly once,
// whatever crashes. Stored inside a value, a Stream is a link.
type Stream[E, R any] struct {
	engine *Engine
	key    record.Key
}

// Handle defines the one handler of a stream. It runs in a transaction like that
// of an Update, which also stores its result, and so may run more than once.
//
// If it returns an error or panics, nothing that it wrote or emitted is kept, the
// event has failed, and the next one is handled. A [Transient] error is retried
// first. An event whose stream has no handler is set aside; see [Stream.Retry].
func Handle[E, R any](o Owner, id string, fn func(*Tx, E) (R, error), opts ...NodeOption) Stream[E, R] {
	s := o.scope()
	h := handler(s.engine, s.key(id), s.defaults.with(opts), fn)
	s.mustDefine(func(owner *registry.Owner) error {
		h.Owner = owner
		return s.engine.core.Definitions().DefineHandler(h)
	})
	return Stream[E, R]{s.engine, h.Stream}
}

func handler[E, R any](e *Engine, stream record.Key, config nodeConfig, fn func(*Tx, E) (R, error)) *registry.Handler {
	return &registry.Handler{
		Stream: stream, Options: config.optionsFor(record.Computation),
		Fn: func(f registry.Frame, payload Value) (Value, error) {
			tx := e.newTx().begin(f)
			event, err := codec.Decode[E](payload, (*txLinks)(tx))
			if err != nil {
				return Value{}, err
			}
			result, err := fn(tx, event)
			if err != nil {
				return Value{}, err
			}
			return codec.Encode(result)
		},
	}
}

func (s *Stream[E, R]) bind(e *Engine, a Address) { s.engine, s.key = e, record.KeyOf(a) }

// Address returns the address that names the stream.
func (s Stream[E, R]) Address() Address { return s.key.Address() }

// A SendOption configures one event.
type SendOption struct{ key *string }

// Key makes an event idempotent. While its receipt is kept, sending the stream
// another with the same key does nothing, and Call gets the first one's outcome.
// An empty key is none.
func Key(idempotencyKey string) SendOption { return SendOption{&idempotencyKey} }

func (s Stream[E, R]) event(event E, opts []SendOption) (e events.Event, err error) {
	if s.engine == nil {
		return e, errZeroHandle
	}
	for _, opt := range opts {
		if opt.key != nil && *opt.key != "" {
			e.ID, e.Keyed = events.KeyedID(s.key, *opt.key), true
		}
	}
	if e.Stream = s.key; e.ID == "" {
		e.ID = events.NewID()
	}
	e.Payload, err = codec.Encode(event)
	return e, err
}

// Send returns once the event is stored. If its lane is full, it waits for room.
func (s Stream[E, R]) Send(ctx context.Context, event E, opts ...SendOption) (EventID, error) {
	e, err := s.event(event, opts)
	if err == nil {
		e.ID, err = s.engine.core.Send(accessOf(ctx), e)
	}
	if err != nil {
		return "", err
	}
	return EventID(e.ID), nil
}

// Call sends the event, and returns its result once that is durable. A handler's
// error comes as a [*NodeError]; for a repeated [Key], only its text is left. If
// ctx ends first, the event may still be handled.
func (s Stream[E, R]) Call(ctx context.Context, event E, opts ...SendOption) (result R, err error) {
	e, err := s.event(event, opts)
	if err != nil {
		return result, err
	}
	v, err := s.engine.core.Call(accessOf(ctx), e)
	if err != nil {
		return result, err
	}
	if !v.HasLinks() {
		return codec.Decode[R](v, nil)
	}
	err = s.engine.View(ctx, func(tx *Tx) (err error) {
		result, err = codec.Decode[R](v, (*txLinks)(tx))
		return err
	})
	return result, err
}

// Emit sends an event from an Update or a handler, if and when that commits.
func (s Stream[E, R]) Emit(tx *Tx, event E) {
	if s.engine != tx.engine {
		if s.engine == nil {
			tx.check(errZeroHandle)
		}
		newPlace(s.engine, s.key, nil).in(tx)
	}
	events.Emit(tx.frame(), s.key, encode(tx, event))
}

// Retry queues again, at the end of its lane, an event that failed or was set
// aside. It does nothing for one that is queued or handled.
func (s Stream[E, R]) Retry(ctx context.Context, id EventID) error {
	if s.engine == nil {
		return errZeroHandle
	}
	return s.engine.core.Update(accessOf(ctx), func(f *runner.Frame) error {
		events.Retry(f, s.Address().Space, string(id))
		return nil
	})
}
