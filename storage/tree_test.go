package storage_test

import (
	"maps"
	"slices"
	"strconv"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

func zeros(n int) fields {
	m := make(fields, n)
	for i := range n {
		m[strconv.Itoa(i)] = storage.Int(0)
	}
	return m
}

// A version is an edited container beside the plain Go value that it should be.
type version struct {
	value  storage.Value
	fields fields
	items  []storage.Value
}

func (v version) rebuilt() storage.Value {
	if v.fields != nil {
		return storage.Map(v.fields)
	}
	return storage.List(v.items...)
}

// Few children and few steps, so that different edits often meet again.
var someChild = rapid.SampledFrom([]storage.Value{
	storage.Int(0), absent, storage.Int(1), valuegen.Deep(1), valuegen.Deep(3), storage.Link(storage.Address{ID: "x"}),
})

func (v version) edit(t *rapid.T) version {
	n, x := v.value.Len(), someChild.Draw(t, "child")
	i := rapid.OneOf(rapid.IntRange(0, min(n, 1)), rapid.IntRange(max(n-1, 0), n), rapid.IntRange(0, n)).Draw(t, "step")
	next := version{with(t, v.value, x, strconv.Itoa(i)), maps.Clone(v.fields), slices.Clone(v.items)}
	switch {
	case v.fields != nil:
		next.fields[strconv.Itoa(i)] = x
	case x.Exists():
		next.items = slices.Replace(next.items, i, min(i+1, n), x)
	default:
		next.items = slices.Delete(next.items, i, min(i+1, n))
	}
	return next
}

func TestEditedContainersMatchRebuiltOnes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.SampledFrom([]int{33, 40, 32, 300, 2}).Draw(t, "length")
		first := version{fields: zeros(n)}
		if rapid.Bool().Draw(t, "list") {
			first = version{items: slices.Repeat([]storage.Value{storage.Int(0)}, n)}
		}
		first.value = first.rebuilt()
		versions := []version{first}
		for range rapid.SampledFrom([]int{40, 6}).Draw(t, "edits") {
			from := len(versions) - 1
			if rapid.IntRange(0, 9).Draw(t, "branch") == 5 {
				from = rapid.IntRange(0, from).Draw(t, "from")
			}
			versions = append(versions, versions[from].edit(t))
		}

		var want []storage.Value
		for _, v := range versions {
			want = append(want, v.rebuilt())
		}
		for i, v := range versions {
			for j, w := range versions {
				if v.value.Equal(w.value) != (want[i].Digest() == want[j].Digest()) || v.value.SameShape(w.value) != want[i].SameShape(want[j]) {
					t.Fatalf("versions %d and %d compare wrongly:\n%v\n%v", i, j, v.value, w.value)
				}
			}
		}
		for i, version := range versions {
			v, w := version.value, want[i]
			if !v.Equal(w) || v.Digest() != w.Digest() || v.ShapeDigest() != w.ShapeDigest() || v.String() != w.String() ||
				v.Size() != w.Size() || v.Depth() != w.Depth() || v.HasLinks() != w.HasLinks() {
				t.Fatalf("version %d is %v, want %v", i, v, w)
			}
		}
	})
}

func TestALongContainerCanBeEmptiedAndRefilled(t *testing.T) {
	const n = 500
	full := storage.List(slices.Repeat([]storage.Value{valuegen.Deep(2)}, n)...)
	v := full
	for i := range n {
		v = with(t, v, absent, strconv.Itoa(i*7%v.Len()))
	}
	if !v.Equal(storage.List()) {
		t.Fatalf("emptied: %v", v)
	}
	for i := range n {
		v = with(t, v, valuegen.Deep(2), strconv.Itoa(i))
	}
	if !v.Equal(full) {
		t.Fatalf("refilled: %v", v)
	}
}

func TestEditingCostsLogarithmicMemory(t *testing.T) {
	cost := func(n int) uint64 {
		v := with(t, storage.Map(zeros(n)), storage.Int(1), "0")
		return bytesAllocated(func() {
			for i := range 100 {
				v = with(t, v, storage.Int(2), strconv.Itoa(i*n/100))
			}
		})
	}
	if small, large := cost(1000), cost(100_000); large > 3*small {
		t.Errorf("100 edits take %d bytes of 1,000 keys, and %d of 100,000", small, large)
	}
}

func TestOneValueCanBeEditedConcurrently(t *testing.T) {
	shared := storage.Map(zeros(200))
	var wg sync.WaitGroup
	for g := range 4 {
		wg.Go(func() {
			for i := range 50 {
				key, x := strconv.Itoa(i), storage.Int(int64(g+1))
				v, err := shared.With([]string{key}, x)
				if err != nil || !v.Child(key).Equal(x) || v.Digest() == shared.Digest() || v.ShapeDigest() != shared.ShapeDigest() {
					t.Errorf("key %s: got %v, %v", key, v.Child(key), err)
				}
			}
		})
	}
	wg.Wait()
	if !shared.Equal(storage.Map(zeros(200))) {
		t.Error("the shared value changed")
	}
}

func BenchmarkLongMap(b *testing.B) {
	v := with(b, storage.Map(zeros(100_000)), storage.Int(1), "0")
	edited := with(b, v, storage.Int(1), "99999")
	restored := with(b, edited, storage.Int(0), "99999")
	renamed := with(b, with(b, v, absent, "99999"), storage.Int(0), "z")
	for name, op := range map[string]func() bool{
		"With":          func() bool { return with(b, v, storage.Int(2), "50000").Exists() },
		"EqualEdited":   func() bool { return !v.Equal(edited) },
		"EqualRestored": func() bool { return v.Equal(restored) },
		"ShapeRenamed":  func() bool { return !v.SameShape(renamed) },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !op() {
					b.Fatal("wrong answer")
				}
			}
		})
	}
}
