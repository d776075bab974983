package storage

import (
	"encoding/binary"
	"math"
)

// The first byte of an item is a major type and five bits of argument.
const (
	cborUint   = 0 << 5
	cborNegInt = 1 << 5
	cborBytes  = 2 << 5
	cborText   = 3 << 5
	cborArray  = 4 << 5
	cborMap    = 5 << 5
	cborTag    = 6 << 5

	// majorMask picks out the major type.
	majorMask = 7 << 5
	// argFollows and the three after it say that 1, 2, 4 or 8 bytes hold the argument.
	argFollows = 24
)

// The first bytes of the items that have no argument.
const (
	cborFalse     = 0xf4
	cborTrue      = 0xf5
	cborNull      = 0xf6
	cborUndefined = 0xf7
	cborFloat64   = 0xfb
)

// appendHead appends the shortest head with the given major type and argument.
func appendHead(b []byte, major byte, arg uint64) []byte {
	switch {
	case arg < argFollows:
		return append(b, major|byte(arg))
	case arg <= math.MaxUint8:
		return append(b, major|argFollows, byte(arg))
	case arg <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(b, major|(argFollows+1)), uint16(arg))
	case arg <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(b, major|(argFollows+2)), uint32(arg))
	}
	return binary.BigEndian.AppendUint64(append(b, major|(argFollows+3)), arg)
}

// appendString appends an item of the major type cborBytes or cborText.
func appendString[S ~string | ~[]byte](b []byte, major byte, s S) []byte {
	return append(appendHead(b, major, uint64(len(s))), s...)
}
