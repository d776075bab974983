package storage

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/tidwall/btree"
)

const (
	// maxFlatEdit is the length up to which an edit copies a flat container.
	maxFlatEdit = 32
	// treeDegree is low because each edit copies a node at every level.
	treeDegree = 8
)

// A tree holds the children of a long container that has been edited, with
// running totals so that an edit need not visit the others. It is immutable
// once a container points to it.
type tree struct {
	entries *btree.BTreeG[entry]

	size   uint64       // of the children and their keys
	links  int          // children that have links
	depths []depthCount // of the children, ascending

	history
	// shape caches ShapeDigest. Trees that share it have the same shape.
	shape *atomic.Pointer[Digest]
}

// An entry of a map is ordered by key. One of a list is ordered by seq, which
// has gaps where items were deleted, and is found by its position in the tree.
type entry struct {
	key   string
	seq   uint64
	value Value
}

func (e entry) less(f entry) bool { return e.seq < f.seq || e.key < f.key }

type depthCount struct{ depth, count int }

// knownTree returns c's tree, if it is one or has been made into one.
func (c *container) knownTree() *tree {
	if c.tree != nil {
		return c.tree
	}
	return c.asTree.Load()
}

// toTree returns the children of v as a tree, which it builds only once.
func (v Value) toTree() *tree {
	c := v.container()
	if t := c.knownTree(); t != nil {
		return t
	}
	t := &tree{
		entries: btree.NewBTreeGOptions(entry.less, btree.Options{Degree: treeDegree, NoLocks: true}),
		history: newHistory(),
		shape:   new(atomic.Pointer[Digest]),
	}
	for i, child := range c.values {
		e := entry{value: child}
		if v.kind == KindMap {
			e.key = c.keys[i]
		} else {
			e.seq = uint64(i)
		}
		t.entries.Load(e)
		t.count(v.kind, e, +1)
	}
	// The first tree stays, so that all edits of v have a common ancestor.
	c.asTree.CompareAndSwap(nil, t)
	return c.asTree.Load()
}

// editTree is withChild for a long container.
func (v Value) editTree(step string, x Value) Value {
	t := v.toTree().fork()
	if v.kind == KindList && !x.Exists() && listIndex(step) < v.Len()-1 {
		t.history = newHistory() // every later index changes too
	} else {
		t.history = t.after(step)
	}

	e := entry{key: step, value: x}
	if v.kind == KindList {
		e = entry{seq: t.seqAt(listIndex(step)), value: x}
	}
	var old entry
	if x.Exists() {
		old, _ = t.entries.Set(e)
		t.count(v.kind, e, +1)
	} else {
		old, _ = t.entries.Delete(e)
	}
	if old.value.Exists() {
		t.count(v.kind, old, -1)
	}
	if t.entries.Len() != v.Len() {
		t.shape = new(atomic.Pointer[Digest])
	}

	c := &container{tree: t, depth: 1, hasLinks: t.links > 0}
	if n := len(t.depths); n > 0 {
		c.depth += int32(t.depths[n-1].depth)
	}
	return containerValue(v.kind, c, t.size)
}

// fork returns a tree that can be edited without changing t.
func (t *tree) fork() *tree {
	// Copy writes to its receiver, so that later edits of the source leave the
	// shared nodes alone. The source is never edited but is read concurrently,
	// so a throwaway copy of its header takes the write.
	header := *t.entries
	next := *t
	next.entries, next.depths = header.Copy(), slices.Clone(t.depths)
	return &next
}

// seqAt returns the seq of a list's ith item, or one that follows them all.
func (t *tree) seqAt(i int) uint64 {
	if e, ok := t.entries.GetAt(i); ok {
		return e.seq
	}
	last, _ := t.entries.Max()
	return last.seq + 1
}

// count adds e to the totals (sign +1) or takes it out of them (sign -1).
func (t *tree) count(kind Kind, e entry, sign int) {
	size := uint64(e.value.Size())
	if kind == KindMap {
		size += textSize(e.key)
	}
	t.size += uint64(sign) * size
	if e.value.HasLinks() {
		t.links += sign
	}

	depth := e.value.Depth()
	if depth == 0 {
		return
	}
	i, ok := slices.BinarySearchFunc(t.depths, depth, func(d depthCount, depth int) int {
		return cmp.Compare(d.depth, depth)
	})
	if !ok {
		t.depths = slices.Insert(t.depths, i, depthCount{depth: depth})
	}
	if t.depths[i].count += sign; t.depths[i].count == 0 {
		t.depths = slices.Delete(t.depths, i, i+1)
	}
}
