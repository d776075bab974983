package collection

import (
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/storage"
)

// ReduceBy defines a collection with a member for each group that has rows: zero, combined with
// the parts of those rows in the order of their keys. Part must be pure, and sees only its row.
// Combine is as for [Reduce], and a change to one row takes O(log n) of them when its group is
// next read. Failures and options are as for [NewIndex].
func ReduceBy[T, S any](o tarn.Owner, id string, in tarn.Collection[T], part func(key string, row T) (group string, s S), zero S, combine func(a, b S) S, opts ...tarn.NodeOption) tarn.Collection[S] {
	encoded := func(key string, row T) member[tarn.Value] {
		group, s := part(key, row)
		v, err := host.Storable("a part", storedPart[S]{V: s}, storage.MaxDocumentBytes)
		if err != nil {
			panic(err)
		}
		return member[tarn.Value]{group, v}
	}
	f := newFollower(o, id, "ReduceBy", in, false, encoded, func(f *follower, _ int) tally[member[tarn.Value]] {
		return &parts{groups: newGroups[struct{}](f)}
	}, opts)
	opts = host.Upkeep(opts, "ReduceBy", string(f.spec.Output), host.ValueParameter(zero))
	t := newTree(o, id, collectionAt[storedPart[S]](f.engine, f.values.Address()), func(_ string, p storedPart[S]) S {
		if p.Fault != nil {
			panic(faultOf(*p.Fault))
		}
		return p.V
	}, combine, opts)
	t.limit = func(start string) string {
		group, _ := SplitKey(start)
		return after(group)
	}
	start := func(group string) string { return JoinKey(entryNames+group, "") }
	seed, _ := codec.Encode(zero) // what cannot be stored fails in the parts
	return byGroup(o, id, f, func(tx *tarn.Tx, group string, _ tarn.Value) S {
		_, b, _ := t.root(tx, start(group)) // source data is never pending
		s, _ := host.Decode[S](f.engine, seed)
		if b.Sum != nil {
			s = combine(s, b.Sum.Of)
		}
		return s
	}, opts, tarn.OnRemove(func(a tarn.Address) {
		_, group, _ := strings.Cut(a.ID, "/")
		t.discardFrom(0, start(group))
	}))
}

// A storedPart is that of a row, or why it could not be stored.
type storedPart[S any] struct {
	V     S           `json:"v"`
	Fault *tarn.Value `json:"fault,omitempty"`
}

// parts is the tally of a ReduceBy. Each row has its part under the names of its group and itself.
type parts struct {
	groups[struct{}]
	all []document
}

func (t *parts) add(row string, m member[tarn.Value], labels *label.Set, sign int) {
	d := document{name: JoinKey(entryNames+m.group, row)}
	if t.count(row, m.group, labels, sign) == nil {
		return
	}
	if room := t.follower.room; len(d.name) > room {
		m.part = tooLong(row, "its group and its key take", len(d.name), room)
		d.name = d.name[:room-faultyRoom] + digest(row)
	}
	if sign > 0 {
		d.value, d.labels = m.part, labels
	}
	if last := len(t.all) - 1; last >= 0 && t.all[last].name == d.name {
		t.all = t.all[:last] // it stays in its group
	}
	t.all = append(t.all, d)
}

func (t *parts) Size() (documents, bytes int) {
	documents, bytes = t.groups.Size()
	for _, d := range t.all {
		bytes += d.size()
	}
	return documents + len(t.all), bytes
}

func (t *parts) Apply(out *follow.Output) {
	for _, d := range t.all {
		out.Set(d.name, d.value, d.labels)
	}
	t.store(out, func(*struct{}, tarn.Value) tarn.Value { return storage.Null() })
}
