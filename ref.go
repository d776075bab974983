package tarn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// An Address names a document, or a path in one.
type Address = storage.Address

// Addressed is anything that has an address: a handle, or an [Address] itself.
type Addressed interface{ Address() Address }

// A place is what a handle points at.
type place struct {
	runner.Place
	engine *Engine
	loaded atomic.Pointer[loaded]
}

// loaded is what Load last read, which holds while the engine's epoch lasts.
type loaded struct {
	epoch uint64
	value Value
}

func newPlace(e *Engine, k record.Key, path []string) *place {
	return &place{Place: runner.Place{Key: k, Path: path}, engine: e}
}

func placeAt(a Address) *runner.Place { return &runner.Place{Key: record.KeyOf(a), Path: a.Path} }

var (
	errZeroHandle = errors.New("tarn: the handle is zero")
	errNoEngine   = errors.New("tarn: the handle has no engine; make it with At, not from a bare Address")
)

// in returns the place as the engine of tx may use it.
func (p *place) in(tx *Tx) *runner.Place {
	switch {
	case p == nil:
		tx.check(errZeroHandle)
	case p.engine == nil:
		return &runner.Place{Key: p.Key, Path: p.Path}
	case p.engine != tx.engine:
		tx.check(fmt.Errorf("tarn: the handle of %v belongs to another engine", p.Key.At(p.Path)))
	}
	return &p.Place
}

// A Ref reads a document, or a path in one, as a T. It is the read side of a
// [Cell] and of a [Computed]. Stored inside a value, it is a link. The zero Ref
// reads as absent.
//
// Values convert as with encoding/json, and each read returns the caller's own
// copy. A read follows the links that it meets, except into a handle or a
// [Value]. In a run, all that it touches becomes an input of the node.
type Ref[T any] struct{ place *place }

func (r *Ref[T]) bind(e *Engine, a Address) { r.place = newPlace(e, record.KeyOf(a), a.Path) }

func (r Ref[T]) origin() *place { return r.place }

// Address returns where r points.
func (r Ref[T]) Address() Address {
	if r.place == nil {
		return Address{}
	}
	return r.place.Key.At(r.place.Path)
}

// Get returns the value, or the zero T if it is absent.
func (r Ref[T]) Get(tx *Tx) (v T) {
	var d *replica.Doc
	if p := r.place; p != nil && p.engine == tx.engine {
		if d = tx.frame().Quick(&p.Place); d != nil && codec.DecodeBasic(d.Value, &v) {
			return v
		}
	}
	v, _, err := r.take(tx, d)
	tx.check(err)
	return v
}

// Lookup is Get, and also reports whether the value is present.
func (r Ref[T]) Lookup(tx *Tx) (T, bool) {
	v, raw, err := r.read(tx)
	tx.check(err)
	return v, raw.Exists()
}

// Try is Get, but returns the error of a failed node, a missing clearance, a
// link loop or a wrong type instead of ending the function.
func (r Ref[T]) Try(tx *Tx) (T, error) {
	v, _, err := r.read(tx)
	return v, err
}

func (r Ref[T]) read(tx *Tx) (T, Value, error) {
	if r.place == nil {
		return r.take(tx, nil)
	}
	return r.take(tx, tx.frame().Quick(r.place.in(tx)))
}

// take finishes a read, given what [runner.Frame.Quick] has made of it.
func (r Ref[T]) take(tx *Tx, d *replica.Doc) (v T, raw Value, err error) {
	f, p := tx.frame(), r.place
	if p == nil {
		return v, raw, nil
	}
	if d != nil && d.Value.Kind() != storage.KindLink {
		raw = d.Value
	} else if raw, err = f.Read(p.in(tx), record.Deep, codec.KeepsLinks[T]()); err != nil {
		return v, raw, err
	}
	if v, err = codec.Decode[T](raw, (*txLinks)(tx)); err != nil {
		if err = misfit(p.Key.At(p.Path), err); p.Node != nil && len(p.Path) == 0 && errors.Is(err, ErrType) {
			err = fmt.Errorf("%w; if the node's type has changed, so must its Version", err)
		}
	}
	return v, raw, err
}

// misfit names the address in the error of a value that its type cannot take.
func misfit(at Address, err error) error {
	if _, failed := errors.AsType[*NodeError](err); failed || !errors.Is(err, ErrType) {
		return err
	}
	return fmt.Errorf("reading %v: %w", at, err)
}

// Keys returns the keys of a map in order, or the indexes of a list. It is a
// shallow read: a change to the values under them does not concern it.
func (r Ref[T]) Keys(tx *Tx) []string {
	if tx.frame(); r.place == nil {
		return nil
	}
	v, err := tx.frame().Read(r.place.in(tx), record.Shallow, false)
	tx.check(err)
	var keys []string
	for key := range v.Fields() {
		keys = append(keys, key)
	}
	for i := range v.Items() {
		keys = append(keys, strconv.Itoa(i))
	}
	return keys
}

// Pending reports whether the value waits for work outside the engine, where Get
// would wait for it. It starts that work, and is a tracked read. See [ErrPending].
func (r Ref[T]) Pending(tx *Tx) bool {
	f := tx.frame()
	return r.place != nil && f.Pending(r.place.in(tx))
}

// Load returns the current value, outside any transaction. It runs what has to
// run, retries a failure, and waits for a gate or a pending result.
func (r Ref[T]) Load(ctx context.Context) (T, error) {
	if p := r.place; p != nil {
		if l := p.loaded.Load(); l != nil && l.epoch == p.engine.core.Epoch() && ctx.Err() == nil {
			return codec.Decode[T](l.value, nil)
		}
	}
	return r.load(ctx)
}

func (r Ref[T]) load(ctx context.Context) (v T, err error) {
	p := r.place
	if p == nil {
		return v, nil
	}
	if p.engine == nil {
		return v, errNoEngine
	}
	access := accessOf(ctx)
	access.Retry = true
	var raw Value
	public := false
	epoch, err := p.engine.core.View(access, p.engine.within(func(tx *Tx) (err error) {
		v, raw, err = r.read(tx)
		public = tx.frame().Labels() == nil
		return err
	}))
	if err != nil {
		var zero T
		return zero, err
	}
	if epoch != 0 && public && !raw.HasLinks() {
		p.loaded.Store(&loaded{epoch, raw})
	}
	return v, nil
}

// A Cell is source data: a document, or a path in one, that the program sets.
// It is only a handle, so making one stores nothing and any number may share an id.
type Cell[T any] struct{ Ref[T] }

// NewCell returns the cell with the given id. An id with a slash is that of a
// member of a [Collection].
func NewCell[T any](o Owner, id string) Cell[T] {
	s := o.scope()
	return Cell[T]{Ref[T]{newPlace(s.engine, s.key(id), nil)}}
}

// At returns the cell at any address of o's engine.
func At[T any](o Owner, a Address) Cell[T] {
	return Cell[T]{Ref[T]{newPlace(o.Engine(), record.KeyOf(a), slices.Clone(a.Path))}}
}

// Field returns the cell at a path inside another. A read of it is an input at
// that path alone. A step is the key of a map, or the index of a list in decimal.
// A field of a derived value can be read, but not set.
func Field[T any](of Addressed, path ...string) Cell[T] {
	a := of.Address()
	p := newPlace(nil, record.KeyOf(a), slices.Concat(a.Path, path))
	if handle, ok := of.(interface{ origin() *place }); ok {
		from := handle.origin()
		if from == nil {
			return Cell[T]{}
		}
		p.engine, p.Node = from.engine, from.Node
	}
	return Cell[T]{Ref[T]{p}}
}

// Set writes v. It makes the maps that lead to a field and follows the links on
// the way, but replaces a link at the cell itself.
func (c Cell[T]) Set(tx *Tx, v T) { tx.frame().Write(c.place.in(tx), encode(tx, v)) }

// Delete makes the cell absent.
func (c Cell[T]) Delete(tx *Tx) { tx.frame().Write(c.place.in(tx), Value{}) }

// Link makes the cell read as whatever is at target.
func (c Cell[T]) Link(tx *Tx, target Addressed) {
	tx.frame().Write(c.place.in(tx), storage.Link(target.Address()))
}

// Store sets the cell in an Update of its own.
func (c Cell[T]) Store(ctx context.Context, v T) error {
	switch {
	case c.place == nil:
		return errZeroHandle
	case c.place.engine == nil:
		return errNoEngine
	}
	value, err := codec.Encode(v)
	if err != nil {
		return err
	}
	return c.place.engine.core.Update(accessOf(ctx), func(f *runner.Frame) error {
		f.Write(&c.place.Place, value)
		return nil
	})
}
