package lifecycle

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Erasing goes record by record, and a batch may be sealed between any two nodes or
// documents. What is left of some results after a crash is sound, and only takes
// space. But a scope holds source data too, so it is condemned by the commit that
// deletes it, and whoever next opens the store finishes the work.

// Erase removes what is stored for a node that is not in memory, and all that its runs created.
func (ds *Definitions) Erase(node record.Key) {
	if ds.registry.Get(node) != nil {
		return
	}
	pieces, children := ds.keeper.Erase(node)
	if ds.deletePieces(node, pieces); children {
		ds.wipe(node.Space(), node.ChildScope())
	}
	ds.pace()
}

// EraseIn is Erase for all the nodes in a span.
func (ds *Definitions) EraseIn(span record.Span) {
	for node := range ds.keeper.Erasing(span) {
		ds.Erase(node)
	}
}

// deletePieces deletes those of some pieces that still belong to parent.
func (ds *Definitions) deletePieces(parent record.Key, scopes []string) {
	for _, scope := range slices.Backward(scopes) {
		if d := ds.replica.Doc(record.PieceKey(scope)); record.PieceOf(d.Value).Parent == parent {
			ds.replica.Erase(d)
			ds.condemn("", scope)
		}
	}
}

// condemn has a scope wiped, even if this process does not live to do it.
func (ds *Definitions) condemn(space, scope string) {
	ds.replica.SetSystem(record.ErasingKey(space, scope), record.Erasing(space, scope))
}

// wipe removes all that a scope owns, source data too. Its nodes must have left memory.
func (ds *Definitions) wipe(space, scope string) {
	ds.condemn(space, scope)
	for _, span := range record.OwnedSpans(space, scope) {
		ds.replica.Rely(span)
		ds.EraseIn(span)
		for d := range ds.replica.Scan(span) {
			if registry.WriterOf(d) == nil && (!d.Empty() || d.Damaged) {
				ds.followers.Erase(ds.replica.Keep(d))
				ds.pace()
			}
		}
	}
	ds.replica.Erase(ds.replica.Doc(record.ErasingKey(space, scope)))
}

func (ds *Definitions) findCondemned() {
	ds.condemned.Clear()
	for d := range ds.replica.Scan(record.ScopeSpan("", record.ScopeErasing)) {
		ds.systemChanged(d)
	}
}

// Erasing reports whether some scope is condemned, and not yet wiped.
func (ds *Definitions) Erasing() bool { return ds.condemned.Len() > 0 }

// FinishErasing is Reconcile, and also wipes what a crash or a conflict has left condemned.
func (ds *Definitions) FinishErasing() {
	for ds.Reconcile(); ds.Erasing() && ds.replica.Err() == nil; ds.Reconcile() {
		_, a, _ := ds.condemned.Min()
		ds.wipe(a.Space, a.Scope)
	}
}
