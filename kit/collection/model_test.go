package collection_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/kit/collection"
)

// The command line may ask for another number of random cases.
func init() {
	if err := flag.Set("rapid.checks", slow.Sized("30", "100")); err != nil {
		panic(err)
	}
}

// A pipeline is every operator, each on the result of the last.
type pipeline struct {
	db      *tarn.Engine
	in      tarn.Collection[int]
	divisor tarn.Cell[int]
	groups  collection.Groups[string]
	text    tarn.Computed[string]
	grouped tarn.Computed[string]
	count   tarn.Computed[int]
}

func words(v int) (list []string) {
	for i := range v % 4 {
		list = append(list, fmt.Sprint(v+i, " "))
	}
	return list
}

var groupNames = []string{"", "\x00", "\x00\x01", "\x01", "a", "a\x00", "\xff"}

func groupOf(word string) string { return groupNames[int(word[len(word)-2])%len(groupNames)] }

func openPipeline(t *rapid.T, disk *memkv.Disk, opts ...tarn.Option) pipeline {
	kv, err := disk.Open()
	if err != nil {
		t.Fatal(err)
	}
	db, err := tarn.OpenKV(kv, append(opts, tarn.WithErrorHandler(func(err error) { t.Error(err) }))...)
	if err != nil {
		t.Fatal(err)
	}
	p := pipeline{db: db, in: tarn.NewCollection[int](db, "in"), divisor: tarn.NewCell[int](db, "divisor")}
	kept := collection.Filter(db, "kept", p.in, func(tx *tarn.Tx, _ string, v int) (bool, error) {
		return v%(p.divisor.Get(tx)+1) == 0, nil
	})
	labels := collection.Map(db, "labels", kept, func(_ *tarn.Tx, key string, v int) (string, error) {
		return fmt.Sprintf("%q=%d ", key, v), nil
	})
	flat := collection.FlatMap(db, "flat", kept, func(_ *tarn.Tx, _ string, v int) ([]string, error) { return words(v), nil })
	p.groups = collection.GroupBy(db, "groups", flat, func(_ *tarn.Tx, _, word string) (string, error) { return groupOf(word), nil })
	p.text = collection.Reduce(db, "text", labels, "", concat)
	p.grouped = collection.Reduce(db, "grouped", p.groups.Collection, "", concat)
	p.count = collection.Count(db, "count", kept)
	return p
}

type answers struct {
	Text, Grouped string
	Count         int
	Groups        map[string]string
}

func (p pipeline) answers(tx *tarn.Tx) answers {
	a := answers{p.text.Get(tx), p.grouped.Get(tx), p.count.Get(tx), map[string]string{}}
	for name := range p.groups.Names(tx) {
		for _, word := range p.groups.Group(tx, name) {
			a.Groups[name] += word
		}
	}
	return a
}

func fromScratch(in map[string]int, divisor int) answers {
	a := answers{Groups: map[string]string{}}
	for _, key := range slices.Sorted(maps.Keys(in)) {
		if v := in[key]; v%(divisor+1) == 0 {
			a.Count++
			a.Text += fmt.Sprintf("%q=%d ", key, v)
			for _, word := range words(v) {
				a.Groups[groupOf(word)] += word
			}
		}
	}
	for _, name := range groupNames {
		a.Grouped += a.Groups[name]
	}
	return a
}

func TestRandomEditsAgreeWithRecomputingFromScratch(t *testing.T) {
	t.Parallel()
	// Few keys and values, so that a stretch often returns to an earlier state.
	keys := []string{""}
	for i := 0; len(keys) < 120; i++ {
		for _, c := range []string{"\x00", "/", "\xff"} {
			keys = append(keys, keys[i]+c)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		disk, in, divisor := memkv.NewDisk(), map[string]int{}, 0
		p := openPipeline(t, disk)
		must := func(err error) {
			if err != nil {
				t.Fatal(err)
			}
		}
		defer func() { must(p.db.Close()) }()
		check := func(t *rapid.T) {
			var got answers
			must(p.db.View(t.Context(), func(tx *tarn.Tx) error { got = p.answers(tx); return nil }))
			if want := fromScratch(in, divisor); !reflect.DeepEqual(got, want) {
				t.Fatalf("got  %#v\nwant %#v", got, want)
			}
		}
		for range rapid.IntRange(4, 10).Draw(t, "steps") {
			switch rapid.SampledFrom([]string{"edit", "edit", "edit", "join", "restart", "crash"}).Draw(t, "step") {
			case "edit":
				n, deletes := rapid.SampledFrom([]int{1, 3, 20, 100}).Draw(t, "edits"), rapid.IntRange(0, 3).Draw(t, "deletes")
				random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
				must(p.db.Update(t.Context(), func(tx *tarn.Tx) error {
					for range n {
						i := random.IntN(len(keys))
						if key := keys[i]; random.IntN(3) < deletes {
							delete(in, key)
							p.in.Delete(tx, key)
						} else {
							in[key] = i + random.IntN(2)
							p.in.Put(tx, key, in[key])
						}
					}
					return nil
				}))
			case "join":
				divisor = rapid.SampledFrom([]int{0, 2, 10}).Draw(t, "divisor")
				must(p.divisor.Store(t.Context(), divisor))
			case "crash":
				disk = disk.Clone()
				fallthrough
			case "restart":
				must(p.db.Close())
				p = openPipeline(t, disk, tarn.WithMemoryBudget(rapid.SampledFrom([]int64{32 << 10, 1 << 30}).Draw(t, "budget")))
			}
			if rapid.Bool().Draw(t, "read") {
				check(t)
			}
		}
		check(t)
	})
}
