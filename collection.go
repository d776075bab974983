package tarn

import (
	"errors"
	"fmt"
	"iter"

	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// A Collection is documents under string keys, in the byte order of the keys.
// Members stay in the store until they are read. Reading a range is one tracked
// read, which also sees inserts, and which covers only as much as the loop saw.
type Collection[T any] struct{ members }

// NewCollection returns the collection with the given id. Like a [Cell], it is
// only a handle.
func NewCollection[T any](o Owner, id string) Collection[T] {
	s := o.scope()
	return Collection[T]{members{s.engine, s.prefix(id)}}
}

// Derive defines a collection with at most one member for each member of in: what
// fn returns for it, if keep is true. Each is a computation of its own, as in a
// [Family], and cannot be written. Package kit/collection is built on this.
func Derive[A, B any](o Owner, id string, in Collection[A], fn func(tx *Tx, key string, v A) (_ B, keep bool, _ error), opts ...NodeOption) Collection[B] {
	s := o.scope()
	config := s.familyConfig(opts)
	same := sameness[B](config, id)
	prefix := s.prefix(id)
	if in.prefix == "" {
		panic(errZeroHandle)
	}
	if in.prefix == prefix {
		panic(fmt.Sprintf("tarn: collection %q is derived from itself; give the result an id of its own", id))
	}
	config.fingerprint += "<" + string(in.prefix)
	family := s.defineFamily(prefix, in.prefix, config, func(tx *Tx, key string) (Value, error) {
		a, present := in.At(key).Lookup(tx)
		if !present {
			return Value{}, nil
		}
		b, keep, err := fn(tx, key, a)
		if err != nil || !keep {
			return Value{}, err
		}
		return result(tx, b, same)
	})
	// Whoever lists the collection reads this node, and so rests on the definition.
	head := s.newNode(record.CollectionID(id)).define(record.Computation, nodeConfig{fingerprint: config.fingerprint},
		func(registry.Frame) (Value, error) { return storage.Link(in.Address()), nil })
	s.mustDefine(func(owner *registry.Owner) error {
		if err := family(owner); err != nil {
			return err
		}
		return head(owner)
	})
	return Collection[B]{members{s.engine, prefix}}
}

// At returns the member with the given key, which may be any string.
func (c Collection[T]) At(key string) Ref[T] { return Ref[T]{c.at(key)} }

// Put sets a member.
func (c Collection[T]) Put(tx *Tx, key string, v T) { Cell[T]{c.At(key)}.Set(tx, v) }

// Delete removes a member.
func (c Collection[T]) Delete(tx *Tx, key string) { Cell[T]{c.At(key)}.Delete(tx) }

// All returns the members.
func (c Collection[T]) All(tx *Tx) iter.Seq2[string, T] { return c.Range(tx, "", "") }

// Range returns the members whose keys are in [from, to). An empty to is open.
func (c Collection[T]) Range(tx *Tx, from, to string) iter.Seq2[string, T] {
	return c.between(tx, bounds{from, to, runner.Forward})
}

// Backward is Range in descending key order, over the same keys. A loop that stops early
// depends only on the members from the last that it reached up to the end of the range.
func (c Collection[T]) Backward(tx *Tx, from, to string) iter.Seq2[string, T] {
	return c.between(tx, bounds{from, to, runner.Backward})
}

// bounds say which keys a loop visits, and in which order. The zero bounds are all, ascending.
type bounds struct {
	from, to string
	dir      runner.Direction
}

func (c Collection[T]) between(tx *Tx, b bounds) iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		domain := c.domain(tx)
		if domain != c.prefix {
			c.derived(tx, domain, b, func(key string, member Ref[T]) bool {
				v, present := member.Lookup(tx)
				return !present || yield(key, v)
			})
			return
		}
		scan(tx, domain, b, record.Deep, func(key string, raw Value) bool {
			v, err := codec.Decode[T](raw, (*txLinks)(tx))
			if err != nil {
				tx.check(misfit(c.prefix.Member(key).Address(), err))
			}
			return yield(key, v)
		})
	}
}

// Keys returns the keys of the members. A change of a value does not concern it.
func (c Collection[T]) Keys(tx *Tx) iter.Seq[string] {
	return func(yield func(string) bool) {
		domain := c.domain(tx)
		if domain == c.prefix {
			scan(tx, domain, bounds{}, record.Exists, func(key string, _ Value) bool { return yield(key) })
			return
		}
		c.derived(tx, domain, bounds{}, func(key string, member Ref[T]) bool {
			v, err := tx.frame().Read(member.place.in(tx), record.Exists, true)
			tx.check(err)
			return !v.Exists() || yield(key)
		})
	}
}

var errResumed = errors.New("tarn: a pending member ended while its collection was being listed")

// derived visits the members over a domain. If one is pending, it starts all the
// rest and waits for the last, so that they work side by side.
func (c Collection[T]) derived(tx *Tx, domain record.Key, b bounds, visit func(string, Ref[T]) bool) {
	var pending Ref[T]
	scan(tx, domain, b, record.Exists, func(key string, _ Value) bool {
		member := c.At(key)
		if tx.frame().Begin(member.place.in(tx)) {
			pending = member
		}
		return pending.place != nil || visit(key, member)
	})
	if pending.place != nil {
		pending.Get(tx)
		tx.check(Transient(errResumed))
	}
}

// Domain returns the keys in [from, to) at which there may be a member: for a
// collection from [Derive], those of the source data behind it. It runs no member,
// and so can find the way through a large collection. An empty to is open.
func (c Collection[T]) Domain(tx *Tx, from, to string) iter.Seq[string] {
	return func(yield func(string) bool) {
		scan(tx, c.domain(tx), bounds{from: from, to: to}, record.Exists, func(key string, _ Value) bool { return yield(key) })
	}
}

func (c Collection[T]) domain(tx *Tx) (domain record.Key) {
	if c.prefix == "" {
		return ""
	}
	if c.engine != tx.engine {
		c.origin().in(tx)
	}
	tx.engine.core.Within(func() { domain = tx.frame().Domain(c.prefix) })
	return domain
}

func scan(tx *Tx, prefix record.Key, b bounds, depth record.Depth, yield func(string, Value) bool) {
	if prefix == "" {
		return
	}
	tx.engine.core.Within(func() {
		tx.frame().Scan(spanOf(prefix, b.from, b.to), depth, b.dir, func(k record.Key, v Value) bool {
			return yield(prefix.MemberName(k), v)
		})
	})
}

func spanOf(prefix record.Key, from, to string) record.Span {
	span := record.Under(prefix)
	if span.Lo = prefix.Member(bound(from)); to != "" {
		span.Hi = prefix.Member(bound(to))
	}
	return span
}

// bound shortens what is longer than any key, which leaves its place among them.
func bound(key string) string { return key[:min(len(key), storage.MaxAddressBytes+1)] }
