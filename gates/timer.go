package gates

import (
	"time"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/registry"
)

// A Timer holds the nodes that wait at their gates, and is the engine's one
// alarm clock.
type Timer struct {
	parked *btree.BTreeG[*registry.Node]
	timer  *time.Timer
	setFor time.Time
}

// NewTimer returns a timer that is not set.
func NewTimer() *Timer {
	t := &Timer{timer: time.NewTimer(time.Hour)}
	t.timer.Stop()
	t.parked = btree.NewBTreeGOptions(func(a, b *registry.Node) bool {
		if order := a.Gate.Wake.Compare(b.Gate.Wake); order != 0 {
			return order < 0
		}
		return a.Seq < b.Seq
	}, btree.Options{NoLocks: true})
	return t
}

// C delivers a tick when the time given to Set has come.
func (t *Timer) C() <-chan time.Time { return t.timer.C }

// Park has Due return n once its gate may have opened.
func (t *Timer) Park(n *registry.Node) {
	if t.Forget(n); !n.Gate.Set.Paused {
		t.wake(n, later(EligibleAt(n), n.Gate.Backoff)) // which holds for a first run too
	}
}

// Retry has Due return n, which failed transiently, after a backoff.
func (t *Timer) Retry(n *registry.Node) {
	g := Of(n)
	t.Forget(n)
	g.Failures++
	t.wake(n, time.Now().Add(Delay(g.Failures)))
}

func (t *Timer) wake(n *registry.Node, at time.Time) {
	n.Gate.Wake = at
	t.parked.Set(n)
}

// Forget cancels any wake-up of n.
func (t *Timer) Forget(n *registry.Node) {
	if n.Gate != nil && !n.Gate.Wake.IsZero() {
		t.parked.Delete(n)
		n.Gate.Wake = time.Time{}
	}
}

// Due removes and returns the nodes whose time has come.
func (t *Timer) Due() (nodes []*registry.Node) {
	if t.parked.Len() == 0 {
		return nil
	}
	for now := time.Now(); ; {
		n, ok := t.parked.Min()
		if !ok || n.Gate.Wake.After(now) {
			return nodes
		}
		t.Forget(n)
		nodes = append(nodes, n)
	}
}

// Set sets the alarm for the earliest of the parked nodes and of at, which is
// zero if nobody else waits.
func (t *Timer) Set(at time.Time) {
	if t.parked.Len() > 0 {
		n, _ := t.parked.Min()
		at = Earlier(at, n.Gate.Wake)
	}
	if at == t.setFor { //nolint:staticcheck // the same reading, not only the same instant
		return
	}
	if t.setFor = at; at.IsZero() {
		t.timer.Stop()
	} else {
		t.timer.Reset(time.Until(at))
	}
}

// Fired notes that the alarm has gone off, and must be set again.
func (t *Timer) Fired() { t.setFor = time.Time{} }

// Stop turns the alarm off.
func (t *Timer) Stop() { t.timer.Stop() }

// Earlier returns the earlier of two times, of which zero means none.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
