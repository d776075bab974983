package collection_test

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/kit/task"
)

// An operator defines "out" over a collection, and returns how to read it as text.
type operator func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string

func shown(c tarn.Computed[int]) func(*tarn.Tx) string {
	return func(tx *tarn.Tx) string { return strconv.Itoa(c.Get(tx)) }
}

func listed(c tarn.Collection[int]) func(*tarn.Tx) string {
	return func(tx *tarn.Tx) string { return fmt.Sprint(maps.Collect(c.All(tx))) }
}

func reduceFrom(identity int) operator {
	return func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return shown(collection.Reduce(o, "out", in, identity, add, opts...))
	}
}

var operators = map[string]operator{
	"Reduce": reduceFrom(0),
	"Count": func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return shown(collection.Count(o, "out", in, opts...))
	},
	"Map": func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return listed(collection.Map(o, "out", in, func(_ *tarn.Tx, _ string, v int) (int, error) { return -v, nil }, opts...))
	},
	"Filter": func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return listed(collection.Filter(o, "out", in, func(_ *tarn.Tx, _ string, v int) (bool, error) { return v%2 == 0, nil }, opts...))
	},
	"task.Map": func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return listed(task.Map(o, "out", in, func(_ context.Context, _ string, v int) (int, error) { return v * v, nil }, opts...))
	},
	"GroupBy": func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return listed(collection.GroupBy(o, "out", in, func(_ *tarn.Tx, _ string, v int) (string, error) { return strconv.Itoa(v % 3), nil }, opts...).Collection)
	},
	"FlatMap": func(o tarn.Owner, in tarn.Collection[int], opts ...tarn.NodeOption) func(*tarn.Tx) string {
		return listed(collection.FlatMap(o, "out", in, func(_ *tarn.Tx, _ string, v int) ([]int, error) { return []int{v, v + 1}, nil }, opts...))
	},
}

// A use is an operator over the collection with the given id.
type use struct {
	operator
	input string
}

// read returns what a stored reader of u gives in e, having stored the inputs.
func (u use) read(t *testing.T, e *tarn.Engine, opts ...tarn.NodeOption) string {
	t.Helper()
	tarntest.Update(t, e, func(tx *tarn.Tx) {
		for id, n := range map[string]int{"few": 30, "more": 70} {
			for i := range n {
				tarn.NewCollection[int](e, id).Put(tx, strconv.Itoa(i), n+i)
			}
		}
	})
	show := u.operator(e, tarn.NewCollection[int](e, u.input), opts...)
	got, err := tarn.Compute(e, "reader", func(tx *tarn.Tx) (string, error) { return show(tx), nil }).Load(t.Context())
	tarntest.Must(t, err)
	return got
}

// expectAsNew restarts with a, b and a again, and expects of each what a new store gives.
func expectAsNew(t *testing.T, a, b use, engine []tarn.Option, opts ...tarn.NodeOption) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		for i, u := range []use{a, b, a} {
			fresh, err := tarn.OpenMemory()
			tarntest.Must(t, err)
			want := u.read(t, fresh)
			tarntest.Must(t, fresh.Close())
			if got := u.read(t, s.Open(engine...), opts...); got != want {
				t.Fatalf("start %d gives %q, want %q", i, got, want)
			}
		}
	}, tarntest.Fake)
}

// underEachVersion is expectAsNew for each place that a fingerprint can come from.
func underEachVersion(t *testing.T, a, b use) {
	t.Run("build", func(t *testing.T) { expectAsNew(t, a, b, nil) })
	t.Run("engine", func(t *testing.T) { expectAsNew(t, a, b, []tarn.Option{tarn.WithVersion("1")}) })
	t.Run("node", func(t *testing.T) { expectAsNew(t, a, b, nil, tarn.Version("1")) })
	t.Run("inherited", func(t *testing.T) { expectAsNew(t, a, b, nil, tarn.Inherit(tarn.Version("1"))) })
}

func TestAnOperatorOverAnotherInputGivesItsResult(t *testing.T) {
	for name, op := range operators {
		t.Run(name, func(t *testing.T) { underEachVersion(t, use{op, "few"}, use{op, "more"}) })
	}
}

func TestAnotherIdentityIsTheResultOfNoMembers(t *testing.T) {
	underEachVersion(t, use{reduceFrom(0), "none"}, use{reduceFrom(5), "none"})
}

func TestCountAndReduceUnderOneIDGiveTheirOwnResults(t *testing.T) {
	underEachVersion(t, use{operators["Count"], "few"}, use{operators["Reduce"], "few"})
}

func TestAnotherOperatorUnderOneIDGivesItsOwnResult(t *testing.T) {
	for _, pair := range [][2]string{{"Map", "Filter"}, {"Map", "task.Map"}, {"Filter", "task.Map"}, {"GroupBy", "FlatMap"}, {"Count", "GroupBy"}, {"Count", "Map"}} {
		t.Run(pair[0]+" "+pair[1], func(t *testing.T) {
			expectAsNew(t, use{operators[pair[0]], "few"}, use{operators[pair[1]], "few"}, nil)
		})
	}
}

func TestAnotherIdentityCombinesNothingAgain(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		var ran tarntest.Log
		for identity, want := range [][]string{{"1 2"}, nil} {
			e := s.Open()
			in := tarn.NewCollection[int](e, "in")
			put(t, e, in, map[string]int{"a": 1, "b": 2})
			tarntest.Expect(t, collection.Reduce(e, "sum", in, identity, func(a, b int) int { ran.Add(a, b); return a + b }), 3)
			ran.Expect(t, want...)
		}
	}, tarntest.Fake)
}

func TestAReaderOfTheCountsOfManyPiecesBuildsOneAfterARestart(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		const pieces = 40
		built := 0
		open := func() tarn.Computed[int] {
			e := s.Open()
			list := tarn.Define(e, "list", func(p *tarn.Piece, _ int) tarn.Computed[int] {
				built++
				return collection.Count(p, "n", tarn.NewCollection[int](p, "items"))
			})
			if built == 0 {
				tarntest.Update(t, e, func(tx *tarn.Tx) {
					for i := range pieces {
						list.Spawn(tx, strconv.Itoa(i), 0)
					}
				})
			}
			return tarn.Compute(e, "lists", func(tx *tarn.Tx) (total int, _ error) {
				for i := range pieces {
					n, _ := list.Lookup(tx, strconv.Itoa(i))
					total += 1 + n.Get(tx)
				}
				return total, nil
			})
		}
		tarntest.Expect(t, open(), pieces)
		before := built
		if tarntest.Expect(t, open(), pieces); built-before != 1 {
			t.Fatalf("%d pieces were built, want 1", built-before)
		}
	}, tarntest.Fake)
}
