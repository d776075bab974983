package tarn

import (
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// Test for these with [errors.Is].
var (
	// ErrClosed is returned by any use of an engine after Close.
	ErrClosed = storage.ErrClosed

	// ErrLocked is returned when opening a store that is already open.
	ErrLocked = storage.ErrLocked

	// ErrCorrupt is returned when stored data is damaged, or is not tarn's.
	ErrCorrupt = storage.ErrCorrupt

	// ErrFormat is returned when opening a store that a newer release wrote.
	ErrFormat = storage.ErrFormat

	// ErrTooLarge is returned for input past a limit, which the error names.
	ErrTooLarge = storage.ErrTooLarge

	// ErrNotFound is returned for a piece that was never started, or an event
	// that has no receipt.
	ErrNotFound = fault.ErrNotFound

	// ErrReadOnly is returned for a write in a View or an effect.
	ErrReadOnly = storage.ErrReadOnly

	// ErrDerived is returned for a write to the output of another node, and by a
	// computation that has the id of source data.
	ErrDerived = fault.ErrDerived

	// ErrUndeclaredWrite is returned when a computation writes where neither
	// [Writes] nor [Materializes] said that it would.
	ErrUndeclaredWrite = fault.ErrUndeclaredWrite

	// ErrReentrant is returned by a blocking call on an engine from inside one
	// of its own functions, which would otherwise wait for itself.
	ErrReentrant = fault.ErrReentrant

	// ErrRemoved is returned by a read of a result whose node was removed, is
	// in a stopped piece, or is not defined by this program.
	ErrRemoved = fault.ErrRemoved

	// ErrNotSettling is returned by a read that rests on a cycle which does
	// not converge. The error names the cycle.
	ErrNotSettling = fault.ErrNotSettling

	// ErrLinkLoop is returned by a read that follows links in a circle.
	ErrLinkLoop = storage.ErrLinkLoop

	// ErrType is returned when a stored value does not fit the type that reads
	// it, or a Go value cannot be stored.
	ErrType = storage.ErrType

	// ErrNoClearance is returned in place of a value or an error whose labels
	// the reader has no clearance for.
	ErrNoClearance = fault.ErrNoClearance

	// ErrNoHandler is returned by Call for an event that was set aside.
	ErrNoHandler = fault.ErrNoHandler

	// ErrNotIdempotent is reported under [WithIdempotencyCheck].
	ErrNotIdempotent = fault.ErrNotIdempotent

	// ErrPending is what a computation returns while its result is being made
	// outside the engine. Its readers wait, until [Node.Invalidate] or a changed
	// input has it run again. Package kit/task is built on this.
	ErrPending = fault.ErrPending
)

// A NodeError is the failure of a node or a handler. Nodes that fail because
// they read a failed one pass its NodeError on, so Node is where it began.
type NodeError struct {
	Node Address
	Err  error
	// Stack is set if Err is a panic.
	Stack []byte
}

func (e *NodeError) Error() string { return "node " + e.Node.String() + ": " + e.Err.Error() }

// Unwrap returns the function's own error.
func (e *NodeError) Unwrap() error { return e.Err }

func nodeError(node record.Key, err error) error {
	e := &NodeError{Node: node.Address(), Err: err}
	switch err := err.(type) { //nolint:errorlint // one that the function has wrapped is its own
	case *NodeError:
		return err
	case *fault.Panic:
		e.Stack = err.Stack
	}
	return e
}

// Transient marks an error as one that a retry may cure. A node that fails with
// it runs again after a backoff, for as long as somebody needs it. A handler is
// tried six times, while its lane waits. Transient(nil) is nil.
func Transient(err error) error { return fault.Transient(err) }
