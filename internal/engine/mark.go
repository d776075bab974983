package engine

// Go does not say which goroutine holds a lock, and a context can be left
// behind. So a turn spells its engine's id on its own call stack, one frame for
// each bit. Writing that costs a few calls. It is read only by a caller that
// finds the turn taken, to learn whether it would be waiting for itself.

import "runtime"

// mark calls fn beneath the frames that spell id, which is not 0.
//
//go:noinline
func mark(id uint64, fn func()) {
	switch {
	case id == 1:
		markEnd(fn)
	case id&1 == 0:
		markZero(id>>1, fn)
	default:
		markOne(id>>1, fn)
	}
}

//go:noinline
func markZero(id uint64, fn func()) { mark(id, fn) }

//go:noinline
func markOne(id uint64, fn func()) { mark(id, fn) }

//go:noinline
func markEnd(fn func()) { fn() }

// The return addresses by which those frames are known, and the one between them.
var endPC, zeroPC, onePC, betweenPCs = func() (end, zero, one uintptr, between [3]uintptr) {
	var pcs [6]uintptr
	mark(0b101, func() { runtime.Callers(2, pcs[:]) })
	return pcs[0], pcs[2], pcs[4], [3]uintptr{pcs[1], pcs[3], pcs[5]}
}()

// ownTurn reports whether the caller is inside a turn of this engine.
func (t *turn) ownTurn() bool {
	var buffer [64]uintptr
	pcs := buffer[:]
	for {
		n := runtime.Callers(2, pcs)
		if spells(pcs[:n], t.id) {
			return true
		}
		if n < len(pcs) {
			return false
		}
		pcs = make([]uintptr, 8*len(pcs))
	}
}

// spells reports whether a stack, innermost frame first, holds a whole mark of id.
func spells(pcs []uintptr, id uint64) bool {
	var read uint64
	for _, pc := range pcs {
		switch pc {
		case endPC:
			read = 1
		case zeroPC:
			read <<= 1
		case onePC:
			read = read<<1 | min(read, 1)
		case betweenPCs[0], betweenPCs[1], betweenPCs[2]:
		default:
			if read == id {
				return true
			}
			read = 0
		}
	}
	return false
}
