package storage

import "context"

// An Authority decides the fate of commits. The engine applies a transaction
// in memory at once, and hands the authority one group of them at a time, in
// order.
type Authority interface {
	Reader

	// Commit makes the batch durable as a whole, or rejects it with an error
	// that wraps [ErrConflict] or [ErrRejected]. The engine then reverts the
	// batch and everything it has applied since. Any other error means that
	// the outcome is unknown, and stops the engine.
	Commit(ctx context.Context, batch Batch) error

	Close() error
}

// A Batch is the net effect of a run of whole transactions.
type Batch struct {
	// Writes obey the rules of [KV.Apply].
	Writes []Write
}
