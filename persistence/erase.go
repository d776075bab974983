package persistence

import (
	"slices"
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// Erasing goes record by record, and a batch may be sealed between any two nodes or
// documents. What is left of some results after a crash is sound, and only takes
// space. But a scope holds source data too, so it is condemned by the commit that
// deletes it, and whoever next opens the store finishes the work.

// erasePage is how many records one scan looks at.
const erasePage = 1024

// Unload stores all that is known of a node which is about to leave memory,
// with no promise that its readers or its inputs will stay.
func (k *Keeper) Unload(n *registry.Node) {
	if !k.durable && n.Brood != nil && len(n.Brood.Pieces) > 0 {
		k.broods.Set(n.Key, n.Brood.Pieces)
	}
	if !k.durable || n.Options.Anonymous {
		return
	}
	k.recalls = true
	k.removals++
	if n.Is(registry.Rewrite) {
		k.write(n)
	}
	if n.Is(registry.Noted|registry.Listed) || !n.Is(registry.Cold|registry.Unloaded) {
		k.expose(n)
	}
}

// Erase removes what is stored for a node that is not in memory: its
// observation, its outputs, and all that its runs created.
func (k *Keeper) Erase(node record.Key) {
	if !k.marking && k.durable {
		k.open.erased = append(k.open.erased, node)
	}
	k.removals++
	if o := k.eraseObservation(node); o != nil {
		if k.DeletePieces(node, o.Pieces); len(o.Children) > 0 {
			k.Wipe(node.Space(), node.ChildScope())
		}
	} else if k.replica.Doc(node).Writer != nil {
		k.eraseOutput(node, node)
	}
	k.Relieve()
}

// DeletePieces deletes those of some pieces that still belong to parent.
func (k *Keeper) DeletePieces(parent record.Key, scopes []string) {
	for _, scope := range slices.Backward(scopes) {
		if d := k.replica.Doc(record.PieceKey(scope)); record.PieceOf(d.Value).Parent == parent {
			k.replica.Erase(d)
			k.Condemn("", scope)
		}
	}
}

func (k *Keeper) eraseObservation(node record.Key) *record.Observation {
	if !k.durable {
		return nil
	}
	o, found := k.load(node)
	if !found {
		return nil
	}
	k.replica.Stage(record.Erase(node.Own(record.TypeObservation)))
	k.replica.Stage(record.Erase(node.Own(record.TypeSuspect)))
	if o != nil {
		k.reindex(node, o, nil)
		for _, out := range o.Outputs {
			k.eraseOutput(out.Key, node)
		}
	}
	return o
}

// eraseOutput erases a document, unless it has since become somebody else's.
// Its readers are told even if it is absent: they rested on its writer.
func (k *Keeper) eraseOutput(doc, writer record.Key) {
	d := k.replica.Doc(doc)
	if site, ok := d.Index.(*registry.Site); ok && site.Writer != nil {
		return
	}
	if d.Writer != nil && *d.Writer == writer || d.Empty() && (!d.Damaged || doc == writer) {
		k.replica.Erase(d)
	}
}

// Forget removes the observations and outputs of the nodes in a span that are
// not in memory.
func (k *Keeper) Forget(span record.Span) {
	if !k.durable {
		k.forgetSpawners(span)
		return
	}
	if !k.marking {
		k.open.wiped = append(k.open.wiped, span)
	}
	for from, to := span.OwnBounds(); from != nil; {
		var nodes []record.Key
		nodes, from = k.observed(from, to)
		for _, node := range nodes {
			if k.registry.Get(node) == nil {
				k.Erase(node)
			}
		}
	}
}

func (k *Keeper) forgetSpawners(span record.Span) {
	var parents []record.Key
	k.broods.Ascend(span.Lo, func(parent record.Key, _ []string) bool {
		if parent < span.Hi {
			parents = append(parents, parent)
		}
		return parent < span.Hi
	})
	for _, parent := range parents {
		pieces, _ := k.broods.Delete(parent)
		k.DeletePieces(parent, pieces)
	}
}

// observed returns the first nodes in [from, to) that have an observation, stored or
// staged, and where to go on, which is nil at the end.
func (k *Keeper) observed(from, to []byte) (nodes []record.Key, next []byte) {
	add := func(key []byte) {
		if record.Type(key[len(key)-1]) == record.TypeObservation {
			nodes = append(nodes, record.Parse(key).Key)
		}
	}
	if seen := 0; k.recalls {
		k.replica.ScanRecords(from, to, func(key, _ []byte) bool {
			if seen++; seen > erasePage {
				next = slices.Clone(key)
				return false
			}
			add(key)
			return true
		})
	}
	if next != nil {
		to = next
	}
	for _, key := range k.replica.StagedKeys(from, to) {
		add(key)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes), next
}

// Condemn has a scope wiped, even if this process does not live to do it.
func (k *Keeper) Condemn(space, scope string) {
	k.replica.Publish(k.replica.Doc(record.ErasingKey(space, scope)), record.Erasing(space, scope), nil, nil, 0, false)
}

// Wipe removes all that a scope owns, source data too. Its nodes must have left memory.
func (k *Keeper) Wipe(space, scope string) {
	k.Condemn(space, scope)
	for _, span := range record.OwnedSpans(space, scope) {
		k.replica.Rely(span)
		k.Forget(span)
		for d := range k.replica.Scan(span) {
			if site, ok := d.Index.(*registry.Site); (!ok || site.Writer == nil) && (!d.Empty() || d.Damaged) {
				k.replica.Erase(k.replica.Keep(d))
				k.Relieve()
			}
		}
	}
	k.replica.Erase(k.replica.Doc(record.ErasingKey(space, scope)))
}

// FindCondemned looks in the store for the scopes that are yet to be wiped.
func (k *Keeper) FindCondemned() {
	k.condemned.Clear()
	for d := range k.replica.Scan(record.ScopeSpan("", record.ScopeErasing)) {
		k.noteCondemned(d)
	}
}

func (k *Keeper) noteCondemned(d *replica.Doc) {
	if !strings.HasPrefix(string(d.Key), erasingPrefix) {
		return
	}
	if scope, ok := d.Value.AsLink(); ok {
		k.condemned.Set(d.Key, scope)
	} else {
		k.condemned.Delete(d.Key)
	}
}

var erasingPrefix = string(record.NewKey("", record.ScopeErasing, ""))

// Condemned reports whether a piece is deleted, and not yet wiped.
func (k *Keeper) Condemned(scope string) (found bool) {
	if k.condemned.Len() > 0 {
		_, found = k.condemned.Get(record.ErasingKey("", scope))
	}
	return found
}

// NextCondemned returns a scope that is yet to be wiped, if there is one.
func (k *Keeper) NextCondemned() (space, scope string, found bool) {
	_, a, found := k.condemned.Min()
	return a.Space, a.Scope, found && k.replica.Err() == nil
}
