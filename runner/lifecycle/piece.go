package lifecycle

// The record of a piece says whether it exists and with which arguments. What
// is in memory follows that record: whenever it changes, by a commit or by a
// revert, reconcile makes the two agree.

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

type pieces struct {
	due         []string // scopes to reconcile
	reconciling bool
	// orphans are documents that are read, and whose writers were just unloaded.
	orphans []*registry.Site
	// missed holds the patterns that were looked for and not defined.
	missed  map[string]bool
	resumed bool
}

// Piece returns the piece with the given scope, building it if need be. It is
// nil if the piece does not exist, is stopped, or has no pattern.
func (ds *Definitions) Piece(scope string) (*registry.Piece, error) {
	if p := ds.registry.Piece(scope); p != nil {
		return p, nil
	}
	name, _ := record.SplitPieceScope(scope)
	pattern := ds.registry.Pattern(name)
	if pattern == nil {
		ds.pieces.missed[name] = true
		return nil, nil
	}
	d := ds.replica.Doc(record.PieceKey(scope))
	if d.Damaged {
		return nil, errors.Join(ds.replica.Err(), fmt.Errorf("%w: the record of piece %s is damaged", storage.ErrCorrupt, scope))
	}
	if rec := record.PieceOf(d.Value); d.Value.Exists() && !rec.Stopped {
		return ds.build(pattern, scope, rec.Args, d.Labels)
	}
	return nil, nil
}

func (ds *Definitions) build(pattern *registry.Pattern, scope string, args storage.Value, labels *label.Set) (*registry.Piece, error) {
	p := &registry.Piece{
		Owner: registry.Owner{Args: args.Digest(), Labels: labels},
		Scope: scope, Pattern: pattern, Arguments: args, Building: true,
	}
	ds.registry.AddPiece(p)
	var err error
	if panicked := fault.Catch(func() { err = pattern.Build(p) }); panicked != nil {
		err = panicked
	}
	if p.Building = false; err != nil {
		ds.unload(p, false)
		return nil, fmt.Errorf("tarn: building piece %s: %w", scope, fault.Conceal(err, labels))
	}
	p.Standing = slices.ContainsFunc(p.Nodes, func(n *registry.Node) bool {
		// Nothing would lead a reader from outside to a write it has yet to make.
		return n.Standing() || slices.ContainsFunc(n.Options.Writes, func(k record.Key) bool { return k.Piece() != scope })
	})
	return p, nil
}

func (ds *Definitions) unload(p *registry.Piece, erase bool) {
	ds.registry.RemovePiece(p)
	ds.removeOwned(&p.Owner, erase)
}

// Reconcile makes the pieces in memory agree with their records, those of the given
// scopes too, and families with their domains.
func (ds *Definitions) Reconcile(scopes ...string) {
	if len(ds.deleted) > 0 {
		ds.discardDeleted()
	}
	ps := &ds.pieces
	if ps.due = append(ps.due, scopes...); len(ps.due) == 0 || ps.reconciling {
		return
	}
	ps.reconciling = true
	defer func() { ps.reconciling = false }()
	done := make(map[string]storage.Value)
	for ; len(ps.due) > 0; ps.due = ps.due[1:] {
		scope := ps.due[0]
		d := ds.replica.Doc(record.PieceKey(scope))
		if last, ok := done[scope]; !d.Damaged && (!ok || !last.Equal(d.Value)) {
			done[scope] = d.Value
			ds.reconcilePiece(scope, d.Document)
		}
	}
	ps.due = nil
	for _, site := range ps.orphans {
		if site.Writer == nil && !site.Doc.Gone {
			ds.replica.Touch(site.Doc, 0)
		}
	}
	ps.orphans = nil
}

func (ds *Definitions) reconcilePiece(scope string, doc record.Document) {
	rec, exists := record.PieceOf(doc.Value), doc.Value.Exists()
	ds.keeper.Redefined(record.ScopeSpan("", scope))
	p := ds.registry.Piece(scope)
	if p != nil && (!exists || rec.Stopped || !p.Arguments.Equal(rec.Args) && !ds.keepsArguments(scope, rec)) {
		ds.unload(p, !exists)
	} else if p != nil && !p.Labels.Covers(doc.Labels) {
		ds.relabel(p, doc.Labels)
	}
	if !exists {
		ds.wipe("", scope)
	}
	p, err := ds.Piece(scope)
	if err != nil {
		ds.reporter.Handle(err)
	}
	ds.classify(scope, p)
}

// keepsArguments reports whether a piece keeps the arguments that its parent has given it
// here, whatever the parent of a peer, which may be another version, has stored.
func (ds *Definitions) keepsArguments(scope string, rec record.Piece) bool {
	parent := ds.registry.Get(rec.Parent)
	if !ds.replica.Fed() || parent == nil || parent.Children == nil || !slices.Contains(parent.Children.Pieces, scope) {
		return false
	}
	ds.agenda.Spread(parent.Rank)
	return !parent.Is(registry.Stale | registry.Failed | registry.Running | registry.Guessing)
}

// relabel gives a piece the labels that its transaction took on after Spawn.
func (ds *Definitions) relabel(p *registry.Piece, labels *label.Set) {
	p.Labels = p.Labels.Union(labels)
	nodes := slices.Clone(p.Nodes)
	for _, f := range p.Families {
		nodes = append(nodes, ds.members(record.Under(f.Prefix))...)
	}
	for _, n := range nodes {
		if !n.Is(registry.Removed | registry.NeverRan) {
			ds.Invalidate(n)
		}
	}
}

// UnloadIdle takes out of memory the pieces that nobody is using.
func (ds *Definitions) UnloadIdle(spawning iter.Seq[string]) {
	busy := make(map[*registry.Owner]bool)
	for n := range ds.registry.All() {
		if n.Owner != nil && !persistence.Idle(n) {
			busy[n.Owner] = true
		}
	}
	for scope := range spawning {
		if p := ds.registry.Piece(scope); p != nil {
			busy[&p.Owner] = true
		}
	}
	for p := range ds.registry.Pieces() {
		if !busy[&p.Owner] && !p.Standing && !p.Altered && !p.Building {
			ds.unload(p, false)
		}
	}
}
