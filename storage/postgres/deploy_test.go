package postgres_test

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/kit/collection"
)

// A build is one version of a program, whose result is a multiple of the cell "in/x".
type build struct {
	db     *tarn.Engine
	factor int
	result tarn.Ref[int]
	runs   atomic.Int64
}

func (b *build) input() tarn.Cell[int] { return tarn.NewCell[int](b.db, "in/x") }

func (b *build) version() tarn.NodeOption { return tarn.Version(fmt.Sprint(b.factor)) }

func (b *build) scale(tx *tarn.Tx) (int, error) {
	b.runs.Add(1)
	return b.factor * b.input().Get(tx), nil
}

// scaleInto is scale for a node whose result goes to a cell.
func (b *build) scaleInto(declare func(...tarn.Addressed) tarn.NodeOption) tarn.Ref[int] {
	out := tarn.NewCell[int](b.db, "out")
	tarn.Compute(b.db, "scaled", func(tx *tarn.Tx) (bool, error) {
		n, err := b.scale(tx)
		out.Set(tx, n)
		return true, err
	}, b.version(), declare(out))
	return out.Ref
}

// designs are the ways in which a node can come by a result.
var designs = map[string]func(*build) tarn.Ref[int]{
	"computation": func(b *build) tarn.Ref[int] { return tarn.Compute(b.db, "scaled", b.scale, b.version()).Ref },
	"side-write":  func(b *build) tarn.Ref[int] { return b.scaleInto(tarn.Writes) },
	"unchanged reader": func(b *build) tarn.Ref[int] {
		return tarn.Compute(b.db, "reader", tarn.Compute(b.db, "scaled", b.scale, b.version()).Try, tarn.Version("same")).Ref
	},
	"family": func(b *build) tarn.Ref[int] {
		return tarn.NewFamily(b.db, "scaled", func(tx *tarn.Tx, _ string) (int, error) { return b.scale(tx) }, b.version()).At("x")
	},
	"derived collection": func(b *build) tarn.Ref[int] {
		return tarn.Derive(b.db, "scaled", tarn.NewCollection[int](b.db, "in"), func(tx *tarn.Tx, _ string, _ int) (int, bool, error) {
			n, err := b.scale(tx)
			return n, true, err
		}, b.version()).At("x")
	},
	"child": func(b *build) tarn.Ref[int] {
		return tarn.Compute(b.db, "parent", func(tx *tarn.Tx) (int, error) {
			return tarn.Compute(tx, "scaled", b.scale).Try(tx)
		}, b.version()).Ref
	},
	"piece": func(b *build) tarn.Ref[int] {
		pattern := tarn.Define(b.db, "scaler", func(p *tarn.Piece, _ int) tarn.Ref[int] {
			return tarn.Compute(p, "scaled", b.scale).Ref
		}, b.version())
		return tarn.Compute(b.db, "parent", func(tx *tarn.Tx) (int, error) { return pattern.Spawn(tx, "p", 0).Try(tx) }, b.version()).Ref
	},
	"maintained": func(b *build) tarn.Ref[int] { return b.scaleInto(tarn.Maintains) },
	"arguments": func(b *build) tarn.Ref[int] {
		pattern := tarn.Define(b.db, "scaler", func(p *tarn.Piece, n int) tarn.Ref[int] {
			return tarn.Compute(p, "scaled", func(*tarn.Tx) (int, error) { return n, nil }).Ref
		}, tarn.Version("same"))
		return tarn.Compute(b.db, "parent", func(tx *tarn.Tx) (int, error) {
			n, _ := b.scale(tx)
			return pattern.Spawn(tx, "p", n).Try(tx)
		}, b.version()).Ref
	},
	"index": func(b *build) tarn.Ref[int] {
		ones := collection.FlatMap(b.db, "ones", tarn.NewCollection[int](b.db, "in"), func(tx *tarn.Tx, _ string, _ int) ([]int, error) {
			n, err := b.scale(tx)
			return make([]int, n), err
		}, b.version())
		return collection.Count(b.db, "count", ones, b.version()).Ref
	},
}

// deploy starts a build, which is never to be served another's result.
func deploy(t *testing.T, url string, factor int, design func(*build) tarn.Ref[int]) *build {
	b := &build{db: engine(t, url), factor: factor}
	b.result = design(b)
	tarn.Effect(b.db, "check", func(tx *tarn.Tx) error {
		if got, want := b.result.Get(tx), factor*b.input().Get(tx); got != want {
			t.Errorf("version %d was served %d, want %d", factor, got, want)
		}
		return nil
	}, tarn.NoAutoDebounce())
	return b
}

// exchange has each build store its results, and hear of those of the others.
func exchange(t *testing.T, rounds int, builds []*build) {
	for range rounds {
		for _, b := range builds {
			must(t, add(t.Context(), b.db, tarn.NewCell[int](b.db, "beat")))
			must(t, b.db.Sync(t.Context()))
		}
	}
}

func TestTwoVersionsOfANodeRunSideBySide(t *testing.T) {
	for name, design := range designs {
		t.Run(name, func(t *testing.T) {
			url := pgtest.URL(t)
			builds := []*build{deploy(t, url, 10, design)}
			for x, factor := range slow.Sized([]int{100, 10}, []int{100, 10, 100}) {
				must(t, builds[x].input().Store(t.Context(), x+1))
				exchange(t, 2, builds)
				builds = append(builds, deploy(t, url, factor, design))
				for _, b := range builds {
					reaches(t, b.result, b.factor*(x+1))
				}
			}
			work := func() string {
				exchange(t, 3, builds)
				var runs, writes int64
				for _, b := range builds {
					runs += b.runs.Load()
				}
				must(t, connect(t, url).QueryRow(t.Context(), `select count(*) from tarn_log where position('beat' in key) = 0`).Scan(&writes))
				return fmt.Sprint(runs, " runs and ", writes, " writes")
			}
			settled := work()
			equal(t, "work without a change", work(), settled)
		})
	}
}
