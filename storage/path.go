package storage

import (
	"fmt"
	"math"
	"slices"
)

// Child returns the value under a key of a map, or at an index of a list. An
// index is decimal, with no sign or leading zero. Anything else is absent.
func (v Value) Child(step string) Value {
	if v.kind == KindMap {
		return v.container().field(step)
	}
	if v.kind == KindList {
		if i := listIndex(step); i < v.Len() {
			_, item := v.container().at(i)
			return item
		}
	}
	return Value{}
}

// noIndex is past the end of every list.
const noIndex = math.MaxInt

// listIndex returns the index that step spells, or noIndex.
func listIndex(step string) int {
	if step == "" || step[0] == '0' && step != "0" {
		return noIndex
	}
	i := 0
	for _, c := range []byte(step) {
		if c < '0' || c > '9' || i >= noIndex/10 {
			return noIndex
		}
		i = i*10 + int(c-'0')
	}
	return i
}

// Walk follows path into v, and returns what it found and how many steps it
// took. It takes a step from any list or map, even to a child that is missing,
// and stops early at anything else. If it stops early, found is the link that
// it stopped at, or else absent.
//
// A change invalidates a read of path if the walks before and after it differ
// in depth, or in what they found: by [Value.Equal] for a deep read, and by
// [Value.SameShape] for a shallow one.
func (v Value) Walk(path []string) (found Value, depth int) {
	for i, step := range path {
		if v.kind == KindLink {
			return v, i
		}
		if !v.isContainer() {
			return Value{}, i
		}
		v = v.Child(step)
	}
	return v, len(path)
}

// With returns v with x at path. Ancestors that are missing or null become
// maps, and the index after a list's last appends to it. Any other index, or a
// path through a scalar or a link, is an [ErrType].
//
// An absent x deletes, and later items of a list move up. Deleting what is not
// there returns v, unless the path passes through a link.
//
// The result shares what is unchanged with v. Each step costs O(log n) in the
// length of its list or map, after O(n) for the first edit of a new one.
func (v Value) With(path []string, x Value) (Value, error) {
	parents := make([]Value, 0, 8)
	at := v
	for i, step := range path {
		switch {
		case !x.Exists() && at.kind != KindLink:
			// A deletion that cannot take this step has nothing to delete.
		case at.kind == KindList && listIndex(step) > at.Len():
			return Value{}, pathError(path, i, fmt.Sprintf("list of length %d", at.Len()))
		case at.kind > KindNull && !at.isContainer():
			return Value{}, pathError(path, i, at.kind.String())
		}
		parents = append(parents, at)
		at = at.Child(step)
	}
	if at.Equal(x) {
		return v, nil
	}
	for i, parent := range slices.Backward(parents) {
		x = parent.withChild(path[i], x)
	}
	return x, nil
}

func pathError(path []string, depth int, obstacle string) error {
	where := "the top"
	if depth > 0 {
		where = Address{Path: path[:depth]}.String()
	}
	return fmt.Errorf("%w: cannot write %v through the %s at %s", ErrType, Address{Path: path}, obstacle, where)
}

// withChild makes one edit that With has found valid.
func (v Value) withChild(step string, x Value) Value {
	if !v.isContainer() {
		return flat(KindMap, []string{step}, []Value{x})
	}
	c := v.container()
	if c.tree != nil || len(c.values) > maxFlatEdit {
		return v.editTree(step, x)
	}
	if v.kind == KindList {
		i := listIndex(step)
		return flat(KindList, nil, splice(c.values, i, i < len(c.values), x, x.Exists()))
	}
	keys := c.keys
	i, found := slices.BinarySearch(keys, step)
	if found != x.Exists() {
		keys = splice(keys, i, found, step, x.Exists())
	}
	return flat(KindMap, keys, splice(c.values, i, found, x, x.Exists()))
}

// splice returns a copy of s that drops the element at i, puts x there, or both.
func splice[E any](s []E, i int, drop bool, x E, put bool) []E {
	head, tail := s[:i], s[i:]
	if drop {
		tail = tail[1:]
	}
	if put {
		return slices.Concat(head, []E{x}, tail)
	}
	return slices.Concat(head, tail)
}
