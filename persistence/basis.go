package persistence

// A node's basis is the definitions upstream of it, its own included. A marker
// tells of changed data; the basis tells of changed code, without a walk. All
// members of a family are one definition, as are the nodes of one name in all
// pieces of a pattern, so a large graph has a small basis.

import (
	"cmp"
	"hash/fnv"
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

const (
	maxBasis  = 16
	maxShared = 4096 // bases kept for sharing
)

// unbounded is the basis of a node that is never trusted without a check: one
// with too many definitions upstream, or one that has to run in every process.
var unbounded = new(registry.Basis)

// define returns the definition that the witness has at a fingerprint.
func define(witness record.Key, member bool, fingerprint registry.Fingerprint) record.Definition {
	if member {
		witness = witness.Collection()
	}
	a := witness.Address()
	if scope := witness.Piece(); scope != "" {
		a.Scope, _ = record.SplitPieceScope(scope)
	}
	h := fnv.New64a()
	h.Write(appendText(appendText(appendText(appendText(nil, a.Space), a.Scope), a.ID), fingerprint.String()))
	return record.Definition{ID: h.Sum64(), Witness: witness}
}

// stillDefined reports whether this program has the definition too.
func (k *exclusive) stillDefined(d record.Definition) bool {
	if a := d.Witness.Address(); a.Scope == record.ScopePatterns {
		p := k.registry.Pattern(a.ID)
		return p != nil && d == define(d.Witness, false, p.Fingerprint)
	}
	if scope := d.Witness.Piece(); scope != "" {
		k.host.LoadPiece(scope)
	}
	if f := k.registry.Family(d.Witness); f != nil && f.Prefix == d.Witness {
		return !f.Options.Fresh && d == define(d.Witness, true, f.Fingerprint)
	}
	n := k.registry.Get(d.Witness)
	return n != nil && !n.Options.Fresh && d == define(d.Witness, false, n.Fingerprint)
}

// basisOf returns the basis of a warm node.
func (k *exclusive) basisOf(n *registry.Node) *registry.Basis {
	if n.Is(registry.Failed|registry.Unproven) || n.Options.Fresh ||
		n.Parental() || n.Parent() != nil || oversized(n) {
		return unbounded
	}
	var room [maxBasis + 1]record.Definition
	defs := append(room[:0], define(n.Key, n.Member, n.Fingerprint))
	var last *registry.Basis
	for _, e := range n.Reads {
		switch w := e.Writer(); {
		case w == nil:
			defs = k.withPattern(defs, e)
		case w.Basis == unbounded:
			return unbounded
		case w.Basis != nil && w.Basis != last: // without one, w will pass it on later
			last = w.Basis
			defs = with(defs, last.Definitions...)
		}
		if len(defs) == 0 || len(defs) > maxBasis {
			return unbounded
		}
	}
	return k.share(defs)
}

// withPattern adds the pattern of the piece that e reads source data in, since
// another version of it may derive that data. It returns nil if there is none.
func (k *exclusive) withPattern(defs []record.Definition, e *registry.Edge) []record.Definition {
	var scope string
	if e.Range != nil {
		scope = e.Range.Lo.Piece()
	} else {
		scope = e.Root.Doc.Key.Piece()
	}
	if scope == "" {
		return defs
	}
	name, _ := record.SplitPieceScope(scope)
	if p := k.registry.Pattern(name); p != nil {
		return with(defs, define(record.PatternKey(name), false, p.Fingerprint))
	}
	return nil
}

func byID(a, b record.Definition) int { return cmp.Compare(a.ID, b.ID) }

func with(defs []record.Definition, more ...record.Definition) []record.Definition {
	for _, d := range more {
		if i, found := slices.BinarySearchFunc(defs, d, byID); !found {
			defs = slices.Insert(defs, i, d)
		}
	}
	return defs
}

// share returns the one Basis that the nodes with these definitions have.
func (k *exclusive) share(defs []record.Definition) *registry.Basis {
	if len(defs) == 0 || len(defs) > maxBasis {
		return unbounded
	}
	var id uint64
	for _, d := range defs {
		id += d.ID
	}
	b := k.bases[id]
	if b == nil || slices.CompareFunc(b.Definitions, defs, byID) != 0 {
		if len(k.bases) == maxShared {
			clear(k.bases)
		}
		b = &registry.Basis{Definitions: slices.Clone(defs)}
		k.bases[id] = b
	}
	return b
}

func (k *exclusive) union(a, b *registry.Basis) *registry.Basis {
	if a == b {
		return a
	}
	if a == unbounded || b == unbounded {
		return unbounded
	}
	u := k.share(with(slices.Clone(a.Definitions), b.Definitions...))
	if len(u.Definitions) == len(a.Definitions) {
		return a
	}
	return u
}

// setBasis gives n a basis. Where it has grown, so do those downstream: warm
// nodes at once, and others when their marker has had them checked. The stored
// basis, if known, is what those others have been told of.
func (k *exclusive) setBasis(n *registry.Node, b, stored *registry.Basis) {
	old := n.Basis
	if n.Basis = b; old != nil && k.union(old, b) == old {
		return
	}
	told := stored != nil && k.union(stored, b) == stored
	for grown := []*registry.Node{n}; len(grown) > 0; told = false {
		n, grown = grown[len(grown)-1], grown[:len(grown)-1]
		for site := range n.Outputs() {
			if !told {
				k.probe(site.Doc)
			}
		}
		for e := range graph.Readers(n) {
			r := e.Node
			if r.Basis == nil {
				continue
			}
			if u := k.union(r.Basis, n.Basis); u != r.Basis {
				r.Basis = u
				r.Reshaped = true
				k.Revise(r)
				grown = append(grown, r)
			}
		}
	}
}
