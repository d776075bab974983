// Package machine keeps a state machine in a cell.
//
// A transition is a transaction: the new state and all that its hooks write, emit
// or ask of an outbox commit together, or not at all.
package machine

import (
	"context"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// A Machine has a state of type S, which events of type E change.
type Machine[S comparable, E any] struct {
	initial S
	next    func(S, E) (S, bool)
	hooks   []Hook[S, E]

	cell   tarn.Cell[S]
	state  tarn.Ref[S]
	is     tarn.Family[bool]
	events tarn.Stream[E, bool]
}

// New defines a machine, whose state is the cell with the given id, or initial while
// that is absent. Next is a pure function that returns the state after an event, or
// false to reject it. The machine's other ids are id behind "machine.".
func New[S comparable, E any](o tarn.Owner, id string, initial S, next func(S, E) (S, bool), hooks ...Hook[S, E]) *Machine[S, E] {
	m := &Machine[S, E]{initial: initial, next: next, hooks: slices.Clone(hooks), cell: tarn.NewCell[S](o, id)}
	slices.SortStableFunc(m.hooks, func(a, b Hook[S, E]) int { return int(a.phase - b.phase) })
	opts := host.Upkeep(nil, host.ValueParameter(initial))
	m.state = tarn.Compute(o, "machine.state:"+id, func(tx *tarn.Tx) (S, error) { return m.Get(tx), nil }, opts...).Ref
	m.is = tarn.NewFamily(o, "machine.is:"+id, func(tx *tarn.Tx, name string) (bool, error) {
		return nameOf(m.Get(tx)) == name, nil
	}, opts...)
	m.events = tarn.Handle(o, "machine.events:"+id, m.Apply)
	return m
}

// nameOf returns a state as text that is the same in every process.
func nameOf[S any](s S) string {
	v, _ := codec.Encode(s) // what cannot be stored is never the state, and is named as absent
	return v.String()
}

// Send queues an event, and reports whether it was accepted once that is durable.
// A rejection changes nothing, and is no error.
func (m *Machine[S, E]) Send(ctx context.Context, event E, opts ...tarn.SendOption) (accepted bool, err error) {
	return m.events.Call(ctx, event, opts...)
}

// Events returns the stream behind Send, to emit to or to store as a link.
func (m *Machine[S, E]) Events() tarn.Stream[E, bool] { return m.events }

// Apply is Send as part of an Update or a handler: it takes effect at once, ahead of
// queued events. The error is a hook's, and the caller must fail with it.
func (m *Machine[S, E]) Apply(tx *tarn.Tx, event E) (accepted bool, err error) {
	t := Transition[S, E]{From: m.Get(tx), Event: event}
	if t.To, accepted = m.next(t.From, event); !accepted {
		return false, nil
	}
	m.cell.Set(tx, t.To)
	for _, h := range m.hooks {
		if h.concerns(t) {
			if err := h.fn(tx, t); err != nil {
				return false, err
			}
		}
	}
	return true, nil
}

// Get returns the state, with the transaction's own transitions applied.
func (m *Machine[S, E]) Get(tx *tarn.Tx) S {
	if s, ok := m.cell.Lookup(tx); ok {
		return s
	}
	return m.initial
}

// State returns the state as a derived value, to load or to watch.
func (m *Machine[S, E]) State() tarn.Ref[S] { return m.state }

// Is returns whether the machine is in state s, as a derived value. Its readers run
// only when the machine enters or leaves s.
func (m *Machine[S, E]) Is(s S) tarn.Ref[bool] { return m.is.At(nameOf(s)) }
