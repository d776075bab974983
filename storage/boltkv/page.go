package boltkv

import (
	"bytes"
	"encoding/binary"
	"sort"
)

// A page of bbolt's file, version 2, with its overflow:
//
//	header          id:8 kind:2 count:2 overflow:4
//	leaf element    flags:4 offset:4 keySize:4 valueSize:4
//	branch element  offset:4 keySize:4 child:8
//
// The elements follow the header, and their keys and values follow them with
// no gaps. An offset counts from its own element.
type page []byte

const (
	headerSize  = 16
	elementSize = 16

	branchKind   = 0x01
	leafKind     = 0x02
	freelistKind = 0x10
)

func (p page) u32(at int) uint64 { return uint64(binary.NativeEndian.Uint32(p[at:])) }
func (p page) u64(at int) uint64 { return binary.NativeEndian.Uint64(p[at:]) }

func (p page) id() uint64    { return p.u64(0) }
func (p page) kind() uint16  { return binary.NativeEndian.Uint16(p[8:]) }
func (p page) count() int    { return int(binary.NativeEndian.Uint16(p[10:])) }
func (p page) pages() uint64 { return p.u32(12) + 1 }

func (p page) child(i int) uint64 { return p.u64(headerSize + i*elementSize + 8) }

// extent returns where element i's key starts, where its value starts, and
// where that ends.
func (p page) extent(i int) (key, value, end uint64) {
	at := headerSize + i*elementSize
	if p.kind() == branchKind {
		key = uint64(at) + p.u32(at)
		value = key + p.u32(at+4)
		return key, value, value
	}
	key = uint64(at) + p.u32(at+4)
	value = key + p.u32(at+8)
	return key, value, value + p.u32(at+12)
}

func (p page) key(i int) []byte {
	key, value, _ := p.extent(i)
	return p[key:value:value]
}

// route returns the element of a branch under which key belongs.
func (p page) route(key []byte) int {
	return max(sort.Search(p.count(), func(i int) bool { return bytes.Compare(p.key(i), key) > 0 })-1, 0)
}

// sound reports whether p is a branch or a leaf that is laid out as bbolt
// would have written it, with a branch's keys in order and a leaf's matching
// their tags. The layout is redundant enough that any one wrong number shows.
func (p page) sound(pageSize uint64) bool {
	n, size := p.count(), uint64(len(p))
	next := uint64(headerSize + n*elementSize)
	leaf := p.kind() == leafKind
	switch {
	case next > size, !leaf && (p.kind() != branchKind || n == 0):
		return false
	case n == 0:
		return p.u64(headerSize) == 0 && size == pageSize
	}
	var previous []byte
	for i := range n {
		key, value, end := p.extent(i)
		if key != next || end > size {
			return false
		}
		if leaf && (p.u32(headerSize+i*elementSize) != 0 || !hasTag(p[key:value], p[value:end])) {
			return false
		}
		if !leaf && bytes.Compare(previous, p[key:value]) >= 0 {
			return false
		}
		previous, next = p[key:value], end
	}
	return size-next < pageSize
}
