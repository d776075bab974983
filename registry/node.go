package registry

import (
	"iter"
	"time"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
)

// A Node is all that the engine knows of one computation or effect. A table for each
// component would cost a lookup per run, so each has a struct here, which only it writes.
type Node struct {
	status Status
	Member bool   // of a family
	Runs   uint32 // numbers its runs, so that a read can tell which one it calls for
	GraphState
	AgendaState
	PullState

	Out *Site // nil for an effect
	Definition
	Seq   uint64 // its place in the order of registration
	Key   record.Key
	Owner *Owner // nil directly under the engine

	failure  *Failure
	guess    *Guess
	Children *Owner // what its last run created
	Gate     *Gate
	Offer    *Offer
	StoreState
	// Unclaimed says that its parent is running, and has not defined it again.
	Unclaimed bool
}

// GraphState belongs to package graph.
type GraphState struct {
	Rank     int64
	Cursor   int32 // how many of its reads the current run has made
	LiveRefs int32 // Demand, plus the edges from live readers
	Demand   int32
	Visited  bool     // by the walk in progress
	Cyclic   bool     // it was once found on a cycle
	Muted    bool     // some of its edges are
	Rewired  bool     // its read set has changed since that was last asked
	Reads    []*Edge  // in the order of reading
	Room     [2]*Edge // where few of them are kept, to spare a cache miss
}

// AgendaState belongs to package invalidation.
type AgendaState struct {
	Taint   *label.Set // the labels of the changes that made it invalid
	Queued  bool       // in the queue of live nodes
	Doubted bool       // in the queue of those whose readers are not yet suspect
}

// PullState belongs to package settle.
type PullState struct {
	Round     uint64 // that of its last step
	Depth     int32  // its place on the path of the pull, while it is there
	Deletions uint16 // the registry's, when its first run towards a guess began
	Entered   bool   // its function has been called since it came there
	RoundRuns uint8
	Retraced  uint8 // how often an eviction has had it stepped again in this round
	Evictions uint8 // how many there had been at its last step
}

// StoreState belongs to package persistence.
type StoreState struct {
	Basis    *Basis
	Stored   bool // it has an observation
	Marked   bool // it has a marker
	Noted    bool // in the list of nodes to store
	Listed   bool // in the list of nodes that may need a marker
	Rewrite  bool // its observation is out of date
	Reshaped bool // its read set is not the stored one
}

// NewNode returns a node that is not registered, and has never run.
func NewNode(k record.Key, d Definition, owner *Owner) *Node {
	return &Node{status: NeverRan, Key: k, Definition: d, Owner: owner}
}

// Kind returns whether the node is a computation or an effect.
func (n *Node) Kind() record.Kind {
	if n.Out == nil {
		return record.Effect
	}
	return record.Computation
}

// Standing reports whether the node is live whether or not anybody reads it.
func (n *Node) Standing() bool {
	return n.Out == nil || n.Options.Eager || len(n.Options.Envelopes) > 0
}

// Live reports whether somebody needs the node.
func (n *Node) Live() bool { return n.LiveRefs > 0 }

// Parent returns the node whose run created n, if any.
func (n *Node) Parent() *Node {
	if n.Owner == nil {
		return nil
	}
	return n.Owner.Node
}

// ShadowsSource reports whether source data lies where the node's result would go.
// The document must be loaded.
func (n *Node) ShadowsSource() bool {
	return n.Out != nil && n.Out.Doc.Writer == nil && n.Out.Doc.Value.Exists()
}

// Outputs returns the documents that the node owns.
func (n *Node) Outputs() iter.Seq[*Site] {
	return func(yield func(*Site) bool) {
		if n.Out == nil || !yield(n.Out) {
			return
		}
		for _, site := range n.Options.Sides {
			if !yield(site) {
				return
			}
		}
	}
}

// A Gate is the state of a node's time gate.
type Gate struct {
	Set record.GateSettings
	// Recalled says that Set has taken in the stored settings.
	Recalled bool

	Invalidated time.Time
	LastRun     time.Time
	Backoff     time.Time
	Wake        time.Time // when the timer looks at the node next

	Failures  int   // transient ones in a row
	Unsettled error // the backoff is for a cycle

	Busy    time.Duration // total over Samples runs
	Samples int
}

// A Basis is the definitions that a node's result rests on, sorted by ID. It
// is immutable.
type Basis struct {
	Definitions []record.Definition
}
