package tarn

import (
	"context"

	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// A Tx is the transaction of an Update, a View, a handler or one run of a node.
// It belongs to the function that was given it, on that function's goroutine.
// Using it after the function has returned panics.
type Tx struct {
	handle
	engine *Engine
}

type handle = runner.Handle

func (e *Engine) newTx() *Tx { return &Tx{engine: e} }

// begin attaches tx to the frame that its function has been handed.
func (tx *Tx) begin(f registry.Frame) *Tx {
	runner.Attach(&tx.handle, f)
	return tx
}

func (tx *Tx) frame() *runner.Frame { return runner.FrameOf(&tx.handle) }

// Engine returns the engine that the transaction belongs to.
func (tx *Tx) Engine() *Engine { return tx.engine }

func (tx *Tx) scope() scope {
	f := tx.frame()
	s := scope{engine: tx.engine, defaults: tx.engine.defaults, tx: tx}
	if n := f.Node(); n != nil {
		s.space, s.name, s.defaults = n.Key.Space(), n.Key.ChildScope(), nodeConfig{fingerprint: string(n.Fingerprint)}
	} else if stream := f.Access().Stream; stream != "" {
		a := stream.Address()
		s.space, s.name = a.Space, a.Scope
	}
	return s
}

// Context returns a context that ends when the engine closes, or when the caller
// whose read or Update started the function gives up. What a run makes of a
// context that has ended is not kept.
func (tx *Tx) Context() context.Context { return tx.frame().Context() }

// Causes returns the addresses whose changes called for this run. It is empty
// for a first run, and for a handler it holds the stream.
func (tx *Tx) Causes() []Address { return tx.frame().Causes() }

// OnCleanup has fn called before the node's next run, when the node is removed,
// and when the engine closes. The last one given is called first.
func (tx *Tx) OnCleanup(fn func()) { tx.frame().OnCleanup(fn) }

// Again has the node run once more as soon as this run has committed, before any
// reader goes on. It is for work that is too much for one transaction, and does
// not count as a cycle: the function must come to an end by itself.
func (tx *Tx) Again() { tx.frame().Again() }

// Node returns the node that is running, or nil if this is no node's run.
func (tx *Tx) Node() *Node {
	n := tx.frame().Node()
	if n == nil {
		return nil
	}
	return &Node{place{Place: runner.Place{Key: n.Key, Node: n}, engine: tx.engine}}
}

// Event returns the id of the event that is being handled, or "".
func (tx *Tx) Event() EventID {
	if a := tx.frame().Access(); a != nil && a.Stream != "" {
		return EventID(a.Event)
	}
	return ""
}

func (tx *Tx) check(err error) {
	if err != nil {
		tx.frame().Fail(err)
	}
}

// encode returns v as a value, or ends the function.
func encode[T any](tx *Tx, v T) Value {
	value, err := codec.Encode(v)
	tx.check(err)
	return value
}

// txLinks is how a value that a transaction decodes follows its links.
type txLinks Tx

func (l *txLinks) Follow(to Address) (Value, error) {
	return (*Tx)(l).frame().Read(placeAt(to), record.Deep, true)
}

func (l *txLinks) Bind(dst any, to Address) bool { return (*engineLinks)(l.engine).Bind(dst, to) }

// engineLinks binds handles, and follows nothing: there is no transaction.
type engineLinks Engine

func (*engineLinks) Follow(to Address) (Value, error) {
	return Value{}, &unfollowed{to}
}

func (l *engineLinks) Bind(dst any, to Address) bool {
	handle, ok := dst.(interface{ bind(*Engine, Address) })
	if ok {
		handle.bind((*Engine)(l), to)
	}
	return ok
}

type unfollowed struct{ to Address }

func (u *unfollowed) Error() string {
	return "a link to " + u.to.String() + " can only be a handle here, such as a Ref"
}

func (*unfollowed) Unwrap() error { return ErrType }
