package introspection_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/storage"
)

// A mesh is a random graph with branches, ranges, and results that often do not
// change. The same seed gives the same one.
type mesh struct {
	cells []tarn.Cell[int]
	items tarn.Collection[int]
	nodes []tarn.Computed[int]
}

const meshCells = 5

func newMesh(db *tarn.Engine, seed uint64, log *tarntest.Log) *mesh {
	r, m := rand.New(rand.NewPCG(seed, 0)), &mesh{items: tarn.NewCollection[int](db, "items")}
	var refs []tarn.Ref[int]
	for i := range meshCells {
		m.cells = append(m.cells, tarn.NewCell[int](db, fmt.Sprint("c", i)))
		refs = append(refs, m.cells[i].Ref)
	}
	for i := range 15 {
		id, ranges := fmt.Sprintf("n%02d", i), r.IntN(5) == 0
		test, even, odd := refs[r.IntN(len(refs))], refs[r.IntN(len(refs))], refs[r.IntN(len(refs))]
		m.nodes = append(m.nodes, tarn.Compute(db, id, func(tx *tarn.Tx) (n int, _ error) {
			log.Add(id)
			if ranges {
				for _, v := range m.items.Range(tx, "1", "3") {
					n += v
				}
			}
			if test.Get(tx)%2 == 0 {
				return (n + even.Get(tx) + 1) % 3, nil
			}
			return (n + odd.Get(tx)) % 3, nil
		}))
		refs = append(refs, m.nodes[i].Ref)
	}
	return m
}

// writeMesh sets a source of a mesh to a value that it has not had.
func writeMesh(t *testing.T, db *tarn.Engine, r *rand.Rand) {
	tarntest.Update(t, db, func(tx *tarn.Tx) {
		if r.IntN(3) == 0 {
			tarn.NewCollection[int](db, "items").Put(tx, fmt.Sprint(r.IntN(4)), r.IntN(1<<40))
		} else {
			tarn.NewCell[int](db, fmt.Sprint("c", r.IntN(meshCells))).Set(tx, r.IntN(1<<40))
		}
	})
}

func (m *mesh) loadAll(t *testing.T) {
	for _, n := range m.nodes {
		_, err := n.Load(t.Context())
		tarntest.Must(t, err)
	}
}

func statusesOf(t *testing.T, in *introspection.Inspector) map[string]introspection.Status {
	statuses := make(map[string]introspection.Status)
	for n, err := range in.Nodes(t.Context(), introspection.NodeQuery{}) {
		tarntest.Must(t, err)
		statuses[n.ID] = n.Status
	}
	return statuses
}

func TestStatusesForetellWhatRuns(t *testing.T) {
	onStores(t, func(t *testing.T, s *tarntest.Store) {
		const seed = 7
		r, log, seen := rand.New(rand.NewPCG(seed, 1)), new(tarntest.Log), make(map[string]bool)
		db := s.Open()
		m := newMesh(db, seed, log)
		for round := range 120 {
			m.loadAll(t)
			if log.Take(); r.IntN(2) == 0 {
				db = s.Open() // the writer does not know the graph, as under inspect set
			}
			for range 1 + r.IntN(2) {
				writeMesh(t, db, r)
			}
			statuses := statusesOf(t, introspection.New(db))
			if r.IntN(2) == 0 {
				closed(t, s, func(in *introspection.Inspector) { statuses = statusesOf(t, in) })
			}
			db = s.Open()
			m = newMesh(db, seed, log)
			if restarted := statusesOf(t, introspection.New(db)); !maps.Equal(restarted, statuses) || len(statuses) != len(m.nodes) {
				t.Fatalf("round %d: before the restart %v, and after it %v", round, statuses, restarted)
			}
			m.loadAll(t)
			ran := log.Take()
			for id, status := range statuses {
				seen[fmt.Sprint(status, " ran: ", slices.Contains(ran, id))] = true
			}
		}
		expectLines(t, slices.Sorted(maps.Keys(seen)), "clean ran: false", "stale ran: true", "suspect ran: false", "suspect ran: true")
	})
}

func TestALongListingProvesEveryStatus(t *testing.T) {
	const members = 6000 // more than one query's look-ups would cover
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		items := tarn.NewCollection[int](db, "items")
		copies := tarn.NewFamily(db, "copies", func(tx *tarn.Tx, key string) (int, error) { return items.At(key).Get(tx), nil })
		tarntest.Update(t, db, func(tx *tarn.Tx) {
			for i := range members {
				copies.At(fmt.Sprint(i)).Get(tx)
			}
		})
		tarntest.Set(t, tarn.NewCell[int](s.Open(), "items/999"), 1)

		closed(t, s, func(in *introspection.Inspector) {
			expectNodes(t, in, introspection.NodeQuery{Status: introspection.StatusStale}, "copies/999 stale")
			summary, err := in.Summary(t.Context(), true)
			tarntest.Must(t, err)
			expectJSON(t, summary.Statuses, `{"clean":5999,"stale":1}`)
		})
	}, shared)
}

func TestADamagedRecordIsShownAsSuch(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		n := tarn.NewCell[int](db, "n")
		tarntest.Set(t, n, 1)
		tarntest.Expect(t, sum(db, new(tarntest.Log), "copy", n.Ref), 1)
		store := tarntest.AsKV(s.Authority())
		tarntest.Must(t, store.Apply([]storage.Write{{Key: record.KeyOf(n.Address()).Own(record.TypeDocument), Value: []byte("rubbish")}}))
		tarntest.Must(t, store.Close())

		closed(t, s, func(in *introspection.Inspector) {
			expectWhy(t, in, "n", "n [damaged] its record is damaged")
			d, err := in.Get(t.Context(), "n")
			tarntest.Must(t, err)
			expectJSON(t, d, `{"address":"n","kind":"source","status":"damaged"}`)
		})
	}, tarntest.Fake)
}
