package storage

import (
	"crypto/sha256"
	"sync/atomic"
)

// A Digest stands for a value: it is the first half of a SHA-256, and is the
// same in every process.
type Digest [16]byte

// What is hashed is the value's CBOR, except that a child that is a container
// or is long is replaced by its own digest. No CBOR item starts with either
// mark, so different values never hash the same bytes.
const (
	markDigest = 0xff
	markShape  = 0xfe

	maxInlineSize = 64
)

// Digest returns a digest that two values share exactly if they are
// [Value.Equal]. A list or map remembers it.
func (v Value) Digest() Digest {
	if !v.isContainer() {
		return sum(v.appendScalar(make([]byte, 0, 128)))
	}
	c := v.container()
	if d := c.digest.Load(); d != nil {
		return *d
	}
	if c.depth > maxNesting {
		v.digestDeepChildren()
	}
	return v.digestContainer()
}

// ShapeDigest returns a digest that two values share exactly if they have the
// [Value.SameShape].
func (v Value) ShapeDigest() Digest {
	if !v.isContainer() {
		return v.Digest()
	}
	t := v.container().knownTree()
	if t != nil {
		if d := t.shape.Load(); d != nil {
			return *d
		}
	}
	b := v.appendContainerHead(append(make([]byte, 0, 256), markShape))
	for key := range v.Fields() {
		b = String(key).appendToHash(b)
	}
	if t != nil {
		return remember(t.shape, sum(b))
	}
	return sum(b)
}

func (v Value) digestContainer() Digest {
	b := v.appendContainerHead(make([]byte, 0, 256))
	for key, child := range v.container().all {
		if v.kind == KindMap {
			b = String(key).appendToHash(b)
		}
		b = child.appendToHash(b)
	}
	return remember(&v.container().digest, sum(b))
}

// digestDeepChildren digests, from the bottom up and without recursion, the
// descendants of v that are too deep to recurse over.
func (v Value) digestDeepChildren() {
	pending := func(v Value) bool { return v.Depth() > maxNesting && v.container().digest.Load() == nil }
	for stack := []Value{v}; ; {
		n := len(stack)
		top := stack[n-1]
		if pending(top) {
			for _, child := range top.container().all {
				if pending(child) {
					stack = append(stack, child)
				}
			}
		}
		switch {
		case len(stack) > n:
			continue
		case n == 1:
			return
		case pending(top):
			top.digestContainer()
		}
		stack = stack[:n-1]
	}
}

func (v Value) appendToHash(b []byte) []byte {
	if !v.isContainer() && v.Size() <= maxInlineSize {
		return v.appendScalar(b)
	}
	d := v.Digest()
	return append(append(b, markDigest), d[:]...)
}

func sum(b []byte) Digest {
	full := sha256.Sum256(b)
	return Digest(full[:])
}

func remember(cache *atomic.Pointer[Digest], d Digest) Digest {
	cache.Store(&d)
	return d
}
