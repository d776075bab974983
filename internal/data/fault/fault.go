// Package fault holds the errors that the engine's components share. Package
// tarn offers and documents them.
package fault

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
)

// See package tarn.
var (
	ErrNotFound        = errors.New("tarn: not found")
	ErrDerived         = errors.New("tarn: write to a derived document")
	ErrUndeclaredWrite = errors.New("tarn: undeclared write")
	ErrReentrant       = errors.New("tarn: blocking call, such as Load, Store, Update or Send, from inside a run; use Get, Set or Emit with its Tx")
	ErrRemoved         = errors.New("tarn: node is removed")
	ErrNotSettling     = errors.New("tarn: not settling")
	ErrNoClearance     = errors.New("tarn: no clearance")
	ErrNotIdempotent   = errors.New("tarn: computation is not idempotent")
	ErrNoHandler       = errors.New("tarn: no handler")
	ErrPending         = errors.New("tarn: result is pending")
)

// ErrGoexit is the failure of a function that ended its goroutine, as t.Fatal does.
var ErrGoexit = errors.New("tarn: the function called runtime.Goexit")

type transient struct{ error }

func (t transient) Unwrap() error { return t.error }

// Transient marks err as worth a retry.
func Transient(err error) error {
	if err == nil {
		return nil
	}
	return transient{err}
}

// IsTransient reports whether a retry may end differently. A timeout or a
// cancellation says nothing of the inputs, so it always may.
func IsTransient(err error) bool {
	_, marked := errors.AsType[transient](err)
	return marked || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}

// A Panic is a panic in a user's function, as an error.
type Panic struct {
	Value any
	Stack []byte
}

// Recovered returns the error for what recover returned. Call it from the
// deferred function, while the stack still shows the cause.
func Recovered(v any) error { return &Panic{v, debug.Stack()} }

func (p *Panic) Error() string { return fmt.Sprint("panic: ", p.Value) }

// Unwrap returns the panic's value if that is an error.
func (p *Panic) Unwrap() error {
	err, _ := p.Value.(error)
	return err
}

// Catch calls fn, and returns its panic as an error.
func Catch(fn func()) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = Recovered(v)
		}
	}()
	fn()
	return nil
}

// Vet returns err, unless looking at it panics, as at a nil pointer in an
// interface. Then it returns that panic.
func Vet(err error) error {
	if err == nil {
		return nil
	}
	if panicked := Catch(func() { _, _ = err.Error(), errors.Is(err, ErrPending) }); panicked != nil {
		return fmt.Errorf("an error of type %T cannot be read: %w", err, panicked)
	}
	return err
}
