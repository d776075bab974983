package crdt

import (
	"reflect"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage"
)

// A Register is a cell in which the write with the highest stamp wins, and the
// others are lost. It is absent until some store sets it.
type Register[T any] struct {
	tarn.Ref[T]
	cell *cell
}

// NewRegister defines a register. Every replica must define it with the same key
// and type. A key that is taken, or that fails mirror.CheckKey, panics.
func NewRegister[T any](r *Replica, key string) Register[T] {
	c := r.define(key, kind{
		name: "register", merge: keepLast, check: fits[T], bare: true, raw: reflect.TypeFor[T]() == reflect.TypeFor[[]byte](),
		show: func(s state) tarn.Value { return s.Writes[0].Value },
	})
	return Register[T]{tarn.Field[T](c.value).Ref, c}
}

// Set writes v, in an Update or a handler. It panics if v holds a link, which
// would mean nothing to another store.
func (r Register[T]) Set(tx *tarn.Tx, v T) { set(tx, r.cell, v) }

// A MultiValue is a cell that loses no write unseen. It reads as all the writes
// that no later one knew of, oldest first: one, unless there is a conflict.
type MultiValue[T any] struct {
	tarn.Ref[[]T]
	cell *cell
}

// NewMultiValue is like [NewRegister].
func NewMultiValue[T any](r *Replica, key string) MultiValue[T] {
	c := r.define(key, kind{name: "multi-value register", merge: keepConcurrent, check: fits[T], show: func(s state) tarn.Value {
		values := make([]tarn.Value, len(s.Writes))
		for i, w := range s.Writes {
			values[i] = w.Value
		}
		return storage.List(values...)
	}})
	return MultiValue[T]{tarn.Field[[]T](c.value).Ref, c}
}

// Set replaces all the values that this store has seen with v. In other ways it
// is like [Register.Set].
func (m MultiValue[T]) Set(tx *tarn.Tx, v T) { set(tx, m.cell, v) }
