package registry

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// An Owner is a piece, or the runs of a node: what it defines ends with it.
type Owner struct {
	Node *Node // nil for a piece
	// Args is the digest of the arguments of the enclosing piece.
	Args storage.Digest
	// Labels are those of whatever the owner's closures may have captured.
	Labels *label.Set

	Nodes    []*Node // in order of creation
	Families []*Family
	Handlers []*Handler
	Pieces   []string // scopes of the pieces that a run spawned
	Cleanups []func()
	// Stored holds the children of an earlier process, until a run has shown
	// which of them remain.
	Stored []record.Key

	// Previous holds what the last run created, while the next is in progress.
	Previous *Owner
	// Assumption, if set, is what the run in progress is taken to repeat.
	Assumption *Assumption

	// Altered says that building the piece again would not give what it is now.
	Altered bool
}

// An Assumption is the reads of a parent's stored run, by their keys.
type Assumption struct {
	Reads   map[record.Key][]*record.Read
	Checked int32 // how many of the new run's reads are known to be among them
}

// Assumed reports whether the node runs only to bring its children back.
func (n *Node) Assumed() bool { return n.Children != nil && n.Children.Assumption != nil }

// Within reports whether n is the node ancestor, or was created under it.
func (n *Node) Within(ancestor *Node) bool {
	for ; n != nil; n = n.Parent() {
		if n == ancestor {
			return true
		}
	}
	return false
}

// Parental reports whether the node's last run created closures, which only
// another run can bring back.
func (n *Node) Parental() bool {
	b := n.Children
	return b != nil && len(b.Nodes)+len(b.Families)+len(b.Handlers)+len(b.Stored) > 0
}

// Closures returns the keys of the closures that o has defined. A family goes
// by its prefix.
func (o *Owner) Closures() []record.Key {
	keys := slices.Clone(o.Stored)
	for _, n := range o.Nodes {
		if !n.Is(Removed) {
			keys = append(keys, n.Key)
		}
	}
	for _, f := range o.Families {
		keys = append(keys, f.Prefix)
	}
	for _, h := range o.Handlers {
		keys = append(keys, h.Stream)
	}
	return keys
}

// OwnChildren returns the node's children, making it if need be.
func (n *Node) OwnChildren() *Owner {
	if n.Children == nil {
		n.Children = &Owner{Node: n, Args: n.Args()}
	}
	return n.Children
}

// Args returns the digest of the arguments of the node's piece, if it has one.
func (n *Node) Args() storage.Digest {
	if n.Owner == nil {
		return storage.Digest{}
	}
	return n.Owner.Args
}
