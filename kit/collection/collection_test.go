package collection_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/kit/task"
	"github.com/tarn-go/tarn/storage"
)

func TestMain(m *testing.M) { scenario.Main(m) }

var errNegative = errors.New("negative")

func add(a, b int) int          { return a + b }
func concat(a, b string) string { return a + b }

func put[T any](t testing.TB, e *tarn.Engine, c tarn.Collection[T], members map[string]T) {
	t.Helper()
	tarntest.Update(t, e, func(tx *tarn.Tx) {
		for key, v := range members {
			c.Put(tx, key, v)
		}
	})
}

// list returns what a loop sees, as "key=value".
func list[T any](t testing.TB, e *tarn.Engine, all func(*tarn.Tx) iter.Seq2[string, T]) (seen []string) {
	t.Helper()
	tarntest.Must(t, e.View(t.Context(), func(tx *tarn.Tx) error {
		seen = nil
		for key, v := range all(tx) {
			seen = append(seen, fmt.Sprintf("%s=%v", key, v))
		}
		return nil
	}))
	return seen
}

func expectList[T any](t testing.TB, e *tarn.Engine, all func(*tarn.Tx) iter.Seq2[string, T], want ...string) {
	t.Helper()
	if got := list(t, e, all); !slices.Equal(got, want) {
		t.Fatalf("members are %q, want %q", got, want)
	}
}

func TestMapAndFilterRunForTheChangedKeyAlone(t *testing.T) {
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		var ran tarntest.Log
		open := func() (*tarn.Engine, tarn.Collection[int], tarn.Computed[int]) {
			e := s.Open()
			in := tarn.NewCollection[int](e, "in")
			odd := collection.Filter(e, "odd", in, func(_ *tarn.Tx, key string, v int) (bool, error) {
				ran.Add("filter ", key)
				return v%2 == 1, nil
			})
			tens := collection.Map(e, "tens", odd, func(_ *tarn.Tx, key string, v int) (int, error) {
				ran.Add("map ", key)
				return 10 * v, nil
			})
			return e, in, collection.Reduce(e, "sum", tens, 0, add)
		}
		e, in, sum := open()
		put(t, e, in, map[string]int{"a": 1, "b": 2, "c": 3})
		ran.Expect(t)
		tarntest.Expect(t, sum, 40)
		ran.Expect(t, "filter a", "map a", "filter b", "filter c", "map c")

		e, in, sum = open()
		tarntest.Expect(t, sum, 40)
		put(t, e, in, map[string]int{"b": 5})
		tarntest.Expect(t, sum, 90)
		ran.Expect(t, "filter b", "map b")

		tarntest.Update(t, e, func(tx *tarn.Tx) { in.Delete(tx, "a") })
		tarntest.Expect(t, sum, 80)
		ran.Expect(t)
	})
}

func TestAFunctionThatReadsAnotherCollectionIsAJoin(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		var ran tarntest.Log
		e := s.Open()
		orders, prices := tarn.NewCollection[string](e, "orders"), tarn.NewCollection[int](e, "prices")
		costs := collection.Map(e, "costs", orders, func(tx *tarn.Tx, key, product string) (int, error) {
			ran.Add(key)
			return prices.At(product).Get(tx), nil
		})
		put(t, e, orders, map[string]string{"1": "tea", "2": "jam", "3": "tea"})
		put(t, e, prices, map[string]int{"tea": 3, "jam": 5})
		expectList(t, e, costs.All, "1=3", "2=5", "3=3")
		ran.Take()
		put(t, e, prices, map[string]int{"tea": 4})
		expectList(t, e, costs.All, "1=4", "2=5", "3=4")
		ran.Expect(t, "1", "3")
	}, tarntest.Memory, tarntest.Fake)
}

func TestReduceKeepsTheOrderOfAwkwardKeys(t *testing.T) {
	room := storage.MaxAddressBytes - len("in/")
	shapes := map[string]func(i int) string{
		"every byte":         func(i int) string { return string([]byte{byte(i)}) },
		"each in the next":   func(i int) string { return strings.Repeat("\x00", i) },
		"a comb":             func(i int) string { return strings.Repeat("\xff", i) + "/" },
		"a long stem":        func(i int) string { return fmt.Sprintf("%01000d", i) },
		"longest, by head":   func(i int) string { return fmt.Sprintf("%-*d", room, i) },
		"longest, by tail":   func(i int) string { return fmt.Sprintf("%*d", room, i) },
		"around the longest": func(i int) string { return fmt.Sprintf("%*d", room-i%20, i) },
	}
	for name, key := range shapes {
		t.Run(name, func(t *testing.T) {
			tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
				e := s.Open()
				in := tarn.NewCollection[string](e, "in")
				text := collection.Reduce(e, "text", in, "", concat)
				members := map[string]string{}
				for i := range 256 {
					members[key(i)] = fmt.Sprint(i, ",")
				}
				put(t, e, in, members)
				for keys := slices.Sorted(maps.Keys(members)); len(keys) > 0; keys = keys[64:] {
					var want strings.Builder
					for _, key := range keys {
						want.WriteString(members[key])
					}
					tarntest.Expect(t, text, want.String())
					tarntest.Update(t, e, func(tx *tarn.Tx) {
						for _, key := range keys[:64] {
							in.Delete(tx, key)
						}
					})
				}
				tarntest.Expect(t, text, "")
			}, tarntest.Fake)
		})
	}
}

func TestCombineMayChangeItsArguments(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		e := s.Open(tarn.WithIdempotencyCheck())
		in := tarn.NewCollection[map[string]int](e, "in")
		merged := collection.Reduce(e, "merged", in, map[string]int{}, func(a, b map[string]int) map[string]int {
			for key, n := range b {
				a[key] += n
			}
			return a
		})
		for i := range 50 {
			put(t, e, in, map[string]map[string]int{fmt.Sprint(i): {"n": 1}})
			tarntest.Expect(t, merged, map[string]int{"n": i + 1})
		}
		tarntest.Must(t, errors.Join(s.Reported()...))
	}, tarntest.Memory)
}

func TestOptionsApplyToTheResultAndAVersionToItsPartsToo(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		combines := 0
		open := func(version string, combine func(a, b int) int) (*tarn.Engine, tarn.Collection[int], tarn.Computed[int]) {
			e := s.Open(tarn.WithVersion(fmt.Sprint("build ", combines)))
			in := tarn.NewCollection[int](e, "in")
			return e, in, collection.Reduce(e, "out", in, 0, func(a, b int) int { combines++; return combine(a, b) },
				tarn.Version(version), tarn.Eager(), tarn.Equal(func(a, b int) bool { return a/10 == b/10 }))
		}
		e, in, out := open("sum", add)
		put(t, e, in, map[string]int{"a": 10, "b": 20, "c": 30})
		if combines != 2 {
			t.Fatalf("%d combines before any read, want 2", combines)
		}
		put(t, e, in, map[string]int{"a": 11})
		tarntest.Expect(t, out, 60)

		before := combines
		_, _, out = open("sum", add)
		if tarntest.Expect(t, out, 60); combines != before {
			t.Fatalf("%d combines in another build, want none", combines-before)
		}
		_, _, out = open("max", func(a, b int) int { return max(a, b) })
		tarntest.Expect(t, out, 30)
	}, tarntest.Fake)
}

func TestAFailedMemberFailsAllThatRestsOnItUntilItRecovers(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		e := s.Open()
		in := tarn.NewCollection[int](e, "in")
		checked := collection.Map(e, "checked", in, func(_ *tarn.Tx, _ string, v int) (int, error) {
			if v < 0 {
				return 0, errNegative
			}
			return v, nil
		})
		groups := collection.GroupBy(e, "groups", checked, parity)
		results := []tarn.Computed[int]{
			collection.Reduce(e, "sum", checked, 0, add),
			collection.Reduce(e, "grouped", groups.Collection, 0, add),
		}
		put(t, e, in, map[string]int{"a": 1, "b": 2})
		for _, r := range results {
			tarntest.Expect(t, r, 3)
		}
		put(t, e, in, map[string]int{"b": -2, "c": 4})
		for _, r := range results {
			tarntest.ExpectFailure(t, r, errNegative)
		}
		tarntest.ExpectFailure(t, groups.At(collection.JoinKey("even", "c")), errNegative)
		tarntest.Update(t, e, func(tx *tarn.Tx) { in.Delete(tx, "b") })
		for _, r := range results {
			tarntest.Expect(t, r, 5)
		}
	}, tarntest.Memory, tarntest.Fake)
}

func TestOperatorsWorkInAPiece(t *testing.T) {
	type basket struct {
		lines tarn.Collection[int]
		count tarn.Computed[int]
	}
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		open := func(id string) (*tarn.Engine, basket) {
			e := s.Open()
			b, err := tarn.Define(e, "basket", func(p *tarn.Piece, _ struct{}) basket {
				lines := tarn.NewCollection[int](p, "lines")
				return basket{lines, collection.Count(p, "count", collection.GroupBy(p, "groups", lines, parity).Collection)}
			}).Start(t.Context(), id, struct{}{})
			tarntest.Must(t, err)
			return e, b
		}
		e, b := open("1")
		put(t, e, b.lines, map[string]int{"a": 1, "b": 2})
		tarntest.Expect(t, b.count, 2)
		_, b = open("2")
		tarntest.Expect(t, b.count, 0)
		e, b = open("1")
		put(t, e, b.lines, map[string]int{"c": 3})
		tarntest.Expect(t, b.count, 3)
	}, tarntest.Fake)
}

func TestSlowMembersAreWorkedOnAtOnce(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		e := s.Open()
		in := tarn.NewCollection[int](e, "in")
		slow := task.Map(task.NewPool(e, 20), "slow", in, func(_ context.Context, _ string, v int) (int, error) {
			time.Sleep(time.Second)
			return v, nil
		})
		sum := collection.Reduce(e, "sum", slow, 0, add)
		members := map[string]int{}
		for i := range 200 {
			members[fmt.Sprint(i)] = 1
		}
		put(t, e, in, members)
		start := time.Now()
		if tarntest.Expect(t, sum, 200); time.Since(start) != 10*time.Second {
			t.Errorf("took %v, want 10s", time.Since(start))
		}
		groups := collection.GroupBy(e, "groups", slow, parity)
		put(t, e, in, map[string]int{"7": 2})
		expectList(t, e, group(groups, "even"), "7=2")
		tarntest.Expect(t, sum, 201)
	}, tarntest.Memory, tarntest.Fake)
}
