package introspection_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
)

func graphOf(t *testing.T, in *introspection.Inspector, q introspection.GraphQuery) (g introspection.Graph, edges []string) {
	t.Helper()
	g, err := in.Graph(t.Context(), q)
	tarntest.Must(t, err)
	for _, e := range g.Edges {
		edges = append(edges, e.From+" > "+e.To)
	}
	return g, edges
}

func TestAGraphFollowsTheData(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db, log := s.Open(), new(tarntest.Log)
		items, side := tarn.NewCollection[int](db, "items"), tarn.NewCell[int](db, "side")
		tarntest.Update(t, db, func(tx *tarn.Tx) { items.Put(tx, "a", 1) })
		count := tarn.Compute(db, "count", func(tx *tarn.Tx) (int, error) {
			side.Set(tx, 1)
			return len(slices.Collect(items.Keys(tx))), nil
		}, tarn.Writes(side))
		tarntest.Expect(t, sum(db, log, "top", sum(db, log, "middle", count.Ref).Ref, side.Ref), 2)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			_, edges := graphOf(t, in, introspection.GraphQuery{})
			expectLines(t, edges, "count > middle", "count > side", "items/* > count", "items/a > items/*", "middle > top", "side > top")
			_, edges = graphOf(t, in, introspection.GraphQuery{Around: "top", Depth: 1})
			expectLines(t, edges, "middle > top", "side > top")
			_, edges = graphOf(t, in, introspection.GraphQuery{Around: "items/a", Depth: 1})
			expectLines(t, edges, "items/* > count", "items/a > items/*")
		})
	})
}

func TestABigGraphOpensOnAnOverview(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		defineOrders(t, db, 100)
		tarntest.Set(t, tarn.At[int](db, tarn.Address{Scope: "order/7", ID: "fee"}), 5)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			g, edges := graphOf(t, in, introspection.GraphQuery{})
			expectLines(t, edges, "order/*@due > total", "order/*@fee > order/*@due", "rate > order/*@due")
			expectJSON(t, g.Vertices[0], `{"id":"order/*@due","kind":"group","status":"stale","members":100,"statuses":{"clean":99,"stale":1}}`)

			g, edges = graphOf(t, in, introspection.GraphQuery{Expand: []string{"order/*@due"}})
			expectLines(t, []string{fmt.Sprint(len(g.Vertices), g.Vertices[0].Members, slices.Contains(edges, "order/7@due > total"))}, "13 91 true")

			g, _ = graphOf(t, in, introspection.GraphQuery{Around: "rate", Limit: 10})
			expectLines(t, []string{fmt.Sprint(len(g.Vertices), g.Truncated)}, "10 true")
		})
	})
}
