package registry

import (
	"iter"
	"time"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Node is all that the scheduler knows of one computation or effect. Each
// group of fields is written by the component that it names.
type Node struct {
	Flags Flags

	// graph
	Cursor   int32 // how many of its reads the current run has made
	Rank     int64
	LiveRefs int32 // Demand, plus the edges from live readers
	Demand   int32
	Reads    []*Edge  // in the order of reading
	Room     [2]*Edge // where few of them are kept, to spare a cache miss

	// runner
	Fn      func() (storage.Value, error)
	Out     *Site    // nil for an effect
	Failure *Failure // of the last run
	Brood   *Owner   // what the last run created
	Guess   *Guess   // while it is on a cycle that is being solved
	Runs    uint32

	// settle
	PassRuns  uint8
	Retraced  uint8  // how often an eviction has had it stepped again in this round
	Evictions uint8  // how many there had been at its last step
	Depth     int32  // its place on the path of the pull, while it is there
	Round     uint64 // the iteration of its last run

	// invalidation
	Taint *label.Set // the labels of the changes that made it invalid

	// gates
	Gate *Gate

	// persistence
	Basis *Basis

	// Fixed at registration.
	Seq         uint64
	Key         record.Key
	Fingerprint string
	Options     *Options
	Owner       *Owner // nil directly under the engine
}

// Flags hold a node's status, and its membership of each component's sets.
type Flags uint32

// The flags of a node.
const (
	NeverRan Flags = 1 << iota
	Invalid        // something that it read has changed
	Suspect        // something upstream is stale, so it may become invalid
	Failed         // Failure is set
	Running
	Checking // its reads are being brought up to date
	Guessing // Guess is set
	Removed
	Deleted // removed for good, not only from memory

	Queued  // in the agenda's queue of live nodes
	Doubted // in the agenda's queue of those whose readers are not yet suspect
	Lagging // behind a closed gate, as of the current iteration
	Visited // by the walk in progress
	Cyclic  // was once found on a cycle
	Muted   // some of its edges are

	Unloaded // its observation has not been consulted
	Cold     // its reads are in the store only
	Stored   // it has an observation
	Marked   // it has a suspect marker
	Noted    // in the list of nodes to store
	Listed   // in the list of nodes that may need a marker
	Rewrite  // its observation is out of date
	Reshaped // its read set is not the stored one
	Rewired  // its read set changed during the current run
	Vouched  // the run is only to recreate its children
	Unproven // no observation could prove its last run
	Offered  // a peer's result is at hand
	Again    // its run has asked for another at once
	Disowned // its parent is running, and has not created it again

	Member     // of a family
	Particular // its options have a say in how it is invalidated

	// Stale is any reason for a node's output not to be taken as it is.
	Stale = NeverRan | Invalid | Suspect
	// Busy is any way of being worked on.
	Busy = Running | Checking | Guessing
)

// Is reports whether the node has any of the flags.
func (n *Node) Is(f Flags) bool { return n.Flags&f != 0 }

// Live reports whether somebody needs the node.
func (n *Node) Live() bool { return n.LiveRefs > 0 }

// Parent returns the node whose run created n, if any.
func (n *Node) Parent() *Node {
	if n.Owner == nil {
		return nil
	}
	return n.Owner.Node
}

// Trespasses reports whether source data lies where the node's result would go.
// The document must be loaded.
func (n *Node) Trespasses() bool {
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

// A Failure is the outcome of a run that did not commit.
type Failure struct {
	Err error
	// Cause is what the function returned, which Err wraps.
	Cause error
	// ID stands for the error in digests, which cannot see inside it. It is new
	// whenever a reader might tell the error from the one before.
	ID string
	// Retried says that the origin was told to try again.
	Retried bool
	// Origin is where it began. The nodes that it stopped share the Failure.
	Origin *Node
	Labels *label.Set
	// Pending says that the run waits for work outside the engine.
	Pending bool
	// Solved says that it is the end of a solved cycle, and so no echo of an earlier step.
	Solved bool
}

// An Outcome is what a run gave.
type Outcome struct {
	Value   storage.Value
	Labels  *label.Set
	Failure *Failure
}

// A Guess is the outcome so far of a node on a cycle that is being solved. Only
// the other nodes of that cycle see it.
type Guess struct {
	Outcome
	Readers []*Node // of this outcome
	Index   int     // among the members of the cycles
	Runs    int
	// Behind says that a guess which the node has read has changed.
	Behind   bool
	Lagging  bool
	NeverRan bool // before the solving began
}

// Options are the parts of a definition that most nodes leave alone. Nodes
// may share them.
type Options struct {
	Eager          bool
	Fresh          bool // ignore the stored observation
	Anonymous      bool // a watcher: no identity, and nothing is stored
	NoAutoDebounce bool
	Debounce       time.Duration
	Throttle       time.Duration
	Rounds         int // of a cycle that is solved from zero; 0 if it is not

	Hints     []record.Key // declared reads
	Writes    []record.Key // static side-writes
	Sides     []*Site      // their sites, once registered
	Envelopes []Envelope

	Clearance *label.Set
	Group     string // changes of this group do not invalidate

	OnInvalid, OnDormant, OnRemove func(record.Key)
}

// Configure gives n its options.
func (n *Node) Configure(o *Options) {
	if n.Options = o; len(o.Envelopes) > 0 || o.Group != "" || o.OnInvalid != nil {
		n.Flags |= Particular
	}
}

// An Envelope is where a materializer may write: at or under a path of one
// document or, without a path, anywhere in the collection of that name too.
type Envelope struct {
	Key  record.Key
	Path []string
	// Sole says that nobody else writes there, and that readers share its failures.
	Sole bool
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
