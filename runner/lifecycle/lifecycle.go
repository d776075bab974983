// Package lifecycle defines and removes nodes, families, handlers and pieces, and looks
// after what runs create. It is part of the engine's wiring, not of tarn's API.
package lifecycle

import (
	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// Definitions are all that a program has defined. They belong to whoever holds the engine's turn.
type Definitions struct {
	replica   *replica.Replica
	registry  *registry.Registry
	graph     *graph.Graph
	timer     *gates.Timer
	agenda    *invalidation.Agenda
	keeper    persistence.Keeper
	followers *follow.Set
	reporter  fault.Reporter
	pace      func()

	provisional []*registry.Node // new children, which are live until the pass ends
	pieces      pieces
	condemned   btree.Map[record.Key, storage.Address] // the scopes that are being erased, by the documents that say so

	deleted         []record.Key // from the domains of families
	watchesDeletion bool
}

// New returns an empty set of definitions. A long job calls pace whenever the open batch may be sealed.
func New(r *replica.Replica, reg *registry.Registry, g *graph.Graph, t *gates.Timer, a *invalidation.Agenda,
	k persistence.Keeper, fs *follow.Set, reporter fault.Reporter, pace func(),
) *Definitions {
	ds := &Definitions{replica: r, registry: reg, graph: g, timer: t, agenda: a, keeper: k, followers: fs, reporter: reporter, pace: pace}
	ds.pieces.missed = make(map[string]bool)
	r.SubscribeSystem(ds.systemChanged)
	ds.findCondemned()
	return ds
}

func (ds *Definitions) systemChanged(d *replica.Doc) {
	switch a := d.Key.Address(); a.Scope {
	case record.ScopePieces:
		ds.pieces.due = append(ds.pieces.due, a.ID)
	case record.ScopeErasing:
		if scope, ok := d.Value.AsLink(); ok {
			ds.condemned.Set(d.Key, scope)
		} else {
			ds.condemned.Delete(d.Key)
		}
	}
}

// EndPass withdraws the demand for new children.
func (ds *Definitions) EndPass() {
	for _, n := range ds.provisional {
		ds.graph.Release(n)
	}
	ds.provisional = nil
}

// Resync looks again at all the pieces, which peers may have changed unnoticed.
func (ds *Definitions) Resync() {
	ds.followers.Resync()
	ds.findCondemned()
	for p := range ds.registry.Pieces() {
		ds.pieces.due = append(ds.pieces.due, p.Scope)
	}
	if ds.Reconcile(); ds.pieces.resumed {
		ds.Resume()
	}
}

// Node returns the node with the given key, bringing it into memory if it is a
// member of a family or belongs to a piece.
func (ds *Definitions) Node(k record.Key) *registry.Node {
	if scope := k.Piece(); scope != "" {
		_, _ = ds.Piece(scope)
	}
	if family := ds.registry.Family(k); family != nil && ds.registry.Get(k) == nil && k.Check() == nil {
		if site := registry.SiteOf(ds.replica.Stub(k)); site.Writer == nil {
			ds.AddMember(family, site)
		}
	}
	return ds.registry.Get(k)
}

// Invalidate says that something outside the store has changed for n.
func (ds *Definitions) Invalidate(n *registry.Node) {
	if ds.replica.Fed() {
		n.SetUnproven(true) // so that no peer's result is taken for it
	}
	ds.agenda.Invalidate(n)
	ds.keeper.Revise(n)
}

// Regate changes the gate settings of n, and has the pass look at it again.
func (ds *Definitions) Regate(n *registry.Node, change func(*record.GateSettings)) {
	ds.keeper.RecallGate(n)
	change(&gates.Of(n).Set)
	ds.keeper.Revise(n)
	graph.Unmute(n) // every change restarts a debounce
	if n.Is(registry.Invalid) {
		ds.timer.Forget(n)
		ds.agenda.Schedule(n)
	}
}

// Void is Invalidate for a node whose piece is stopped.
func (ds *Definitions) Void(node record.Key) { ds.keeper.Void(node) }
