package stream

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/storage"
)

// maxWindow is how many events one transaction can take out of a buffer with ease.
const maxWindow = 10_000

// A window leaves as an event of its own. If what follows fails, that one event has
// failed and can be retried, and the next window is not held up.
type window struct {
	buffer
	out   tarn.Address
	limit int
}

func newWindow[T any](o tarn.Owner, id string, limit int, next Sink[[]T]) window {
	return window{newBuffer(o, id), Listen(o, "stream.window:"+id, next).Address(), limit}
}

// add reports whether the window is still open.
func (w window) add(tx *tarn.Tx, event tarn.Value) (open bool) {
	if w.bounds.Get(tx).Bytes+event.Size() > maxBytes {
		w.flush(tx)
	}
	held := w.push(tx, event).Len
	// More than one window is full only if the limit was higher before a restart.
	w.emit(tx, held-held%w.limit)
	return held%w.limit > 0
}

func (w window) flush(tx *tarn.Tx) { w.emit(tx, maxWindow) }

// emit passes on up to n of the oldest events.
func (w window) emit(tx *tarn.Tx, n int) {
	if n > 0 {
		for events := range slices.Chunk(w.take(tx, n), w.limit) {
			tx.QueueEvent(w.out, storage.List(events...))
		}
	}
}

// WindowCount passes on events n at a time, or fewer where they would exceed 3 MiB.
// It panics unless n is from 1 to 10,000.
func WindowCount[T any](o tarn.Owner, id string, n int, next Sink[[]T]) Sink[T] {
	if n < 1 || n > maxWindow {
		panic(fmt.Sprintf("stream: window %q must hold from 1 to %d events, not %d", id, maxWindow, n))
	}
	w := newWindow(o, id, n, next)
	return func(tx *tarn.Tx, event T) error {
		v, err := storable(event)
		if err == nil {
			w.add(tx, v)
		}
		return err
	}
}

// WindowTime opens a window when it handles an event and has none, and passes on all
// that it holds d later, or sooner at 10,000 events or 3 MiB. One that falls due while
// the program is down closes at [tarn.Engine.Resume]. To that end it has an eager node,
// which keeps its piece in memory. It panics unless d is positive.
func WindowTime[T any](o tarn.Owner, id string, d time.Duration, next Sink[[]T]) Sink[T] {
	if d <= 0 {
		panic(fmt.Sprintf("stream: window %q must last for some time, not %v", id, d))
	}
	w := timedWindow{newWindow(o, id, maxWindow, next), tarn.NewCell[time.Time](o, "stream.closes:"+id), d, host.ClockOf(o.Engine())}
	// An effect would have no clearance for the window of labelled events.
	tarn.Compute(o, "stream.alarm:"+id, w.arm, tarn.Eager(), tarn.Fresh(), tarn.Debounce(0), tarn.Throttle(0))
	return func(tx *tarn.Tx, event T) error {
		v, err := storable(event)
		if err != nil {
			return err
		}
		now := w.clock.Now()
		w.closeIf(tx, func(at time.Time) bool { return !now.Before(at) })
		if !w.add(tx, v) {
			w.closes.Delete(tx)
		} else if _, set := w.closes.Lookup(tx); !set || w.bounds.Get(tx).Len == 1 {
			w.closes.Set(tx, now.Add(d))
		}
		return nil
	}
}

type timedWindow struct {
	window
	closes tarn.Cell[time.Time]
	length time.Duration
	clock  *host.Clock
}

// never is the deadline of events that a [WindowCount] of the same id has left.
var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

func (w timedWindow) deadline(tx *tarn.Tx) (at time.Time, open bool) {
	if at, open = w.closes.Lookup(tx); open {
		return at, true
	}
	return never, w.bounds.Get(tx).Len > 0
}

// closeIf closes the window if it is open, and due accepts its deadline.
func (w timedWindow) closeIf(tx *tarn.Tx, due func(at time.Time) bool) {
	if at, open := w.deadline(tx); open && due(at) {
		w.flush(tx)
		w.closes.Delete(tx)
	}
}

// arm keeps a timer set for as long as a window is open. A deadline further ahead than
// the window's length is from before the clock was set back, or the length was changed.
func (w timedWindow) arm(tx *tarn.Tx) (struct{}, error) {
	if at, open := w.deadline(tx); open {
		e := tx.Engine()
		armed, disarm := context.WithCancel(host.Context(e))
		timer := time.AfterFunc(min(at.Sub(w.clock.Now()), w.length), func() {
			e.Go(func(context.Context) { w.ring(armed, e, at) })
		})
		tx.OnCleanup(func() { timer.Stop(); disarm() })
	}
	return struct{}{}, nil
}

// ring closes the window with the given deadline, whatever the clock says by now. It
// tries again if that fails.
func (w timedWindow) ring(armed context.Context, e *tarn.Engine, at time.Time) {
	select {
	case <-e.Resumed():
	case <-armed.Done():
		return
	}
	for {
		// The commit disarms the timer, and must not cancel itself by that.
		err := e.Update(host.Context(e), func(tx *tarn.Tx) error {
			if armed.Err() == nil {
				w.closeIf(tx, at.Equal)
			}
			return nil
		})
		if err != nil {
			host.Report(e, w.out, err, nil)
		}
		if err == nil || !host.Sleep(armed, time.Second) {
			return
		}
	}
}
