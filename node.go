package tarn

import (
	"fmt"
	"time"

	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// A Node is the handle of a computation or an effect. Its methods may be called
// from anywhere, inside a run too. They do nothing once the node is removed or
// the engine is closed.
type Node struct{ place place }

// A Computed is a value that a function derives: a [Ref] to read it, and the
// [Node] that makes it.
type Computed[T any] struct {
	Ref[T]
	*Node
}

// Address returns where the value is.
func (c Computed[T]) Address() Address { return c.Ref.Address() }

func (c *Computed[T]) bind(e *Engine, a Address) {
	c.Node = &Node{place{Place: *placeAt(a), engine: e}}
	c.Ref.place = &c.Node.place
}

// Compute defines a value derived by fn from what fn reads. Nothing runs until
// somebody needs the value, and then again only if an input has changed.
//
// If fn returns an error or panics, readers get a [*NodeError] and never the old
// value. It runs again when an input changes, on Load, after a restart, and
// after a backoff if the error is [Transient].
func Compute[T any](o Owner, id string, fn func(*Tx) (T, error), opts ...NodeOption) Computed[T] {
	s := o.scope()
	config := s.defaults.with(opts)
	n := s.newNode(id)
	s.mustDefine(n.define(record.Computation, config, computation(s.engine, fn, sameness[T](config, id))))
	return Computed[T]{Ref[T]{&n.place}, n}
}

func sameness[T any](config nodeConfig, id string) func(a, b T) bool {
	same, ok := config.same.(func(a, b T) bool)
	if !ok && config.same != nil {
		panic(fmt.Sprintf("tarn: the Equal of %q is a %T, and its result needs a %T", id, config.same, same))
	}
	return same
}

// computation returns fn as the engine runs it. Nothing is inlined into a closure
// whose own function has been inlined.
//
//go:noinline
func computation[T any](e *Engine, fn func(*Tx) (T, error), same func(a, b T) bool) registry.Function {
	tx := e.newTx()
	return func(f registry.Frame) (Value, error) {
		v, err := fn(tx.begin(f))
		if err != nil {
			return Value{}, err
		}
		if same != nil {
			return result(tx, v, same)
		}
		return codec.Encode(v)
	}
}

// result returns v as a value, or the node's last one if that is as good.
func result[T any](tx *Tx, v T, same func(a, b T) bool) (Value, error) {
	if last := tx.frame().Output(); same != nil && last.Exists() {
		if old, err := codec.Decode[T](last, (*engineLinks)(tx.engine)); err == nil && same(old, v) {
			tx.frame().KeepOutput()
			return last, nil
		}
	}
	return codec.Encode(v)
}

// Effect defines a function that acts on the world outside, and runs it. It runs
// again whenever something that it read has changed, and keeps all of that up to
// date. It cannot write to the store. Its errors go to [WithErrorHandler].
//
// The effects of a piece first run once the piece is built. An effect may see a
// commit that is not yet durable; package kit/outbox is for what must not.
func Effect(o Owner, id string, fn func(*Tx) error, opts ...NodeOption) *Node {
	s := o.scope()
	n := s.newNode(id)
	s.mustDefine(n.defineEffect(s, s.defaults.with(opts), fn))
	return n
}

func (s scope) newNode(id string) *Node {
	return &Node{place{Place: runner.Place{Key: s.key(id)}, engine: s.engine}}
}

func (n *Node) define(kind record.Kind, config nodeConfig, fn registry.Function) func(*registry.Owner) error {
	return func(owner *registry.Owner) (err error) {
		node := registry.NewNode(n.place.Key, config.definition(kind, fn), owner)
		n.place.Node, err = n.place.engine.core.Definitions().Define(node, kind)
		return err
	}
}

// effect is [computation] for an effect.
//
//go:noinline
func effect(e *Engine, fn func(*Tx) error) registry.Function {
	tx := e.newTx()
	return func(f registry.Frame) (Value, error) { return Value{}, fn(tx.begin(f)) }
}

func (n *Node) defineEffect(s scope, config nodeConfig, fn func(*Tx) error) func(*registry.Owner) error {
	return func(owner *registry.Owner) error {
		err := n.define(record.Effect, config, effect(s.engine, fn))(owner)
		if err == nil && s.piece == nil {
			s.engine.core.Pull(n.place.Node)
		}
		return err
	}
}

// Address returns the address that names the node.
func (n *Node) Address() Address {
	if n == nil {
		return Address{}
	}
	return n.place.Key.Address()
}

// with calls fn with the node's record, which may have left memory and returned.
// It is nil while the node's piece is stopped.
func (n *Node) with(fn func(*engine.Engine, *registry.Node)) {
	if n == nil || n.place.engine == nil {
		return
	}
	c := n.place.engine.core
	c.Inline(func() {
		node := n.place.Node
		if node == nil || node.Is(registry.Removed) && (!node.Is(registry.Deleted) || node.Key.Piece() != "") {
			node = c.Definitions().Node(n.place.Key)
		}
		if node == nil || !node.Is(registry.Removed) {
			fn(c, node)
		}
	})
}

// Remove removes the node with its children, its outputs and all that is stored
// for them. Reading its [Computed] then gives [ErrRemoved], and a link to it reads
// as absent. Its id may be defined again.
func (n *Node) Remove() {
	n.with(func(c *engine.Engine, node *registry.Node) {
		if node != nil {
			c.Definitions().Remove(node)
		}
	})
}

// Invalidate says that something outside the store has changed, so that the node
// runs again when it is next needed. That outlasts a restart once it is stored,
// which is at once but not waited for; see [Engine.Sync].
func (n *Node) Invalidate() {
	n.with(func(c *engine.Engine, node *registry.Node) {
		if node != nil {
			c.Definitions().Invalidate(node)
		} else {
			c.Definitions().Void(n.place.Key)
		}
		c.Hasten()
	})
}

// SetDebounce overrides [Debounce]; 0 clears it. Like the other settings of the
// gate, it is stored and outlasts a restart.
func (n *Node) SetDebounce(d time.Duration) {
	n.regate(func(g *record.GateSettings) { g.Debounce = &d })
}

// SetThrottle overrides [Throttle]; 0 clears it.
func (n *Node) SetThrottle(d time.Duration) {
	n.regate(func(g *record.GateSettings) { g.Throttle = &d })
}

// Pause keeps the node from running again until Unpause. Meanwhile, if it is
// invalid, other nodes see its last value, and Update, View, Load and handlers wait.
func (n *Node) Pause() { n.regate(func(g *record.GateSettings) { g.Paused = true }) }

// Unpause undoes Pause.
func (n *Node) Unpause() { n.regate(func(g *record.GateSettings) { g.Paused = false }) }

func (n *Node) regate(change func(*record.GateSettings)) {
	n.with(func(c *engine.Engine, node *registry.Node) {
		if node != nil {
			c.Definitions().Regate(node, change)
		}
	})
}
