package storage

import "slices"

// Equal reports whether v and w are the same value. Parts that they share are
// not visited, and long lists and maps that are a few calls of [Value.With]
// apart are compared only where those wrote.
func (v Value) Equal(w Value) bool {
	return v.words == w.words || v.kind >= KindString && v.equalContent(w)
}

func (v Value) equalContent(w Value) bool {
	if v.kind != w.kind || v.n != w.n {
		return false
	}
	switch v.kind {
	case KindList, KindMap:
		return v.equalChildren(w)
	case KindLink:
		a, b := v.target(), w.target()
		return a.ID == b.ID && a.Scope == b.Scope && a.Space == b.Space && slices.Equal(a.Path, b.Path)
	default:
		return v.text() == w.text()
	}
}

func (v Value) equalChildren(w Value) bool {
	a, b := v.container(), w.container()
	if a.len() != b.len() || a.depth != b.depth {
		return false
	}
	if x, y := a.digest.Load(), b.digest.Load(); x != nil && y != nil {
		return *x == *y
	}
	if v.checkEncodable() != nil {
		// Digests cope with any depth, and visit a repeated part only once.
		return v.Digest() == w.Digest()
	}
	if steps, ok := a.editedSteps(make([]string, 0, 4), b); ok {
		return !slices.ContainsFunc(steps, func(step string) bool { return !v.Child(step).Equal(w.Child(step)) })
	}
	if v.differsWhereEdited(w) || w.differsWhereEdited(v) {
		return false
	}
	return a.allPairs(b, func(k, l string, x, y Value) bool { return k == l && x.Equal(y) })
}

// differsWhereEdited follows v's latest edit down, and reports whether w is
// plainly different there. That tells a long container from a distant
// ancestor in O(log n). False proves nothing.
func (v Value) differsWhereEdited(w Value) bool {
	t := v.container().tree
	if t == nil || len(t.edits) == 0 {
		return false
	}
	step := t.edits[0].step
	return v.Child(step).plainlyDiffers(w.Child(step))
}

// plainlyDiffers looks for a difference, visiting of each long container only
// the child that was edited last.
func (v Value) plainlyDiffers(w Value) bool {
	switch {
	case v.words == w.words:
		return false
	case !v.isContainer():
		return !v.Equal(w)
	case v.kind != w.kind || v.n != w.n || v.Len() != w.Len():
		return true
	case v.container().tree != nil:
		return v.differsWhereEdited(w)
	case v.Len() > maxFlatEdit:
		return false
	}
	return !v.container().allPairs(w.container(), func(k, l string, x, y Value) bool {
		return k == l && !x.plainlyDiffers(y)
	})
}

// SameShape reports whether a shallow read sees v and w alike: they are maps
// with the same keys, lists of the same length, or otherwise equal.
func (v Value) SameShape(w Value) bool {
	if !v.isContainer() {
		return v.Equal(w)
	}
	if v.kind != w.kind || v.Len() != w.Len() {
		return false
	}
	a, b := v.container(), w.container()
	if v.kind == KindList || a == b {
		return true
	}
	if s, t := a.knownTree(), b.knownTree(); s != nil && t != nil && s.shape == t.shape {
		return true
	}
	if steps, ok := a.editedSteps(make([]string, 0, 4), b); ok {
		return !slices.ContainsFunc(steps, func(key string) bool { return a.field(key).Exists() != b.field(key).Exists() })
	}
	return a.allPairs(b, func(k, l string, _, _ Value) bool { return k == l })
}

// allPairs reports whether a symmetric relation holds between the children of
// two containers of one length, position by position.
func (c *container) allPairs(d *container, holds func(k, l string, x, y Value) bool) bool {
	if d.tree != nil {
		c, d = d, c // a tree is cheaper to scan than to index
	}
	i := 0
	for k, x := range c.all {
		if l, y := d.at(i); !holds(k, l, x, y) {
			return false
		}
		i++
	}
	return true
}
