package storage

import (
	"math"
	"slices"
	"unsafe"
)

// A Value is a document, or a part of one: null, a bool, an integer, a float,
// a string, bytes, a list, a map or a link. The zero Value is absent.
//
// A Value is immutable, cheap to copy and safe for concurrent use. Compare
// values with [Value.Equal].
type Value struct {
	_          [0]func() // == would compare pointers, so it must not compile
	viaBuilder           //nolint:unused // package handover infers the builder from it
	words
}

// words are few enough to travel in registers. Equal words mean equal values,
// and below KindString the converse holds too.
//
//	kind           ptr          n
//	bool           nil          0 or 1
//	int >= 0       nil          the integer
//	int < 0        &negative    its complement, as in CBOR
//	float          nil          its bits, the same for every NaN
//	string, bytes  the data     its length
//	list, map      *container   Size
//	link           *Address     Size
type words struct {
	ptr  unsafe.Pointer
	n    uint64
	kind Kind
}

// negative is only ever pointed at.
var negative byte

const nanBits = 0x7ff8 << 48

// Null returns the null value.
func Null() Value { return Value{words: words{kind: KindNull}} }

// Bool returns b as a value.
func Bool(b bool) Value {
	if b {
		return Value{words: words{n: 1, kind: KindBool}}
	}
	return Value{words: words{kind: KindBool}}
}

// Int returns i as a value. Int(5) equals Uint(5).
func Int(i int64) Value {
	if i < 0 {
		return Value{words: words{unsafe.Pointer(&negative), uint64(^i), KindInt}}
	}
	return Uint(uint64(i))
}

// Uint returns u as a value of [KindInt].
func Uint(u uint64) Value { return Value{words: words{n: u, kind: KindInt}} }

// Float returns f as a value. It equals no integer. All NaNs are one value; +0
// and -0 are two.
func Float(f float64) Value {
	if math.IsNaN(f) {
		return Value{words: words{n: nanBits, kind: KindFloat}}
	}
	return Value{words: words{n: math.Float64bits(f), kind: KindFloat}}
}

// String returns s as a value. It need not be valid UTF-8.
func String(s string) Value { return textValue(KindString, s) }

// Bytes returns a copy of b as a value.
func Bytes(b []byte) Value { return textValue(KindBytes, string(b)) }

func textValue(kind Kind, s string) Value {
	return Value{words: words{unsafe.Pointer(unsafe.StringData(s)), uint64(len(s)), kind}}
}

// Link returns a value that points to another address.
func Link(to Address) Value {
	to.Path = append([]string(nil), to.Path...)
	size := linkTagSize + headSize(uint64(linkNames+len(to.Path))) +
		textSize(to.Space) + textSize(to.Scope) + textSize(to.ID)
	for _, step := range to.Path {
		size += textSize(step)
	}
	return Value{words: words{unsafe.Pointer(&to), min(size, maxSize), KindLink}}
}

func containerValue(kind Kind, c *container, content uint64) Value {
	size := headSize(uint64(c.len())) + content
	return Value{words: words{unsafe.Pointer(c), min(size, maxSize), kind}}
}

// Kind returns what v holds.
func (v Value) Kind() Kind { return v.kind }

// Exists reports whether v is anything but absent.
func (v Value) Exists() bool { return v.kind != KindAbsent }

// AsBool returns the bool in v, and whether v is one.
func (v Value) AsBool() (b, ok bool) {
	return v.kind == KindBool && v.n != 0, v.kind == KindBool
}

// AsInt returns the integer in v, and whether v is one that fits an int64.
func (v Value) AsInt() (int64, bool) {
	if v.kind != KindInt || v.n > math.MaxInt64 {
		return 0, false
	}
	if v.ptr != nil {
		return ^int64(v.n), true
	}
	return int64(v.n), true
}

// AsUint returns the integer in v, and whether v is one that is not negative.
func (v Value) AsUint() (uint64, bool) {
	if v.kind != KindInt || v.ptr != nil {
		return 0, false
	}
	return v.n, true
}

// AsFloat returns the float in v, and whether v is one. An integer is not.
func (v Value) AsFloat() (float64, bool) {
	if v.kind != KindFloat {
		return 0, false
	}
	return math.Float64frombits(v.n), true
}

// AsString returns the string in v, and whether v is one.
func (v Value) AsString() (string, bool) {
	if v.kind != KindString {
		return "", false
	}
	return v.text(), true
}

// AsBytes returns a copy of the bytes in v, and whether v is of [KindBytes].
func (v Value) AsBytes() ([]byte, bool) {
	if v.kind != KindBytes {
		return nil, false
	}
	return []byte(v.text()), true
}

// AsLink returns a copy of the address that v points to, and whether v is a
// link.
func (v Value) AsLink() (Address, bool) {
	if v.kind != KindLink {
		return Address{}, false
	}
	to := *v.target()
	to.Path = slices.Clone(to.Path)
	return to, true
}

// These three trust their caller to have checked the kind.
func (v Value) text() string          { return unsafe.String((*byte)(v.ptr), v.n) }
func (v Value) target() *Address      { return (*Address)(v.ptr) }
func (v Value) container() *container { return (*container)(v.ptr) }

func (v Value) isContainer() bool { return v.kind == KindList || v.kind == KindMap }
