package machine

import "github.com/tarn-go/tarn"

// A Transition is an accepted event. To may equal From.
type Transition[S comparable, E any] struct {
	From, To S
	Event    E
}

// A Hook is a function that runs in the transaction of a transition, once the state
// is set: first those for the exit, then for the transition, then for the entry. Its
// error undoes the transition. Like any handler it may run more than once, so it
// acts on the world outside through package kit/outbox.
type Hook[S comparable, E any] struct {
	phase phase
	state S
	fn    func(*tarn.Tx, Transition[S, E]) error
}

type phase int

const (
	exit phase = iota - 1
	transition
	entry
)

// OnTransition returns a hook for every accepted event.
func OnTransition[S comparable, E any](fn func(*tarn.Tx, Transition[S, E]) error) Hook[S, E] {
	return Hook[S, E]{phase: transition, fn: fn}
}

// OnEnter returns a hook for transitions to s from another state. The initial state
// is not entered.
func OnEnter[S comparable, E any](s S, fn func(*tarn.Tx, Transition[S, E]) error) Hook[S, E] {
	return Hook[S, E]{entry, s, fn}
}

// OnExit returns a hook for transitions from s to another state.
func OnExit[S comparable, E any](s S, fn func(*tarn.Tx, Transition[S, E]) error) Hook[S, E] {
	return Hook[S, E]{exit, s, fn}
}

func (h Hook[S, E]) concerns(t Transition[S, E]) bool {
	switch h.phase {
	case exit:
		return h.state == t.From && t.From != t.To
	case entry:
		return h.state == t.To && t.From != t.To
	}
	return h.fn != nil
}
