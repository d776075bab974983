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

	// Altered says that building the piece again would not give what it is now.
	Altered bool
}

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
	b := n.Brood
	return b != nil && len(b.Nodes)+len(b.Families)+len(b.Handlers)+len(b.Stored) > 0
}

// Children returns the keys of the closures that o has defined. A family goes
// by its prefix.
func (o *Owner) Children() []record.Key {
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

// Nest returns the node's brood, making it if need be.
func (n *Node) Nest() *Owner {
	if n.Brood == nil {
		n.Brood = &Owner{Node: n, Args: n.Args()}
	}
	return n.Brood
}

// Args returns the digest of the arguments of the node's piece, if it has one.
func (n *Node) Args() storage.Digest {
	if n.Owner == nil {
		return storage.Digest{}
	}
	return n.Owner.Args
}
