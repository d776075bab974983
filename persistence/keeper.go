// Package persistence stores what each node last saw, and decides after a
// restart which stored results still hold. It is part of the engine's wiring,
// not of tarn's API.
//
// Digests are the judge: an observation whose reads all have the digests that
// it recorded is valid, whatever happened in between. Checking that walks all
// that lies upstream, so there is a shortcut. A clean observation without a
// suspect marker is trusted as it stands, provided that the journal has been
// drained and that the definitions of its basis are unchanged. Every batch
// keeps the promise that makes this safe:
//
//	From each change that a stored node has not seen, there is a way to that
//	node: it has a marker, or the reader index leads to it from an entry of
//	the journal through nodes that have none.
//
// A node is warm if its reads are in the graph, and cold if they are only in
// the store. Invalidation looks after warm nodes, and the drain after the rest.
package persistence

import (
	"iter"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// A Keeper keeps the stored side of the nodes. It has three forms: [None] for an engine
// that stores nothing, [Exclusive] for one that has its store to itself, and [Shared].
type Keeper interface {
	// Admit prepares a node that has just been registered.
	Admit(n *registry.Node)
	// Recall consults the observation of a stale node that is unloaded or cold. Either the node
	// is trusted; or it has to run; or Recall returns the observation, for the caller to replay.
	Recall(n *registry.Node) *record.Observation
	// Restored notes that the reads of o are those of n again.
	Restored(n *registry.Node, o *record.Observation)
	// RecallGate gives the gate of n its stored settings, which are about to be changed.
	RecallGate(n *registry.Node)

	// Ran notes the end of a run. Reshaped says that more may have changed than values.
	Ran(n *registry.Node, reshaped bool)
	// Rewired notes that the reads of n, or their writers, are not what they were.
	Rewired(n *registry.Node)
	// Revise notes that the observation of n is out of date.
	Revise(n *registry.Node)
	// Checked notes that n has turned out not to be stale.
	Checked(n *registry.Node)
	// Spreading passes a doubt about n on to the readers that are not in the graph.
	Spreading(n *registry.Node)

	// Defined says that the documents in a span have a writer in this program, which is a
	// materializer if envelope is set. Stored nodes that did not know that become suspect.
	Defined(span record.Span, envelope bool)
	// Redefined says that any document in a span may now be derived otherwise.
	Redefined(span record.Span)
	// Followed says that the warm readers of a site have a new writer to wait for.
	Followed(site *registry.Site)

	// Unload stores all that is known of a node which is about to leave memory.
	Unload(n *registry.Node)
	// Void has a node that is not in memory run again, should it ever come back.
	Void(node record.Key)
	// Erase removes the observation and the outputs of a node that is not in memory.
	// It returns the pieces that the node had spawned, and whether it had children.
	Erase(node record.Key) (pieces []string, children bool)
	// Erasing returns the nodes in a span that Erase would find anything of.
	Erasing(span record.Span) iter.Seq[record.Key]

	// Drain marks every node that has something stale upstream, and reports whether it could finish.
	Drain() bool
	// Tidy drains, if that is quickly done.
	Tidy()
	// Evict makes cold every node that can be. It reports false if it was cut short.
	Evict() bool
	// Checkpoint completes the open batch. A full one gives every stale node a marker.
	Checkpoint(full bool)
	// Confirmed notes that the last batch has landed.
	Confirmed()
	// Reverted notes that the last batch was undone, with all that followed it.
	Reverted() Work

	Stats() Stats
}

// Work is what a batch holds beyond its documents, and what is lost if it is rejected.
type Work struct {
	Nodes  []*registry.Node // whose observations it stores
	Erased []record.Key
	Spans  []record.Span // that it erases in
}

// Stats say what a keeper has done, and has yet to do.
type Stats struct {
	// Trusted and Replayed count the observations that were taken as they stood, and checked.
	Trusted, Replayed uint64
	// Backlog is how many spans wait for the drain, and Unmarked how many nodes for a full checkpoint.
	Backlog, Unmarked int
}

// A Host is the engine, as a keeper needs it.
type Host interface {
	// LoadPiece brings a piece's definitions into memory, if it can.
	LoadPiece(scope string)
	// Unfinished yields the nodes that are being worked on.
	Unfinished(yield func(*registry.Node) bool)
	// Proceed seals the open batch if it is full, and reports whether a long job may go on.
	Proceed() bool
	// Flush stores all that is committed, with full checkpoints, and reports whether it could.
	Flush() bool
}
