package storage

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/tarn-go/tarn/internal/data/handover"
)

// A container holds the children of a list or a map, none of them absent.
//
// It is built flat, whatever its length, as slices are the cheapest to build
// and to read. Editing a short one copies the slices. Editing a long one gives
// a container that is a tree, and shares most of it with the one before.
type container struct {
	keys   []string // of a flat map, ascending; often shared between maps
	values []Value  // of a flat container
	tree   *tree    // in place of both

	depth    int32
	hasLinks bool

	// Filled in on first use. Goroutines that race store equal results.
	digest atomic.Pointer[Digest]
	asTree atomic.Pointer[tree] // of a long flat container
}

// List returns a list of the items. An absent item becomes null.
func List(items ...Value) Value { return keepSlices(nil, slices.Clone(items)) }

// Map returns a map of the fields that are not absent.
func Map(fields map[string]Value) Value {
	keys := slices.AppendSeq(make([]string, 0, len(fields)), maps.Keys(fields))
	slices.Sort(keys)
	values := make([]Value, len(keys))
	for i, key := range keys {
		values[i] = fields[key]
	}
	return keepSlices(keys, values)
}

// MapOf returns a map of the fields. Of several with one key the last counts,
// and if that is absent the key is left out.
func MapOf(fields iter.Seq2[string, Value]) Value {
	keys, values := []string{}, []Value{}
	for key, value := range fields {
		keys, values = append(keys, key), append(values, value)
	}
	return keepSlices(keys, values)
}

// builder is how package handover reaches keepSlices.
type builder struct{}

var _ handover.Builder[Value] = builder{}

func (builder) Keep(keys []string, values []Value) Value { return keepSlices(keys, values) }

// viaBuilder is an alias so that the field that embeds it is not exported.
type viaBuilder = handover.Via[builder] //nolint:unused // package handover infers the builder from it

// keepSlices is [List] if keys is nil, and otherwise [MapOf] with keys[i]
// naming values[i], but it keeps the slices in place of copying them: the caller
// must never change them again. Keys are only read, so many maps may share them.
// It is fastest if they ascend.
func keepSlices(keys []string, values []Value) Value {
	if keys == nil {
		for i := range values {
			if !values[i].Exists() {
				values[i] = Null()
			}
		}
		return flat(KindList, nil, values)
	}
	for i := range keys {
		if !values[i].Exists() || i > 0 && keys[i-1] >= keys[i] {
			keys, values = sortFields(keys, values)
			break
		}
	}
	return flat(KindMap, keys, values)
}

// sortFields returns the last value of each key, in key order, if it exists.
func sortFields(keys []string, values []Value) ([]string, []Value) {
	order := make([]int, len(keys))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int {
		if c := strings.Compare(keys[i], keys[j]); c != 0 {
			return c
		}
		return j - i
	})
	order = slices.CompactFunc(order, func(i, j int) bool { return keys[i] == keys[j] })
	order = slices.DeleteFunc(order, func(i int) bool { return !values[i].Exists() })

	sortedKeys, sortedValues := make([]string, len(order)), make([]Value, len(order))
	for to, from := range order {
		sortedKeys[to], sortedValues[to] = keys[from], values[from]
	}
	return sortedKeys, sortedValues
}

// flat wraps slices that already obey the rules of a container.
func flat(kind Kind, keys []string, values []Value) Value {
	var size uint64
	depth, hasLinks := 0, false
	for _, key := range keys {
		size += textSize(key)
	}
	for _, v := range values {
		size += uint64(v.Size())
		if v.kind >= KindList {
			depth, hasLinks = max(depth, v.Depth()), hasLinks || v.HasLinks()
		}
	}
	c := &container{keys: keys, values: values, depth: int32(depth + 1), hasLinks: hasLinks}
	return containerValue(kind, c, size)
}

// Len returns the number of children of a list or a map, and 0 for anything
// else.
func (v Value) Len() int {
	if !v.isContainer() {
		return 0
	}
	return v.container().len()
}

// Items yields the indexes and items of a list, and nothing for anything else.
func (v Value) Items() iter.Seq2[int, Value] {
	return func(yield func(int, Value) bool) {
		if v.kind != KindList {
			return
		}
		i := -1
		v.container().all(func(_ string, item Value) bool {
			i++
			return yield(i, item)
		})
	}
}

// Fields yields the keys and values of a map in key order, and nothing for
// anything else.
func (v Value) Fields() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		if v.kind == KindMap {
			v.container().all(yield)
		}
	}
}

func (c *container) len() int {
	if c.tree != nil {
		return c.tree.entries.Len()
	}
	return len(c.values)
}

// at returns the ith child and its key, which in a list is empty.
func (c *container) at(i int) (string, Value) {
	switch {
	case c.tree != nil:
		e, _ := c.tree.entries.GetAt(i)
		return e.key, e.value
	case c.keys == nil:
		return "", c.values[i]
	}
	return c.keys[i], c.values[i]
}

// field returns the child of a map under key.
func (c *container) field(key string) Value {
	if c.tree != nil {
		e, _ := c.tree.entries.Get(entry{key: key})
		return e.value
	}
	if i, ok := slices.BinarySearch(c.keys, key); ok {
		return c.values[i]
	}
	return Value{}
}

// all yields what at returns, in order.
func (c *container) all(yield func(string, Value) bool) {
	if c.tree != nil {
		c.tree.entries.Scan(func(e entry) bool { return yield(e.key, e.value) })
		return
	}
	for i, v := range c.values {
		var key string
		if c.keys != nil {
			key = c.keys[i]
		}
		if !yield(key, v) {
			return
		}
	}
}
