package storage

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
)

const (
	linkTag     = 39 // registered as "identifier"
	linkTagSize = 2
	linkNames   = 3 // space, scope and id
)

// MarshalCBOR returns the one encoding that v and all values equal to it have.
// Lengths are definite, integers and lengths as short as can be, floats 64 bits
// wide, and map keys in the order of [Value.Fields]. A string is a text string
// even if it is not valid UTF-8. Absent is undefined. A link is tag 39 around
// an array of its space, scope, id and path steps.
//
// A value more than eight levels past [MaxDepth], or larger than
// [MaxTxBytes], is an [ErrTooLarge].
func (v Value) MarshalCBOR() ([]byte, error) {
	if err := v.checkEncodable(); err != nil {
		return nil, err
	}
	return v.AppendCBOR(nil), nil
}

// AppendCBOR appends what [Value.MarshalCBOR] returns to b. It is for values
// that have been held to the limits, and panics where MarshalCBOR fails.
func (v Value) AppendCBOR(b []byte) []byte {
	if v.kind < KindString {
		return v.appendScalar(b)
	}
	if err := v.checkEncodable(); err != nil {
		panic(err)
	}
	return v.appendItem(slices.Grow(b, v.Size()))
}

func (v Value) appendItem(b []byte) []byte {
	if !v.isContainer() {
		return v.appendScalar(b)
	}
	b = v.appendContainerHead(b)
	for key, child := range v.container().all {
		if v.kind == KindMap {
			b = appendString(b, cborText, key)
		}
		b = child.appendItem(b)
	}
	return b
}

func (v Value) appendContainerHead(b []byte) []byte {
	if v.kind == KindMap {
		return appendHead(b, cborMap, uint64(v.Len()))
	}
	return appendHead(b, cborArray, uint64(v.Len()))
}

// appendScalar appends anything but a list or a map.
func (v Value) appendScalar(b []byte) []byte {
	switch v.kind {
	case KindNull:
		return append(b, cborNull)
	case KindBool:
		return append(b, cborFalse+byte(v.n))
	case KindInt:
		if v.ptr != nil {
			return appendHead(b, cborNegInt, v.n)
		}
		return appendHead(b, cborUint, v.n)
	case KindFloat:
		return binary.BigEndian.AppendUint64(append(b, cborFloat64), v.n)
	case KindString:
		return appendString(b, cborText, v.text())
	case KindBytes:
		return appendString(b, cborBytes, v.text())
	case KindLink:
		return appendLink(b, v.target())
	default:
		return append(b, cborUndefined)
	}
}

func appendLink(b []byte, to *Address) []byte {
	b = appendHead(b, cborTag, linkTag)
	b = appendHead(b, cborArray, uint64(linkNames+len(to.Path)))
	for _, name := range [linkNames]string{to.Space, to.Scope, to.ID} {
		b = appendString(b, cborText, name)
	}
	for _, step := range to.Path {
		b = appendString(b, cborText, step)
	}
	return b
}

// UnmarshalCBOR reads what [Value.MarshalCBOR] writes. Anything else, even
// another encoding of the same value, is an [ErrCorrupt], except that a value
// that MarshalCBOR would refuse is an [ErrTooLarge]. It keeps no reference to
// data, and uses memory in proportion to its length.
func (v *Value) UnmarshalCBOR(data []byte) error {
	if len(data) > maxEncodedSize {
		return errTooLong
	}
	if len(data) == 1 && data[0] == cborUndefined {
		*v = Value{}
		return nil
	}
	r := cborReader{rest: data, unclaimed: uint64(len(data))}
	read := r.item(0)
	if len(r.rest) > 0 {
		r.fail("bytes after the end")
	}
	if r.fault == faultTooDeep {
		return errTooDeep
	}
	if r.fault != "" {
		return fmt.Errorf("%w: CBOR at byte %d: %s", ErrCorrupt, len(data)-r.left, r.fault)
	}
	if err := read.checkEncodable(); err != nil {
		return err
	}
	*v = read
	return nil
}

const faultTooDeep = "nested too deeply"

// A cborReader remembers its first fault, and returns zeros after it.
type cborReader struct {
	rest []byte
	// unclaimed is how many more items the input could hold. Checking lengths
	// against rest alone would let every level of nesting claim the same bytes.
	unclaimed uint64

	fault string
	left  int // len(rest) at the fault
}

func (r *cborReader) fail(fault string) {
	if r.fault == "" {
		r.fault, r.left, r.rest = fault, len(r.rest), nil
	}
}

func (r *cborReader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.fail("unexpected end")
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

// claim returns n if the input has room for that many more items.
func (r *cborReader) claim(n uint64) int {
	if n > r.unclaimed || n > uint64(len(r.rest)) {
		r.fail("length exceeds the input")
		return 0
	}
	r.unclaimed -= n
	return int(n)
}

// head reads an item's first byte and its argument.
func (r *cborReader) head() (first byte, arg uint64) {
	b := r.take(1)
	if b == nil {
		return 0, 0
	}
	first, arg = b[0], uint64(b[0]&^majorMask)
	if arg < argFollows {
		return first, arg
	}
	if arg > argFollows+3 {
		r.fail("indefinite or reserved length")
		return 0, 0
	}
	width := uint64(1) << (arg - argFollows)
	arg = 0
	for _, c := range r.take(width) {
		arg = arg<<8 | uint64(c)
	}
	if first != cborFloat64 && (arg < argFollows || arg>>(width/2*8) == 0) {
		r.fail("number is not in its shortest form")
		return 0, 0
	}
	return first, arg
}

// expect reads a head of the given major type, and returns its argument.
func (r *cborReader) expect(major byte) uint64 {
	first, arg := r.head()
	if first&majorMask != major {
		r.fail("item of the wrong type")
		return 0
	}
	return arg
}

func (r *cborReader) text() string { return string(r.take(r.expect(cborText))) }

func (r *cborReader) item(depth int) Value {
	first, arg := r.head()
	switch major := first & majorMask; {
	case major == cborUint:
		return Uint(arg)
	case major == cborNegInt && arg <= math.MaxInt64:
		return Int(^int64(arg))
	case major == cborBytes:
		return Bytes(r.take(arg))
	case major == cborText:
		return String(string(r.take(arg)))
	case (major == cborArray || major == cborMap) && depth == maxNesting:
		r.fail(faultTooDeep)
	case major == cborArray:
		return r.list(r.claim(arg), depth+1)
	case major == cborMap:
		return r.fields(r.claim(arg), depth+1)
	case major == cborTag && arg == linkTag:
		return r.link()
	case first == cborFalse, first == cborTrue:
		return Bool(first == cborTrue)
	case first == cborNull:
		return Null()
	case first == cborFloat64:
		if f := Float(math.Float64frombits(arg)); f.n == arg {
			return f
		}
	}
	r.fail("unsupported item")
	return Value{}
}

func (r *cborReader) list(n, depth int) Value {
	items := make([]Value, n)
	for i := range items {
		if items[i] = r.item(depth); r.fault != "" {
			return Value{}
		}
	}
	return flat(KindList, nil, items)
}

func (r *cborReader) fields(n, depth int) Value {
	keys, values := make([]string, n), make([]Value, n)
	for i := range keys {
		if keys[i] = r.text(); i > 0 && keys[i-1] >= keys[i] {
			r.fail("keys do not ascend")
		}
		if values[i] = r.item(depth); r.fault != "" {
			return Value{}
		}
	}
	return flat(KindMap, keys, values)
}

func (r *cborReader) link() Value {
	parts := make([]string, r.claim(r.expect(cborArray)))
	if len(parts) < linkNames {
		r.fail("link is too short")
		return Value{}
	}
	for i := range parts {
		parts[i] = r.text()
	}
	return Link(Address{Space: parts[0], Scope: parts[1], ID: parts[2], Path: parts[linkNames:]})
}
