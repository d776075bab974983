package runner

import (
	"fmt"
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// System returns one of the engine's own documents as the frame sees it,
// without tracking the read or taking on its labels.
func (f *Frame) System(k record.Key) (storage.Value, *label.Set) {
	d := f.runner.replica.Doc(k)
	f.RelyOn(k)
	v, own := f.writes.Value(d)
	if d.Damaged && !own {
		f.Fail(f.damaged(d))
	}
	return v, d.Labels
}

// SystemUnder returns the committed ones whose keys start with prefix.
func (f *Frame) SystemUnder(prefix record.Key) iter.Seq[*replica.Doc] {
	f.rely(record.Under(prefix))
	return f.runner.replica.Scan(record.Under(prefix))
}

// SetSystem writes one of the engine's own documents. Unless it holds only
// bookkeeping, it inherits the frame's labels.
func (f *Frame) SetSystem(k record.Key, v storage.Value, bookkeeping bool) {
	f.Check()
	f.unusual, f.quick = true, false
	if d := f.runner.replica.Doc(k); bookkeeping {
		f.Must(f.writes.Bookkeep(d, v))
	} else {
		f.Must(f.writes.Write(d, nil, v, nil))
	}
}

// Piece returns the record of a piece, or fails the frame if there is none.
func (f *Frame) Piece(scope string) record.Piece {
	stored, _ := f.System(record.PieceKey(scope))
	if !stored.Exists() {
		f.Fail(fmt.Errorf("%w: piece %s", fault.ErrNotFound, scope))
	}
	return record.PieceOf(stored)
}

// requirePiece fails the frame unless a piece exists, or a frame beneath is starting it. In
// that case its scope is condemned until that frame commits, so that a crash leaves nothing.
func (f *Frame) requirePiece(scope string) {
	if stored, _ := f.System(record.PieceKey(scope)); stored.Exists() {
		return
	}
	for starter := f.below; starter != nil; starter = starter.below {
		if slices.Contains(starter.spawned, scope) {
			r, key := f.runner.replica, record.ErasingKey("", scope)
			r.SetSystem(key, record.Erasing("", scope))
			f.Must(starter.writes.Bookkeep(r.Doc(key), storage.Value{}))
			return
		}
	}
	f.Piece(scope)
}

// ReadSystem is a tracked read of a path in one of those that nodes may rest on. It returns all of it.
func (f *Frame) ReadSystem(k record.Key, path ...string) (storage.Value, error) {
	return f.visit(registry.SiteOf(f.runner.replica.Stub(k)), path, record.Deep)
}

// StartPiece writes the record of a piece that is built ahead of the commit.
func (f *Frame) StartPiece(scope string, rec storage.Value) {
	f.SetSystem(record.PieceKey(scope), rec, false)
	f.spawned = append(f.spawned, scope)
}

// rely notes that the outcome of a transaction depends on a span.
func (f *Frame) rely(span record.Span) {
	if f.runner.replica.Fed() && (f.node != nil || f.access.Writable) {
		f.relied, f.unusual = append(f.relied, span), true
	}
}

// RelyOn is rely for a document, and for the piece that defines it.
func (f *Frame) RelyOn(k record.Key) {
	if f.runner.replica.Fed() {
		f.rely(record.Only(k))
		if scope := k.Piece(); scope != "" {
			f.rely(record.Only(record.PieceKey(scope)))
		}
	}
}

// relyOnSources has the open batch rely on all the source data behind what f read.
func (f *Frame) relyOnSources() { f.runner.graph.Sources(f.node, f.relied, f.runner.replica.Rely) }
