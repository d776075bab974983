package registry

import (
	"time"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Definition is the code of a node. It never changes, and a family's members share one.
type Definition struct {
	Fn          Function
	Fingerprint Fingerprint
	Options     *Options
}

// A Function makes one run of a node.
type Function func(Frame) (storage.Value, error)

// A Frame is the run or the transaction that a function is handed. Package runner makes them.
type Frame interface{ Node() *Node }

// A Fingerprint says which code a result came from.
type Fingerprint string

// String returns the fingerprint as it is stored. That of a build changes as plugins load.
func (f Fingerprint) String() string { return buildid.Refresh(string(f)) }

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
	Sides     []*Site      // their sites, in the copy that a registered node has
	Envelopes []Envelope
	// Follower, if set, is what the node runs. Its output becomes the node's one envelope.
	Follower *follow.Follower

	Clearance *label.Set
	Group     string // changes of this group do not invalidate

	OnInvalid, OnDormant, OnRemove func(record.Key)
}

// An Envelope is where a materializer may write: at or under a path of one
// document or, without a path, anywhere in the collection of that name too.
type Envelope struct {
	Key  record.Key
	Path []string
	// Sole says that nobody else writes there, and that readers share its failures.
	Sole bool
}
