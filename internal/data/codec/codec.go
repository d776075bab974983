// Package codec converts between Go values and [storage.Value], as users of
// encoding/json expect: it honours json tags, embedding and marshalers.
//
// It departs from encoding/json where a value can say more than JSON, and
// where JSON would lose data silently. Integers and floats are distinct and
// exact, a []byte is bytes, a string may hold anything, and a handle is a link.
// What could not be read back is refused with [storage.ErrType].
package codec

import (
	"reflect"

	"github.com/tarn-go/tarn/storage"
)

// Links is how [Decode] deals with the links that it meets.
type Links interface {
	// Follow returns the value at an address, which may itself be a link. Its
	// error, or its panic, passes through Decode unchanged.
	Follow(to storage.Address) (storage.Value, error)

	// Bind makes dst, a pointer to a link type, refer to an address. It returns
	// false if it cannot.
	Bind(dst any, to storage.Address) bool
}

// Encode returns v as a value within [storage.MaxDepth] and
// [storage.MaxDocumentBytes], or else [storage.ErrTooLarge].
func Encode[T any](v T) (storage.Value, error) {
	if p, is := any(&v).(*int); is { // ahead of the switch, which has to search
		return storage.Int(int64(*p)), nil
	}
	return encodeOther(v)
}

func encodeOther[T any](v T) (storage.Value, error) {
	switch p := any(&v).(type) {
	case *int64:
		return storage.Int(*p), nil
	case *uint64:
		return storage.Uint(*p), nil
	case *float64:
		return storage.Float(*p), nil
	case *bool:
		return storage.Bool(*p), nil
	case *string:
		if s := storage.String(*p); s.Size() <= storage.MaxDocumentBytes {
			return s, nil
		}
	case *storage.Value:
		if p.Size() <= storage.MaxDocumentBytes && p.Depth() <= storage.MaxDepth {
			return *p, nil
		}
	}
	p := planOf(reflect.TypeFor[T]())
	if out, ok := encodeScalar(p.encodeAs, reflect.ValueOf(&v).Elem()); ok && p.proof == proofNone {
		return out, nil
	}
	return encodeByPlan(p, v)
}

// encodeScalar converts the other scalar types, without letting v escape.
func encodeScalar(f form, v reflect.Value) (storage.Value, bool) {
	switch f {
	case formBool:
		return storage.Bool(v.Bool()), true
	case formInt:
		return storage.Int(v.Int()), true
	case formUint:
		return storage.Uint(v.Uint()), true
	case formFloat:
		return storage.Float(v.Float()), true
	default:
		return storage.Value{}, false
	}
}

// encodeByPlan is apart from Encode because its argument escapes.
//
//go:noinline
func encodeByPlan[T any](p *plan, v T) (storage.Value, error) {
	var e encoder
	return e.document(p, reflect.ValueOf(&v).Elem())
}

// Decode returns v as a T that shares nothing mutable with it. Absent and null
// give the zero T, except that a [storage.Value] takes whatever is there, and an
// UnmarshalJSON method is told of null.
//
// A link is bound if it meets a link type, and otherwise followed. With links
// followed, the result may nest up to [storage.MaxDepth] and be as large as
// [storage.MaxTxBytes]. If links is nil, needing it is a [storage.ErrType].
func Decode[T any](v storage.Value, links Links) (T, error) {
	var out T
	if p, untyped := any(&out).(*storage.Value); untyped {
		*p = v
		return out, nil
	}
	if DecodeBasic(v, &out) || !v.Exists() {
		return out, nil
	}
	p := planOf(reflect.TypeFor[T]())
	if p.ignores(v) || p.decodeAs.isScalar() && setScalar(p.decodeAs, v, reflect.ValueOf(&out).Elem()) {
		return out, nil
	}
	return decodeByPlan[T](p, v, links)
}

// DecodeBasic is Decode for a value of exactly the kind of a basic type. It
// reports false for anything else.
func DecodeBasic[T any](v storage.Value, out *T) (ok bool) {
	if p, is := any(out).(*int); is { // ahead of the switch, which has to search
		i, ok := v.AsInt()
		*p = int(i)
		return ok && int64(*p) == i
	}
	switch p := any(out).(type) {
	case *int64:
		*p, ok = v.AsInt()
	case *uint64:
		*p, ok = v.AsUint()
	case *float64:
		*p, ok = v.AsFloat()
	case *bool:
		*p, ok = v.AsBool()
	case *string:
		*p, ok = v.AsString()
	}
	return ok
}

// decodeByPlan is apart from Decode because its result escapes.
//
//go:noinline
func decodeByPlan[T any](p *plan, v storage.Value, links Links) (T, error) {
	var out, zero T
	d := decoder{links: links}
	if err := d.decode(p, v, reflect.ValueOf(&out).Elem()); err != nil {
		return zero, public(err)
	}
	return out, nil
}

// KeepsLinks reports whether T takes a link as it is, so that one at the top is
// not to be followed: T is [storage.Value], a link type, or a pointer to either.
//
// A link type is [storage.Address], or a handle: a struct that has the method
// Address() storage.Address and no exported data, its own or embedded.
func KeepsLinks[T any]() bool {
	switch any((*T)(nil)).(type) {
	case *int, *int64, *uint64, *float64, *bool, *string:
		return false
	case *storage.Value:
		return true
	}
	return planOf(reflect.TypeFor[T]()).keepsLinks
}

func isNothing(v storage.Value) bool { return v.Kind() <= storage.KindNull }
