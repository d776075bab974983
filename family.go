package tarn

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// members is what a family and a collection are: the documents under one prefix.
type members struct {
	engine *Engine
	prefix record.Key
}

func (m *members) bind(e *Engine, a Address) { m.engine, m.prefix = e, record.KeyOf(a)+"/" }

// Address returns the address that the ids of the members extend.
func (m members) Address() Address {
	if m.prefix == "" {
		return Address{}
	}
	return m.prefix[:len(m.prefix)-1].Address()
}

func (m members) origin() *place {
	if m.prefix == "" {
		return nil
	}
	return newPlace(m.engine, m.prefix[:len(m.prefix)-1], nil)
}

func (m members) at(key string) *place {
	if m.prefix == "" {
		return nil
	}
	return newPlace(m.engine, m.prefix.Member(key), nil)
}

// A Family is one computation for each key, made when it is first read. Members
// leave memory when it is short, and come back from the store without running.
type Family[T any] struct{ members }

// NewFamily defines a family. Its function may read the family at other keys.
// The options apply to each member; [Eager], [Writes] and [Materializes] cannot.
func NewFamily[T any](o Owner, id string, fn func(tx *Tx, key string) (T, error), opts ...NodeOption) Family[T] {
	s := o.scope()
	config := s.familyConfig(opts)
	same := sameness[T](config, id)
	prefix := s.prefix(id)
	s.mustDefine(s.defineFamily(prefix, "", config, func(tx *Tx, key string) (Value, error) {
		v, err := fn(tx, key)
		if err != nil {
			return Value{}, err
		}
		return result(tx, v, same)
	}))
	return Family[T]{members{s.engine, prefix}}
}

func (s scope) familyConfig(opts []NodeOption) nodeConfig {
	config := s.defaults
	if config.options != nil {
		config = config.inheritable()
		config.options.Eager = false
	}
	return config.with(opts)
}

func (s scope) defineFamily(prefix, domain record.Key, config nodeConfig, fn func(*Tx, string) (Value, error)) func(*registry.Owner) error {
	d := config.definition(record.Computation, func(f registry.Frame) (Value, error) {
		return fn(s.engine.newTx().begin(f), prefix.MemberName(f.Node().Key))
	})
	return func(owner *registry.Owner) error {
		return s.engine.core.Definitions().DefineFamily(&registry.Family{Prefix: prefix, Domain: domain, Definition: d, Owner: owner})
	}
}

// At returns the member with the given key, which may be any string.
func (f Family[T]) At(key string) Ref[T] {
	if f.prefix == "" {
		panic("tarn: the Family is zero; assign it the result of NewFamily before it is read")
	}
	return Ref[T]{f.at(key)}
}

// Discard removes what is kept for the members whose keys are in [from, to), once
// nobody will read them again. An empty to is open. Like the methods of [Node], it
// may be called from anywhere.
func (f Family[T]) Discard(from, to string) {
	if f.prefix != "" {
		c := f.engine.core
		c.Inline(func() { c.Definitions().Discard(spanOf(f.prefix, from, to)) })
	}
}

// Node returns the node of a member. Removing it only discards what is stored.
func (f Family[T]) Node(key string) *Node {
	if f.prefix == "" {
		return nil
	}
	n := &Node{place{engine: f.engine}}
	n.place.Key = f.prefix.Member(key)
	return n
}
