package collection_test

import (
	"cmp"
	"iter"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/storage"
)

func parity(_ *tarn.Tx, _ string, v int) (string, error) {
	if v%2 == 0 {
		return "even", nil
	}
	return "odd", nil
}

func group[T any](g collection.Groups[T], name string) func(*tarn.Tx) iter.Seq2[string, T] {
	return func(tx *tarn.Tx) iter.Seq2[string, T] { return g.Group(tx, name) }
}

func TestAChangeConcernsOnlyTheGroupsThatItTouches(t *testing.T) {
	tarntest.Each(t, func(t *testing.T, s *tarntest.Store) {
		var ran tarntest.Log
		e := s.Open()
		in := tarn.NewCollection[int](e, "in")
		groups := collection.GroupBy(e, "groups", in, parity)
		put(t, e, in, map[string]int{"a": 1, "b": 2, "c": 3})
		for _, name := range []string{"even", "odd"} {
			tarn.Effect(e, name, func(tx *tarn.Tx) error {
				sum := 0
				for _, v := range groups.Group(tx, name) {
					sum += v
				}
				ran.Add(name, " ", sum)
				return nil
			})
		}
		tarn.Effect(e, "names", func(tx *tarn.Tx) error {
			ran.Add(slices.Collect(groups.Names(tx)))
			return nil
		})
		ran.Expect(t, "even 2", "odd 4", "[even odd]")
		put(t, e, in, map[string]int{"c": 5})
		ran.Expect(t, "odd 6")
		put(t, e, in, map[string]int{"d": 4})
		ran.Expect(t, "even 6")
		put(t, e, in, map[string]int{"b": 7, "d": 9})
		ran.ExpectInAnyOrder(t, "even 0", "odd 22", "[odd]")
	})
}

func TestAnUpdateSeesAnIndexAsItWasAndCannotWriteIt(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		e := s.Open()
		in := tarn.NewCollection[int](e, "in")
		groups := collection.GroupBy(e, "groups", in, parity)
		put(t, e, in, map[string]int{"a": 1})
		tarntest.Update(t, e, func(tx *tarn.Tx) {
			in.Delete(tx, "a")
			if got := groups.At(collection.JoinKey("odd", "a")).Get(tx); got != 1 {
				t.Errorf("a is %d, want 1", got)
			}
		})
		expectList(t, e, groups.All)
		tarntest.ExpectError(t, e.Update(t.Context(), func(tx *tarn.Tx) error {
			groups.Put(tx, "x", 1)
			return nil
		}), tarn.ErrDerived)
	}, tarntest.Memory)
}

func TestANewVersionRegroupsWhatIsStored(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		e := s.Open()
		in := tarn.NewCollection[int](e, "in")
		groups := collection.GroupBy(e, "index", in, parity, tarn.Version("1"))
		put(t, e, in, map[string]int{"a": 1, "b": 2})
		expectList(t, e, group(groups, "odd"), "a=1")

		e = s.Open()
		items := collection.FlatMap(e, "index", tarn.NewCollection[int](e, "in"),
			func(_ *tarn.Tx, _ string, v int) ([]byte, error) { return slices.Repeat([]byte{7}, v), nil }, tarn.Version("2"))
		expectList(t, e, items.All, "a\x000000000=7", "b\x000000000=7", "b\x000000001=7")
	}, tarntest.Fake)
}

func TestAGroupNameThatIsTooLongIsAnError(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		e := s.Open()
		in := tarn.NewCollection[string](e, "in")
		groups := collection.GroupBy(e, "groups", in, func(_ *tarn.Tx, _, v string) (string, error) { return v, nil })
		count := collection.Count(e, "count", groups.Collection)
		put(t, e, in, map[string]string{"a": strings.Repeat("x", storage.MaxAddressBytes)})
		tarntest.ExpectFailure(t, count, tarn.ErrTooLarge)
		put(t, e, in, map[string]string{"a": "x"})
		tarntest.Expect(t, count, 1)
	}, tarntest.Memory)
}

func TestOneListMayOutgrowATransaction(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		const n = storage.MaxTxDocuments + 1
		e := s.Open()
		in := tarn.NewCollection[int](e, "in")
		items := collection.FlatMap(e, "items", in, func(_ *tarn.Tx, _ string, n int) ([]bool, error) { return make([]bool, n), nil })
		for _, want := range []int{n, 2} {
			put(t, e, in, map[string]int{"a": want})
			tarntest.Update(t, e, func(tx *tarn.Tx) {
				if got := len(slices.Collect(items.Keys(tx))); got != want {
					t.Errorf("%d items, want %d", got, want)
				}
			})
		}
	}, tarntest.Memory)
}

func TestJoinedKeysSplitAndSortByTheirParts(t *testing.T) {
	part := rapid.StringOfN(rapid.RuneFrom([]rune("\x00\x01\x02a")), 0, 3, -1)
	rapid.Check(t, func(t *rapid.T) {
		a, b, c, d := part.Draw(t, "a"), part.Draw(t, "b"), part.Draw(t, "c"), part.Draw(t, "d")
		if first, second := collection.SplitKey(collection.JoinKey(a, b)); first != a || second != b {
			t.Fatalf("split into %q, %q", first, second)
		}
		got, want := cmp.Compare(collection.JoinKey(a, b), collection.JoinKey(c, d)), cmp.Or(cmp.Compare(a, c), cmp.Compare(b, d))
		if got != want {
			t.Fatalf("keys compare as %d, want %d", got, want)
		}
	})
}
