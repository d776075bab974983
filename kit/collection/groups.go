package collection

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/storage"
)

// A member is what a row adds to a group.
type member[P any] struct {
	group string
	part  P
}

func grouped[T, P any](fn func(string, T) (string, P)) func(string, T) member[P] {
	return func(key string, row T) member[P] {
		group, part := fn(key, row)
		return member[P]{group, part}
	}
}

// groups is what the tallies of aggregates share. Each group that has rows has a document
// in the follower's list of groups, with a census and a state of type S.
type groups[S any] struct {
	follower *follower
	byName   map[string]*group[S]
	faults   []document
}

type group[S any] struct {
	census
	state S
}

func newGroups[S any](f *follower) groups[S] {
	return groups[S]{follower: f, byName: make(map[string]*group[S])}
}

// count returns the state of a row's group. If its name does not fit, it returns nil, and
// the row gets a group of its own that fails.
func (t *groups[S]) count(row, name string, labels *label.Set, sign int) *S {
	if room := t.follower.room - 2*faultyRoom; len(name)+strings.Count(name, "\x00")+strings.Count(name, "\x01") > room {
		d := document{name: name[:max(min(len(name), room), 0)] + faultyMark + digest(row)}
		if sign > 0 {
			d.value, d.labels = tooLong(row, "its group takes", len(name), room), labels
		}
		t.faults = append(t.faults, d)
		return nil
	}
	g := t.byName[name]
	if g == nil {
		g = new(group[S])
		t.byName[name] = g
	}
	g.count(labels, int64(sign))
	return &g.state
}

// tooLong returns what stands in the place of a group or a part that cannot be stored.
func tooLong(row, what string, size, room int) tarn.Value {
	err := fmt.Errorf("%w: %s %d bytes, and there is room for %d", tarn.ErrTooLarge, what, size, room)
	return storage.Map(map[string]tarn.Value{"fault": faultValue(row, err)})
}

func (t *groups[S]) Size() (documents, bytes int) {
	for name := range t.byName {
		bytes += len(name)
	}
	return len(t.byName) + len(t.faults), bytes + len(t.faults)*t.follower.room
}

func (*groups[S]) Check(*follow.Output) error { return nil }

// store writes the groups, each with what merge makes of its state and the stored one.
func (t *groups[S]) store(out *follow.Output, merge func(*S, tarn.Value) tarn.Value) {
	list := out.List()
	for _, name := range slices.Sorted(maps.Keys(t.byName)) {
		g, stored := t.byName[name], list.Get(name)
		g.merge(stored)
		g.store(list, name, merge(&g.state, stored.Child("2")))
	}
	for _, d := range t.faults {
		list.Set(d.name, d.value, d.labels)
	}
}

// byGroup defines the collection of what result makes of the state of each group.
func byGroup[S any](o tarn.Owner, id string, f *follower, result func(tx *tarn.Tx, group string, state tarn.Value) S, opts []tarn.NodeOption, more ...tarn.NodeOption) tarn.Collection[S] {
	return tarn.Derive(o, id, f.list, func(tx *tarn.Tx, group string, v tarn.Value) (s S, _ bool, _ error) {
		if fault := v.Child("fault"); fault.Exists() {
			return s, false, faultOf(fault)
		}
		return result(tx, group, v.Child("2")), true, nil
	}, append(more, tarn.Inherit(opts...))...)
}
