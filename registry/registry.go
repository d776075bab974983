// Package registry holds the records of nodes, finds them by key, and knows
// who owns them. It is part of the engine's wiring, not of tarn's API.
package registry

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
)

// A Family defines a node for each member of a collection.
type Family struct {
	Prefix record.Key
	Definition
	Owner *Owner
	// Domain, if set, is the prefix of a collection: the family has a member at
	// most at each of its keys, and so can be listed.
	Domain record.Key
}

// A Registry is the set of defined nodes and families.
type Registry struct {
	nodes     map[record.Key]*Node
	peak      int
	anonymous map[*Node]struct{}
	families  map[record.Key]*Family
	derived   map[record.Key][]*Family // by Domain
	plain     map[record.Key]int       // by collection, how many side-writes, and nodes that are no members, are in it
	handlers  map[record.Key]*Handler
	patterns  map[string]*Pattern
	pieces    map[string]*Piece
	seq       uint64

	// Generation changes whenever a document may have gained a writer that is
	// found by name rather than through its site.
	Generation uint32
	// Deletions counts the nodes that were removed for good, and that no run or read brings back.
	Deletions uint16
	// Recursive says that some definition has had Rounds.
	Recursive bool
}

// New returns an empty registry.
func New() *Registry {
	return &Registry{
		nodes:      make(map[record.Key]*Node),
		anonymous:  make(map[*Node]struct{}),
		families:   make(map[record.Key]*Family),
		derived:    make(map[record.Key][]*Family),
		plain:      make(map[record.Key]int),
		handlers:   make(map[record.Key]*Handler),
		patterns:   make(map[string]*Pattern),
		pieces:     make(map[string]*Piece),
		Generation: 1,
	}
}

// Advance begins a new Generation, which is never 0.
func (r *Registry) Advance() { r.Generation = max(r.Generation+1, 1) }

// Add registers n, unless its key is taken.
func (r *Registry) Add(n *Node) error {
	switch {
	case n.Options.Anonymous:
		r.anonymous[n] = struct{}{}
	case r.nodes[n.Key] != nil, !n.Member && r.Family(n.Key) != nil:
		return fmt.Errorf("tarn: node %s is defined twice", n.Key)
	default:
		r.nodes[n.Key] = n
		r.peak = max(r.peak, len(r.nodes))
		r.countPlain(n, 1)
	}
	r.seq++
	n.Seq = r.seq
	return nil
}

// Remove forgets n, which is Deleted if that is for good.
func (r *Registry) Remove(n *Node, forGood bool) {
	if n.remove(forGood); forGood && !n.Member && n.Parent() == nil {
		r.Deletions++
	}
	if n.Options.Anonymous {
		delete(r.anonymous, n)
	} else {
		delete(r.nodes, n.Key)
		r.countPlain(n, -1)
	}
}

func (r *Registry) countPlain(n *Node, delta int) {
	if !n.Member {
		r.count(n.Key, delta)
	}
}

// CountSides notes that some documents have become, or are no longer, side-writes of a node.
func (r *Registry) CountSides(keys []record.Key, delta int) {
	for _, k := range keys {
		r.count(k, delta)
	}
}

func (r *Registry) count(k record.Key, delta int) {
	if c := k.Collection(); c != "" {
		if r.plain[c] += delta; r.plain[c] == 0 {
			delete(r.plain, c)
		}
	}
}

// Derives reports whether any node is, or writes, in a collection, envelopes apart.
func (r *Registry) Derives(prefix record.Key) bool {
	return r.plain[prefix] > 0 || r.families[prefix] != nil
}

// Under returns the nodes in a collection that are not members of a family, the oldest first.
func (r *Registry) Under(prefix record.Key) (nodes []*Node) {
	if r.plain[prefix] == 0 {
		return nil
	}
	for k, n := range r.nodes {
		if !n.Member && k.Collection() == prefix {
			nodes = append(nodes, n)
		}
	}
	slices.SortFunc(nodes, func(a, b *Node) int { return cmp.Compare(a.Seq, b.Seq) })
	return nodes
}

// Shrink gives back the memory of removed nodes, which a Go map keeps.
func (r *Registry) Shrink() {
	if r.peak > 1024 && len(r.nodes) < r.peak/4 {
		r.nodes, r.peak = maps.Collect(maps.All(r.nodes)), len(r.nodes)
	}
}

// Get returns the node with the given key, if it is in memory.
func (r *Registry) Get(k record.Key) *Node { return r.nodes[k] }

// Registered returns how many nodes have ever been added.
func (r *Registry) Registered() uint64 { return r.seq }

// Len returns how many nodes are in memory.
func (r *Registry) Len() int { return len(r.nodes) + len(r.anonymous) }

// All returns the nodes in memory, in no order.
func (r *Registry) All() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for _, n := range r.nodes {
			if !yield(n) {
				return
			}
		}
		for n := range r.anonymous {
			if !yield(n) {
				return
			}
		}
	}
}

// AddFamily registers f, unless its prefix is taken.
func (r *Registry) AddFamily(f *Family) error {
	if r.families[f.Prefix] != nil {
		return fmt.Errorf("tarn: family %s is defined twice", f.Prefix[:len(f.Prefix)-1])
	}
	if r.families[f.Prefix] = f; f.Domain != "" {
		r.derived[f.Domain] = append(r.derived[f.Domain], f)
	}
	r.Advance()
	return nil
}

// RemoveFamily forgets f, but not its members.
func (r *Registry) RemoveFamily(f *Family) {
	delete(r.families, f.Prefix)
	rest := slices.DeleteFunc(slices.Clone(r.derived[f.Domain]), func(g *Family) bool { return g == f })
	if r.derived[f.Domain] = rest; len(rest) == 0 {
		delete(r.derived, f.Domain)
	}
}

// DerivedFrom returns the families whose Domain is the given prefix.
func (r *Registry) DerivedFrom(prefix record.Key) []*Family { return r.derived[prefix] }

// Family returns the family that defines the key k, if any.
func (r *Registry) Family(k record.Key) *Family {
	if len(r.families) == 0 {
		return nil
	}
	return r.families[k.Collection()]
}
