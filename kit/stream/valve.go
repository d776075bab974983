package stream

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn"
)

// ErrOverflow is the error of an event for which a paused [Valve] has no room. Like any
// failed event, it can be sent again with [tarn.Stream.Retry].
var ErrOverflow = errors.New("stream: the buffer is full")

// A Valve passes events on, or keeps them while it is paused. Both its state and those
// events outlast a restart.
type Valve[T any] struct {
	buffer
	capacity int
	next     Sink[T]

	paused   tarn.Cell[bool]
	last     tarn.Cell[int64] // the last step queued, which no event may overtake
	released tarn.Address
	step     tarn.Stream[int64, struct{}]
}

// NewValve defines a valve that keeps up to capacity events of up to 3 MiB each, and
// is not paused at first. It panics if capacity is negative.
func NewValve[T any](o tarn.Owner, id string, capacity int, next Sink[T]) *Valve[T] {
	if capacity < 0 {
		panic(fmt.Sprintf("stream: valve %q cannot have a capacity of %d", id, capacity))
	}
	v := &Valve[T]{
		buffer: newBuffer(o, id), capacity: capacity, next: next,
		paused: tarn.NewCell[bool](o, "stream.paused:"+id), last: tarn.NewCell[int64](o, "stream.draining:"+id),
		released: Listen(o, "stream.released:"+id, next).Address(),
	}
	v.step = Listen(o, "stream.step:"+id, v.drain)
	return v
}

// Push is the valve's [Sink].
func (v *Valve[T]) Push(tx *tarn.Tx, event T) error {
	paused := v.paused.Get(tx)
	if !paused && v.last.Get(tx) == 0 {
		return v.next(tx, event)
	}
	if paused && v.Len(tx) >= v.capacity {
		return fmt.Errorf("%w: %v has room for %d events", ErrOverflow, v.events.Address(), v.capacity)
	}
	kept, err := storable(event)
	if err != nil {
		return err
	}
	if v.push(tx, kept); !paused {
		v.release(tx) // one in, one out, so that a busy valve still drains
	}
	return nil
}

// Pause has the valve keep events. Those that Resume has already released still pass.
func (v *Valve[T]) Pause(tx *tarn.Tx) { v.paused.Set(tx, true) }

// Resume releases the events that were kept, in order and ahead of new ones. Each is
// an event of its own, so one that fails does not hold up the rest.
func (v *Valve[T]) Resume(tx *tarn.Tx) {
	v.paused.Delete(tx)
	if v.Len(tx) > 0 {
		v.release(tx)
	}
}

// Paused reports whether the valve is paused.
func (v *Valve[T]) Paused(tx *tarn.Tx) bool { return v.paused.Get(tx) }

// Len returns how many events the valve keeps.
func (v *Valve[T]) Len(tx *tarn.Tx) int { return v.bounds.Get(tx).Len }

// release queues the oldest event, and behind it a step that looks for more.
func (v *Valve[T]) release(tx *tarn.Tx) {
	for _, event := range v.take(tx, 1) {
		tx.QueueEvent(v.released, event)
	}
	last := v.last.Get(tx) + 1
	v.last.Set(tx, last)
	v.step.Emit(tx, last)
}

// drain acts only on the last step, since all that was released has passed by then.
func (v *Valve[T]) drain(tx *tarn.Tx, step int64) error {
	switch {
	case step != v.last.Get(tx):
	case v.Len(tx) == 0 || v.paused.Get(tx):
		v.last.Delete(tx)
	default:
		v.release(tx)
	}
	return nil
}
