package lifecycle

import (
	"fmt"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// Spawn makes sure that a piece exists and runs, and returns it. The piece of a
// node takes new arguments and ends with that node. Any other keeps its first.
func (ds *Definitions) Spawn(f *runner.Frame, pattern *registry.Pattern, id string, args storage.Value) *registry.Piece {
	scope := record.PieceScope(pattern.Name, id)
	if f.Node() == nil && !f.Access().Writable {
		f.Fail(fmt.Errorf("%w: a View starts piece %s", storage.ErrReadOnly, scope))
	}
	f.Must(record.PieceKey(scope).Check())
	if _, condemned := ds.condemned.Get(record.ErasingKey("", scope)); condemned { // its successor is to find nothing
		ds.reconcilePiece(scope, ds.replica.Doc(record.PieceKey(scope)).Document)
	}
	stored, _ := f.System(record.PieceKey(scope))
	rec := record.PieceOf(stored)
	if !stored.Exists() {
		rec.Born = record.NewIncarnation()
	}
	switch n := f.Node(); {
	case n == nil && stored.Exists():
		rec.Parent = ""
	case n == nil:
		rec.Args = args
	case !stored.Exists() || rec.Parent == n.Key:
		rec.Args, rec.Parent = args, n.Key
		children := f.Owner()
		children.Pieces = append(children.Pieces, scope)
	}
	return ds.start(f, pattern, scope, rec)
}

// Reopen returns a piece that exists, and restarts it if it was stopped.
func (ds *Definitions) Reopen(f *runner.Frame, pattern *registry.Pattern, id string) *registry.Piece {
	scope := record.PieceScope(pattern.Name, id)
	return ds.start(f, pattern, scope, f.Piece(scope))
}

// Find returns a piece, or nil unless it runs. That is a read of its record.
func (ds *Definitions) Find(f *runner.Frame, pattern *registry.Pattern, id string) (p *registry.Piece) {
	f.Check()
	scope := record.PieceScope(pattern.Name, id)
	key := record.PieceKey(scope)
	if key.Check() != nil {
		return nil
	}
	if parent := record.PieceOf(ds.replica.Doc(key).Value).Parent; parent != "" && !ds.serves(f, parent) {
		f.Must(f.AwaitRun(parent))
	}
	stored, err := f.ReadSystem(key)
	if err == nil && stored.Exists() && !record.PieceOf(stored).Stopped {
		p, err = ds.Piece(scope)
	}
	f.Must(err)
	return p
}

// serves reports whether the frame's node is parent, or in a piece beneath it. To
// wait for the parent would then be to wait for its own reader.
func (ds *Definitions) serves(f *runner.Frame, parent record.Key) bool {
	if f.Node() == nil {
		return false
	}
	k := f.Node().Key
	for range storage.MaxDepth {
		if k == parent || k.Piece() == "" {
			break
		}
		k = record.PieceOf(ds.replica.Doc(record.PieceKey(k.Piece())).Value).Parent
	}
	return k == parent
}

// start writes the record of a piece, and builds it ahead of the commit.
func (ds *Definitions) start(f *runner.Frame, pattern *registry.Pattern, scope string, rec record.Piece) *registry.Piece {
	key := record.PieceKey(scope)
	rec.Stopped = false
	v := rec.Value()
	if !replica.Fits(v) {
		f.Fail(replica.TooLarge(key, v))
	}
	stored, labels := f.System(key)
	f.Inherit(labels, key)
	if !stored.Equal(v) {
		f.StartPiece(scope, v)
		labels = f.Labels()
	}
	p := ds.registry.Piece(scope)
	if p != nil && !p.Arguments.Equal(rec.Args) {
		ds.unload(p, false)
		p = nil
	}
	if p == nil {
		var err error
		if p, err = ds.build(pattern, scope, rec.Args, labels); err != nil {
			f.Fail(err)
		}
	}
	return p
}

// Stop has a piece do nothing more until it is started or opened again.
func Stop(f *runner.Frame, scope string) {
	rec := f.Piece(scope)
	rec.Stopped = true
	f.SetSystem(record.PieceKey(scope), rec.Value(), false)
}

// Delete removes a piece with all its data.
func Delete(f *runner.Frame, scope string) {
	f.SetSystem(record.PieceKey(scope), storage.Value{}, true)
	f.SetSystem(record.ErasingKey("", scope), record.Erasing("", scope), true)
}
