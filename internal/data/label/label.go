// Package label implements sets of confidentiality labels.
package label

import "slices"

// A Set is an immutable set of labels. The empty set is nil, so a program
// without labels pays one comparison for them.
type Set struct {
	names []string // sorted, distinct, not empty
}

// Of returns the set of the given labels.
func Of(names ...string) *Set {
	if len(names) == 0 {
		return nil
	}
	return &Set{slices.Compact(slices.Sorted(slices.Values(names)))}
}

// Names returns the caller's own copy of the labels, sorted.
func (s *Set) Names() []string {
	if s == nil {
		return nil
	}
	return slices.Clone(s.names)
}

// Covers reports whether s holds every label of t.
func (s *Set) Covers(t *Set) bool {
	return t == nil || s == t || s.holdsAll(t)
}

func (s *Set) holdsAll(t *Set) bool {
	return s != nil && !slices.ContainsFunc(t.names, func(name string) bool {
		_, ok := slices.BinarySearch(s.names, name)
		return !ok
	})
}

// Equal reports whether s and t hold the same labels.
func (s *Set) Equal(t *Set) bool {
	return s == t || s != nil && t != nil && slices.Equal(s.names, t.names)
}

// Union returns the labels of both sets.
func (s *Set) Union(t *Set) *Set {
	if t == nil {
		return s
	}
	return s.merge(t)
}

func (s *Set) merge(t *Set) *Set {
	switch {
	case s.Covers(t):
		return s
	case t.Covers(s):
		return t
	}
	return Of(slices.Concat(s.names, t.names)...)
}

// Without returns the labels of s that are not in t.
func (s *Set) Without(t *Set) *Set {
	if s == nil || t == nil {
		return s
	}
	return Of(slices.DeleteFunc(s.Names(), func(name string) bool {
		return slices.Contains(t.names, name)
	})...)
}
