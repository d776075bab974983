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
	// Writes obey the rules of [KV.Apply]. For a [Feed] there may be none.
	Writes []Write
	// Reads are the keys that the transactions relied on, in no order. Only a
	// [Feed] is given them.
	Reads []Span
}

// A Span is the keys in [From, To). A nil bound is open.
type Span struct{ From, To []byte }

// A Feed is an [Authority] that other engines write to as well.
//
// It shows its engine a past that only Poll moves on: Get and Scan see the
// commits that Poll has returned, and the engine's own. Commit rejects a batch
// with [ErrConflict] if a commit that Poll has yet to return wrote a key among
// its Reads. Other writes do not conflict, and the last one stands.
type Feed interface {
	Authority

	// Notify has wake called whenever Poll may have something new. The engine
	// calls it once, before it reads. Wake does not block.
	Notify(wake func())

	// Poll returns, without waiting, the writes of the commits that others have
	// made since the last Poll: whole commits, in order. After a conflict they
	// include the commit that caused it. If some are no longer known, reset is
	// true, and anything may have changed. It is never called during a Commit.
	Poll() (writes []Write, reset bool)
}
