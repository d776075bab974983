package storage

import (
	"fmt"
	"math"
	"math/bits"
)

const (
	// maxSize is where Size saturates: a list that holds another twice, which
	// holds another twice, and so on, is cheap to build and astronomically
	// large. It is low enough that sums of sizes do not overflow.
	maxSize = math.MaxInt32

	// maxNesting bounds every recursion over a value. It leaves room to wrap a
	// document in a record.
	maxNesting = MaxDepth + 8

	// maxEncodedSize bounds what is written and read as CBOR or JSON, and so
	// the memory that input can claim.
	maxEncodedSize = MaxTxBytes
)

// Size returns, in constant time, an upper bound on the length of v's CBOR
// form, within a byte for each value and key in it. The size of a list or map
// saturates at [math.MaxInt32].
func (v Value) Size() int {
	switch {
	case v.kind >= KindList:
		return int(v.n)
	case v.kind >= KindString:
		return int(v.n + headSize(v.n))
	case v.kind == KindFloat:
		return 9
	}
	return int(headSize(v.n))
}

// Depth returns, in constant time, how deeply lists and maps nest in v: 0 for
// a scalar or a link, 1 for an empty list.
func (v Value) Depth() int {
	if !v.isContainer() {
		return 0
	}
	return int(v.container().depth)
}

// HasLinks reports, in constant time, whether v is a link or holds one at any
// depth.
func (v Value) HasLinks() bool {
	return v.kind == KindLink || v.isContainer() && v.container().hasLinks
}

// headSizes maps the bit length of a CBOR argument to the size of its head.
const headSizes = "\x01\x01\x01\x01\x01" + "\x02\x02\x02\x02" + "\x03\x03\x03\x03\x03\x03\x03\x03" +
	"\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05\x05" +
	"\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09" +
	"\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09\x09"

func headSize(n uint64) uint64 { return uint64(headSizes[bits.Len64(n)]) }

func textSize(s string) uint64 { return uint64(String(s).Size()) }

// checkEncodable refuses a value that is too deep to recurse over or too large
// to write out. No document is either.
func (v Value) checkEncodable() error {
	switch {
	case v.Depth() > maxNesting:
		return errTooDeep
	case v.Size() > maxEncodedSize:
		return errTooLong
	}
	return nil
}

var (
	errTooDeep = fmt.Errorf("%w: value nests deeper than MaxDepth (%d)", ErrTooLarge, MaxDepth)
	errTooLong = fmt.Errorf("%w: value is larger than MaxTxBytes (%d)", ErrTooLarge, MaxTxBytes)
)
