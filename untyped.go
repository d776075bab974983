package tarn

import (
	"context"
	"errors"

	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A Value is a document as it is stored, for programs that have no Go type for it.
type Value = storage.Value

// A NodeSpec describes a node without types.
type NodeSpec struct {
	// Space is used only by [Engine.Register].
	Space string
	ID    string
	// Effect makes the node an effect, whose result is ignored.
	Effect  bool
	Run     func(*Tx) (Value, error)
	Options []NodeOption
}

// Register is [Compute] or [Effect] without types. It returns an error where
// they would panic.
func (e *Engine) Register(spec NodeSpec) (*Node, error) {
	return register(e.Space(spec.Space).scope(), spec)
}

// Register defines a child of the running node.
func (tx *Tx) Register(spec NodeSpec) *Node {
	n, err := register(tx.scope(), spec)
	tx.check(err)
	return n
}

func register(s scope, spec NodeSpec) (*Node, error) {
	config := s.defaults.with(spec.Options)
	same, ok := config.same.(func(a, b Value) bool)
	if spec.Run == nil || !ok && config.same != nil {
		return nil, errors.New("tarn: a NodeSpec needs a Run, and its Equal must compare Values")
	}
	n := s.newNode(spec.ID)
	add := n.define(record.Computation, config, computation(s.engine, spec.Run, same))
	if spec.Effect {
		add = n.defineEffect(s, config, func(tx *Tx) error {
			_, err := spec.Run(tx)
			return err
		})
	}
	if err := s.define(add); err != nil {
		return nil, err
	}
	return n, nil
}

// Read returns what is at an address. It follows links on the way there and at
// its end, but not those inside the value.
func (tx *Tx) Read(a Address) Value { return tx.read(a, record.Deep) }

// ReadShallow is Read, but depends only on the kind and the keys of a map or a
// list. What is under them may be out of date without the node running again.
func (tx *Tx) ReadShallow(a Address) Value { return tx.read(a, record.Shallow) }

func (tx *Tx) read(a Address, depth record.Depth) Value {
	v, err := tx.frame().Read(placeAt(a), depth, false)
	tx.check(err)
	return v
}

// Write sets what is at an address, or deletes it if v is absent.
func (tx *Tx) Write(a Address, v Value) { At[Value](tx, a).Set(tx, v) }

// QueueEvent is [Stream.Send] without types.
func (e *Engine) QueueEvent(ctx context.Context, stream Address, event Value, opts ...SendOption) (EventID, error) {
	return Stream[Value, Value]{e, record.KeyOf(stream)}.Send(ctx, event, opts...)
}

// QueueEvent is [Stream.Emit] without types.
func (tx *Tx) QueueEvent(stream Address, event Value) {
	events.Emit(tx.frame(), record.KeyOf(stream), event)
}

// AddEventHandler is [Handle] without types. It returns a function that removes
// the handler.
func (e *Engine) AddEventHandler(stream Address, fn func(*Tx, Value) (Value, error), opts ...NodeOption) (remove func(), err error) {
	h := handler(e, record.KeyOf(stream), e.defaults.with(opts), fn)
	if err := e.scope().define(func(*registry.Owner) error { return e.core.Definitions().DefineHandler(h) }); err != nil {
		return nil, err
	}
	return func() { e.core.Inline(func() { e.core.Registry().RemoveHandler(h) }) }, nil
}
