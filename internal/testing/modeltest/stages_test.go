package modeltest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/kit/task"
)

// A works is the stages of a pipeline on one engine.
type works struct {
	db       *tarn.Engine
	stages   []stage
	handles  map[int]tarn.Collection[int] // of those that lie in another scope
	patterns map[int]tarn.Pattern[int, bool]
}

func (w *works) rows(i int) tarn.Collection[int] {
	if c, ok := w.handles[i]; ok {
		return c
	}
	if i < 0 {
		return tarn.NewCollection[int](w.db, "items")
	}
	return tarn.NewCollection[int](w.db, stageName(i))
}

func (w *works) number(i int) tarn.Cell[int] {
	if i < 0 {
		return tarn.NewCell[int](w.db, fmt.Sprint("cell", -1-i))
	}
	return tarn.NewCell[int](w.db, stageName(i))
}

func (w *works) link(role int) tarn.Cell[int] {
	return tarn.NewCell[int](w.db, fmt.Sprint("link", role))
}

func (w *works) role(i, role int) tarn.Ref[int] {
	return tarn.NewCollection[int](w.db, stageName(i)+".roles").At(strconv.Itoa(role))
}

// findHandles gets at collections in other scopes by their addresses, as a stored link does.
func (w *works) findHandles() error {
	return w.db.Update(ctx, func(tx *tarn.Tx) error {
		for i, s := range w.stages {
			if scope, ok := map[stageKind]string{nested: "~" + stageName(i) + ".parent", pieced: stageName(i) + "/x"}[s.Kind]; ok {
				handle := tarn.NewCell[tarn.Collection[int]](w.db, "handle")
				handle.Link(tx, tarn.Address{Scope: scope, ID: "rows"})
				w.handles[i] = handle.Get(tx)
				handle.Delete(tx)
			}
		}
		return nil
	})
}

func (w *works) write(tx *tarn.Tx, writes []write) {
	for _, x := range writes {
		switch {
		case x.Op == "cell":
			w.number(-1-x.N).Set(tx, x.V)
		case x.Op == "link":
			w.link(x.N).Set(tx, x.V)
		case x.V < 0:
			w.rows(-1).Delete(tx, key(x.N))
		default:
			w.rows(-1).Put(tx, key(x.N), x.V)
		}
	}
}

func (w *works) read(tx *tarn.Tx, i int) yield {
	if w.stages[i].givesRows() {
		return yield{rows: maps.Collect(w.rows(i).All(tx))}
	}
	return yield{number: w.number(i).Get(tx)}
}

type quota struct{ over int }

func (*quota) Error() string { return "over the quota" }

func add(a, b int) int { return a + b }

// shifted defines the rows of in, plus what by returns.
func shifted(o tarn.Owner, id string, in tarn.Collection[int], by func(*tarn.Tx) int, opts ...tarn.NodeOption) tarn.Collection[int] {
	return collection.Map(o, id, in, func(tx *tarn.Tx, _ string, v int) (int, error) { return (v + by(tx)) % values, nil }, opts...)
}

func slowly(ctx context.Context, v int) (int, error) {
	select {
	case <-time.After(time.Duration(1+v%3) * time.Millisecond):
	case <-ctx.Done():
	}
	return v, ctx.Err()
}

func (w *works) define(i, version int) {
	s, db, id, named := w.stages[i], w.db, stageName(i), tarn.Version(strconv.Itoa(version))
	in, by := w.rows(s.Rows), w.number(s.Number)
	n := func(tx *tarn.Tx) int { return by.Get(tx) + version }
	sum := func(tx *tarn.Tx) (int, error) { return total(maps.Collect(in.All(tx))) + n(tx), nil }
	switch s.Kind {
	case mapped:
		shifted(db, id, in, n, named)
	case filtered:
		collection.Filter(db, id, in, func(tx *tarn.Tx, _ string, v int) (bool, error) { return odd(v + n(tx)), nil }, named)
	case grouped:
		collection.GroupBy(db, id, in, func(tx *tarn.Tx, _ string, v int) (string, error) { return fmt.Sprint((v + n(tx)) % 3), nil }, named)
	case flattened:
		collection.FlatMap(db, id, in, func(tx *tarn.Tx, _ string, v int) ([]int, error) { return []int{1, 2}[:(v+n(tx))%3], nil }, named)
	case tasked:
		task.Map(db, id, in, func(ctx context.Context, _ string, v int) (int, error) { return slowly(ctx, (v+1+version)%values) }, named)
	case maintained:
		slow, out := task.Async(db, id+".slow", func(tx *tarn.Tx) (int, error) { return n(tx), nil }, slowly, named), w.rows(i)
		tarn.Compute(db, id+".writer", func(tx *tarn.Tx) (bool, error) {
			for k := range out.Keys(tx) {
				out.Delete(tx, k)
			}
			for k, v := range in.All(tx) {
				out.Put(tx, k, (v+slow.Get(tx))%values)
			}
			return true, nil
		}, tarn.Maintains(out), named)
	case nested:
		tarn.Compute(db, id+".parent", func(tx *tarn.Tx) (bool, error) {
			if by := n(tx); odd(by) {
				shifted(tx, "rows", in, func(*tarn.Tx) int { return by })
			}
			return true, nil
		}, named)
	case pieced:
		w.patterns[i] = tarn.Define(db, id, func(p *tarn.Piece, arg int) bool {
			shifted(p, "rows", in, func(*tarn.Tx) int { return arg + version })
			return true
		}, named)
	case reduced:
		collection.Reduce(db, id, in, 0, add, named)
	case counted:
		collection.Count(db, id, in, named)
	case looped:
		tarn.Compute(db, id, sum, named)
	case handed:
		tarn.Compute(db, id, func(tx *tarn.Tx) (tarn.Ref[int], error) {
			by := n(tx)
			rows := collection.Map(tx, "rows", in, func(_ *tarn.Tx, _ string, v int) (int, error) { return v + by, nil })
			return collection.Reduce(tx, "sum", rows, 0, add).Ref, nil
		}, named)
	case metering:
		check := tarn.NewFamily(db, id+".check", func(tx *tarn.Tx, _ string) (int, error) {
			if over, _ := sum(tx); over > 0 {
				return 0, &quota{over}
			}
			return 0, nil
		}, named)
		tarn.Compute(db, id, func(tx *tarn.Tx) (int, error) {
			_, err := check.At("").Try(tx)
			if q, ok := errors.AsType[*quota](err); ok {
				return q.over, nil
			}
			return 0, err
		}, named)
	case solved:
		w.defineRoles(i, n, named)
	}
}

// defineRoles defines a recursion in which odd roles are reached through nodes that have
// no Fixpoint, and in which a role looks at its seed only if nothing else gives it that.
func (w *works) defineRoles(i int, n func(*tarn.Tx) int, named tarn.NodeOption) {
	id := stageName(i)
	via := tarn.NewFamily(w.db, id+".via", func(tx *tarn.Tx, name string) (int, error) {
		role := must(strconv.Atoi(name))
		return w.role(i, role).Get(tx) | seed(role, n(tx)), nil
	}, named)
	tarn.NewFamily(w.db, id+".roles", func(tx *tarn.Tx, name string) (mask int, _ error) {
		role := must(strconv.Atoi(name))
		for other := range roles {
			switch {
			case w.link(role).Get(tx)&(1<<other) == 0:
			case odd(other):
				mask |= via.At(strconv.Itoa(other)).Get(tx)
			default:
				mask |= w.role(i, other).Get(tx)
			}
		}
		if mask&(1<<role) == 0 {
			mask |= seed(role, n(tx))
		}
		return mask, nil
	}, tarn.Fixpoint(3*roles), named)
	tarn.Compute(w.db, id, func(tx *tarn.Tx) (sum int, _ error) {
		for role := range roles {
			sum += w.role(i, role).Get(tx)
		}
		return sum, nil
	}, named)
}
