// Package wire writes the heads of CBOR items, for values and records alike.
package wire

import (
	"encoding/binary"
	"math"
)

// The first byte of an item is a major type and five bits of argument.
const (
	Uint   = 0 << 5
	NegInt = 1 << 5
	Bytes  = 2 << 5
	Text   = 3 << 5
	Array  = 4 << 5
	Map    = 5 << 5
	Tag    = 6 << 5

	// MajorMask picks out the major type.
	MajorMask = 7 << 5
	// ArgFollows and the three after it say that 1, 2, 4 or 8 bytes hold the argument.
	ArgFollows = 24
)

// The first bytes of the items that have no argument.
const (
	False     = 0xf4
	True      = 0xf5
	Null      = 0xf6
	Undefined = 0xf7
	Float64   = 0xfb
)

// AppendHead appends the shortest head with the given major type and argument.
func AppendHead(b []byte, major byte, arg uint64) []byte {
	switch {
	case arg < ArgFollows:
		return append(b, major|byte(arg))
	case arg <= math.MaxUint8:
		return append(b, major|ArgFollows, byte(arg))
	case arg <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(b, major|(ArgFollows+1)), uint16(arg))
	case arg <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(b, major|(ArgFollows+2)), uint32(arg))
	}
	return binary.BigEndian.AppendUint64(append(b, major|(ArgFollows+3)), arg)
}

// AppendString appends an item of the major type Bytes or Text.
func AppendString[S ~string | ~[]byte](b []byte, major byte, s S) []byte {
	return append(AppendHead(b, major, uint64(len(s))), s...)
}
