package main

import (
	"strconv"

	"github.com/tarn-go/tarn"
)

// A graph is a shape as tarn has built it.
type graph struct {
	side  side
	nodes []*tarn.Node
}

type record struct {
	N     int
	Name  string
	Price float64
}

func (b *bench) build(db *tarn.Engine, s *shape) *graph {
	if s.Records {
		return buildOf(b, db, s, recordFunction,
			func(n int) record { return record{n, "item", 9.5} }, func(r record) int { return r.N })
	}
	same := func(n int) int { return n }
	return buildOf(b, db, s, intFunction, same, same)
}

func buildOf[T any](
	b *bench, db *tarn.Engine, s *shape,
	function func(op, tarn.Ref[T], tarn.Ref[T], tarn.Ref[T]) func(*tarn.Tx) (T, error), wrap func(int) T, unwrap func(T) int,
) *graph {
	g := new(graph)
	var cells []tarn.Cell[T]
	var all []tarn.Ref[T]
	for i := range s.Sources {
		cells = append(cells, tarn.NewCell[T](db, "s"+strconv.Itoa(i)))
		all = append(all, cells[i].Ref)
	}
	b.fill(db, s.Sources, func(tx *tarn.Tx, i int) { cells[i].Set(tx, wrap(0)) })
	for i, n := range s.Nodes {
		c := tarn.Compute(db, "n"+strconv.Itoa(i), function(n.Op, all[n.A], all[n.B], all[n.C]))
		all, g.nodes = append(all, c.Ref), append(g.nodes, c.Node)
	}
	seen := make([]T, len(s.Watched))
	for i, w := range s.Watched {
		r := all[w]
		g.nodes = append(g.nodes, tarn.Effect(db, "e"+strconv.Itoa(i), func(tx *tarn.Tx) error {
			seen[i] = r.Get(tx)
			return nil
		}))
	}
	g.side = s.checked("tarn", timed(func(step int) {
		check(db.Update(b.ctx, func(tx *tarn.Tx) error {
			for i := range s.Writes {
				cells[s.source(step, i)].Set(tx, wrap(step))
			}
			return nil
		}))
	}), func() (total int) {
		for _, v := range seen {
			total += unwrap(v)
		}
		return total
	})
	return g
}

// fill calls write for 0 to n, in transactions of a fair size.
func (b *bench) fill(db *tarn.Engine, n int, write func(*tarn.Tx, int)) {
	const size = 10_000
	for from := 0; from < n; from += size {
		check(db.Update(b.ctx, func(tx *tarn.Tx) error {
			for i := from; i < min(from+size, n); i++ {
				write(tx, i)
			}
			return nil
		}))
	}
}

func intFunction(o op, a, b, c tarn.Ref[int]) func(*tarn.Tx) (int, error) {
	switch o {
	case next:
		return func(tx *tarn.Tx) (int, error) { return a.Get(tx) + 1, nil }
	case sum:
		return func(tx *tarn.Tx) (int, error) { return a.Get(tx) + b.Get(tx), nil }
	case pick:
		return func(tx *tarn.Tx) (int, error) {
			if a.Get(tx)%2 == 0 {
				return b.Get(tx), nil
			}
			return c.Get(tx), nil
		}
	}
	return func(tx *tarn.Tx) (int, error) {
		if a.Get(tx) < 0 {
			return -1, nil
		}
		return 1, nil
	}
}

// recordFunction is for chains only.
func recordFunction(_ op, a, _, _ tarn.Ref[record]) func(*tarn.Tx) (record, error) {
	return func(tx *tarn.Tx) (record, error) {
		r := a.Get(tx)
		r.N++
		return r, nil
	}
}
