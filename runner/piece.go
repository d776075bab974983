package runner

// The record of a piece says whether it exists and with which arguments. What
// is in memory follows that record: whenever it changes, by a commit or by a
// revert, reconcile makes the two agree.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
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

func (p *pieces) changed(d *replica.Doc) {
	if a := d.Key.Address(); a.Scope == record.ScopePieces {
		p.due = append(p.due, a.ID)
	}
}

// Piece returns the piece with the given scope, building it if need be. It is
// nil if the piece does not exist, is stopped, or has no pattern.
func (r *Runner) Piece(scope string) (*registry.Piece, error) {
	if p := r.Registry.Piece(scope); p != nil {
		return p, nil
	}
	name, _ := record.SplitPieceScope(scope)
	pattern := r.Registry.Pattern(name)
	if pattern == nil {
		r.pieces.missed[name] = true
		return nil, nil
	}
	d := r.Replica.Doc(record.PieceKey(scope))
	if d.Damaged {
		return nil, errors.Join(r.Replica.Err(), fmt.Errorf("%w: the record of piece %s is damaged", storage.ErrCorrupt, scope))
	}
	if rec := record.PieceOf(d.Value); d.Value.Exists() && !rec.Stopped {
		return r.build(pattern, scope, rec.Args, d.Labels)
	}
	return nil, nil
}

func (r *Runner) build(pattern *registry.Pattern, scope string, args storage.Value, labels *label.Set) (*registry.Piece, error) {
	p := &registry.Piece{
		Owner: registry.Owner{Args: args.Digest(), Labels: labels},
		Scope: scope, Pattern: pattern, Arguments: args, Building: true,
	}
	r.Registry.AddPiece(p)
	var err error
	if panicked := fault.Catch(func() { err = pattern.Build(p) }); panicked != nil {
		err = panicked
	}
	if p.Building = false; err != nil {
		r.unload(p, false)
		if labels != nil {
			err = fmt.Errorf("%w for its error, which is labelled %q", fault.ErrNoClearance, labels.Names())
		}
		return nil, fmt.Errorf("tarn: building piece %s: %w", scope, err)
	}
	p.Standing = slices.ContainsFunc(p.Nodes, func(n *registry.Node) bool {
		// Nothing would lead a reader from outside to a write it has yet to make.
		return standing(n) || slices.ContainsFunc(n.Options.Writes, func(k record.Key) bool { return k.Piece() != scope })
	})
	return p, nil
}

func (r *Runner) unload(p *registry.Piece, erase bool) {
	r.Registry.RemovePiece(p)
	r.dismiss(&p.Owner, erase)
}

// Spawn makes sure that a piece exists and runs, and returns it. The piece of a
// node takes new arguments and ends with that node. Any other keeps its first.
func (f *Frame) Spawn(pattern *registry.Pattern, id string, args storage.Value) *registry.Piece {
	scope := record.PieceScope(pattern.Name, id)
	if f.node == nil && !f.access.Writable {
		f.Fail(fmt.Errorf("%w: a View starts piece %s", storage.ErrReadOnly, scope))
	}
	if err := record.PieceKey(scope).Check(); err != nil {
		f.Fail(err)
	}
	if r := f.runner; r.Keeper.Condemned(scope) { // its successor is to find nothing
		r.agree(scope, r.Replica.Doc(record.PieceKey(scope)).Document)
	}
	stored, _ := f.System(record.PieceKey(scope))
	rec := record.PieceOf(stored)
	if !stored.Exists() {
		rec.Born = record.NewIncarnation()
	}
	switch n := f.node; {
	case n == nil && stored.Exists():
		rec.Parent = ""
	case n == nil:
		rec.Args = args
	case !stored.Exists() || rec.Parent == n.Key:
		rec.Args, rec.Parent = args, n.Key
		brood := f.Brood()
		brood.Pieces = append(brood.Pieces, scope)
	}
	return f.start(pattern, scope, rec)
}

// Reopen returns a piece that exists, and restarts it if it was stopped.
func (f *Frame) Reopen(pattern *registry.Pattern, id string) *registry.Piece {
	scope := record.PieceScope(pattern.Name, id)
	return f.start(pattern, scope, f.existing(scope))
}

// Find returns a piece, or nil unless it runs. That is a read of its record.
func (f *Frame) Find(pattern *registry.Pattern, id string) (p *registry.Piece) {
	f.Check()
	scope := record.PieceScope(pattern.Name, id)
	key := record.PieceKey(scope)
	if key.Check() != nil {
		return nil
	}
	if parent := record.PieceOf(f.runner.Replica.Doc(key).Value).Parent; parent != "" && !f.serves(parent) {
		if err := f.awaitRun(parent); err != nil {
			f.Fail(err)
		}
	}
	stored, err := f.visit(registry.SiteOf(f.runner.Replica.Stub(key)), nil, record.Deep)
	if err == nil && stored.Exists() && !record.PieceOf(stored).Stopped {
		p, err = f.runner.Piece(scope)
	}
	if err != nil {
		f.Fail(err)
	}
	return p
}

// serves reports whether the frame's node is parent, or in a piece beneath it. To
// wait for the parent would then be to wait for its own reader.
func (f *Frame) serves(parent record.Key) bool {
	if f.node == nil {
		return false
	}
	k := f.node.Key
	for range storage.MaxDepth {
		if k == parent || k.Piece() == "" {
			break
		}
		k = record.PieceOf(f.runner.Replica.Doc(record.PieceKey(k.Piece())).Value).Parent
	}
	return k == parent
}

// Incarnation returns the piece that the key k now belongs to.
func (f *Frame) Incarnation(k record.Key) record.Incarnation {
	scope := k.Piece()
	if scope == "" {
		return ""
	}
	stored, _ := f.System(record.PieceKey(scope))
	if !stored.Exists() {
		return record.Unborn
	}
	return record.PieceOf(stored).Born
}

func (f *Frame) existing(scope string) record.Piece {
	stored, _ := f.System(record.PieceKey(scope))
	if !stored.Exists() {
		f.Fail(fmt.Errorf("%w: piece %s", fault.ErrNotFound, scope))
	}
	return record.PieceOf(stored)
}

// start writes the record of a piece, and builds it ahead of the commit.
func (f *Frame) start(pattern *registry.Pattern, scope string, rec record.Piece) *registry.Piece {
	r, key := f.runner, record.PieceKey(scope)
	rec.Stopped = false
	v := rec.Value()
	if !replica.Fits(v) {
		f.Fail(replica.TooLarge(key, v))
	}
	stored, labels := f.System(key)
	f.Inherit(labels, key)
	if !stored.Equal(v) {
		f.SetSystem(key, v, false)
		f.spawned = append(f.spawned, scope)
		labels = f.labels
	}
	p := r.Registry.Piece(scope)
	if p != nil && !p.Arguments.Equal(rec.Args) {
		r.unload(p, false)
		p = nil
	}
	if p == nil {
		var err error
		if p, err = r.build(pattern, scope, rec.Args, labels); err != nil {
			f.Fail(err)
		}
	}
	return p
}

// Stop has a piece do nothing more until it is started or opened again.
func (f *Frame) Stop(scope string) {
	rec := f.existing(scope)
	rec.Stopped = true
	f.SetSystem(record.PieceKey(scope), rec.Value(), false)
}

// Delete removes a piece with all its data.
func (f *Frame) Delete(scope string) {
	f.SetSystem(record.PieceKey(scope), storage.Value{}, true)
	f.SetSystem(record.ErasingKey("", scope), record.Erasing("", scope), true)
}

// Reconcile makes the pieces in memory agree with their records, and families
// with their domains. It finishes the erasing that a crash or a conflict cut short.
func (r *Runner) Reconcile() {
	for r.reconcile(); ; r.reconcile() {
		space, scope, found := r.Keeper.NextCondemned()
		if !found {
			return
		}
		r.Keeper.Wipe(space, scope)
	}
}

func (r *Runner) reconcile(scopes ...string) {
	if len(r.deleted) > 0 {
		r.discardDeleted()
	}
	ps := &r.pieces
	if ps.due = append(ps.due, scopes...); len(ps.due) == 0 || ps.reconciling {
		return
	}
	ps.reconciling = true
	defer func() { ps.reconciling = false }()
	done := make(map[string]storage.Value)
	for ; len(ps.due) > 0; ps.due = ps.due[1:] {
		scope := ps.due[0]
		d := r.Replica.Doc(record.PieceKey(scope))
		if last, ok := done[scope]; !d.Damaged && (!ok || !last.Equal(d.Value)) {
			done[scope] = d.Value
			r.agree(scope, d.Document)
		}
	}
	ps.due = nil
	for _, site := range ps.orphans {
		if site.Writer == nil && !site.Doc.Gone {
			r.Replica.Touch(site.Doc, 0)
		}
	}
	ps.orphans = nil
}

func (r *Runner) agree(scope string, doc record.Document) {
	rec, exists := record.PieceOf(doc.Value), doc.Value.Exists()
	r.Keeper.Redefined(record.ScopeSpan("", scope))
	p := r.Registry.Piece(scope)
	if p != nil && (!exists || rec.Stopped || !p.Arguments.Equal(rec.Args) && !r.insists(scope, rec)) {
		r.unload(p, !exists)
	} else if p != nil && !p.Labels.Covers(doc.Labels) {
		r.relabel(p, doc.Labels)
	}
	if !exists {
		r.Keeper.Wipe("", scope)
	}
	p, err := r.Piece(scope)
	if err != nil {
		r.config.Report(err)
	}
	r.classify(scope, p)
}

// relabel gives a piece the labels that its transaction took on after Spawn.
func (r *Runner) relabel(p *registry.Piece, labels *label.Set) {
	p.Labels = p.Labels.Union(labels)
	for _, n := range p.Nodes {
		if !n.Is(registry.Removed | registry.NeverRan) {
			r.Invalidate(n)
		}
	}
}

// UnloadIdle takes out of memory the pieces that nobody is using.
func (r *Runner) UnloadIdle() {
	busy := make(map[*registry.Owner]bool)
	for n := range r.Registry.All() {
		if n.Owner != nil && !persistence.Idle(n) {
			busy[n.Owner] = true
		}
	}
	for f := r.top; f != &r.root; f = f.below {
		for _, scope := range f.spawned {
			if p := r.Registry.Piece(scope); p != nil {
				busy[&p.Owner] = true
			}
		}
	}
	for p := range r.Registry.Pieces() {
		if !busy[&p.Owner] && !p.Standing && !p.Altered && !p.Building {
			r.unload(p, false)
		}
	}
}
