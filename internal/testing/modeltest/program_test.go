package modeltest

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tarn-go/tarn"
)

// A program is a scenario's definitions on one engine.
type program struct {
	*world
	db     *tarn.Engine
	fields tarn.Cell[map[string]int]
	items  tarn.Collection[int]
	odd    tarn.Collection[int]
	copies tarn.Collection[int]
	prefix tarn.Family[int]
	apply  tarn.Stream[[]write, int]
	piece  tarn.Pattern[int, tarn.Stream[int, int]]
	helper tarn.Pattern[int, tarn.Computed[int]]

	nodes   map[int][]*tarn.Node
	effects map[int]*tarn.Node
}

// sources returns a program that defines no nodes.
func sources(w *world, db *tarn.Engine) *program {
	return &program{
		world: w, db: db, nodes: make(map[int][]*tarn.Node), effects: make(map[int]*tarn.Node),
		fields: tarn.NewCell[map[string]int](db, "fields"),
		items:  tarn.NewCollection[int](db, "items"), copies: tarn.NewCollection[int](db, "copies"),
	}
}

func (p *program) cell(kind string, n int) tarn.Cell[int] {
	return tarn.NewCell[int](p.db, kind+strconv.Itoa(n))
}

func (p *program) write(tx *tarn.Tx, writes []write) {
	for _, w := range writes {
		var c tarn.Cell[int]
		switch w.Op {
		case "cell":
			c = p.cell("cell", w.N)
		case "item":
			c = tarn.Field[int](p.items.At(key(w.N)))
		case "field":
			c = tarn.Field[int](p.fields, key(w.N))
		case "map":
			p.fields.Set(tx, map[string]int{key(w.N): max(w.V, 0)})
			continue
		case "link":
			if c = p.cell("link", w.N); w.V >= 0 {
				c.Link(tx, p.ref(linkTarget(w.V)))
				continue
			}
		}
		if w.V < 0 {
			c.Delete(tx)
		} else {
			c.Set(tx, w.V)
		}
	}
}

func (p *program) ref(r read) tarn.Ref[int] {
	switch r.op {
	case "cell", "link":
		return p.cell(r.op, r.n).Ref
	case "field":
		return tarn.Field[int](p.fields, key(r.n)).Ref
	case "item":
		return p.items.At(key(r.n))
	case "member":
		return p.prefix.At(key(r.n))
	case "piece":
		return tarn.At[int](p.db, tarn.Address{Scope: "piece/" + strconv.Itoa(r.n), ID: "out"}).Ref
	}
	switch kind := p.Nodes[r.n].Kind; {
	case r.op == "aside" && kind == sideWriter:
		return p.cell("side", r.n).Ref
	case r.op == "aside" && kind == materializer:
		return p.copies.At(nodeName(r.n))
	}
	return p.cell("n", r.n).Ref
}

// ask answers a read from the engine. Its detail is left to the model.
func (p *program) ask(tx *tarn.Tx, r read) (a answer, err error) {
	switch r.op {
	case "keys":
		a.v = len(p.fields.Keys(tx))
	case "count":
		for range p.items.Keys(tx) {
			a.v++
		}
	case "derived":
		for _, v := range p.odd.All(tx) {
			a.v += v
		}
	case "last":
		for _, v := range p.items.Backward(tx, "", key(r.n)) {
			a.v = v
			break
		}
	case "sum", "first":
		for _, v := range p.items.Range(tx, key(r.n), "") {
			if a.v += v; r.op == "first" {
				break
			}
		}
	default:
		a.v, err = p.ref(r).Try(tx)
		return outcome(a.v, err)
	}
	return a, nil
}

type failure string

func (f failure) Error() string { return string(f) + " fails" }

func outcome(v int, err error) (answer, error) {
	if f, ok := errors.AsType[failure](err); ok {
		return answer{failed: string(f)}, err
	}
	if errors.Is(err, tarn.ErrRemoved) {
		err = nil
	}
	return answer{v: v}, err
}

// run records a run, and gives fn the means to read.
func (p *program) run(tx *tarn.Tx, name string, fn func(ask func(read) answer) (int, string)) (int, error) {
	r := p.began(name)
	var cause error
	v, failed := fn(func(q read) answer {
		a, err := p.ask(tx, q)
		if a.failed != "" {
			cause = err
		} else if err != nil {
			p.errorf("%s reads %v: %v", name, q, err)
		}
		p.saw(r, q, a)
		return a
	})
	r.done, r.result = true, answer{v: v, failed: failed}
	switch failed {
	case "":
		return v, nil
	case name:
		return 0, failure(name)
	}
	return 0, cause
}

func (p *program) defineLibrary() {
	p.odd = tarn.Derive(p.db, "odd", p.items, func(tx *tarn.Tx, k string, v int) (int, bool, error) {
		_, err := p.run(tx, "odd/"+k, func(ask func(read) answer) (int, string) {
			return ask(read{"item", strings.Index(keys, k)}).v, ""
		})
		return v, odd(v), err
	})
	p.prefix = tarn.NewFamily(p.db, "prefix", func(tx *tarn.Tx, k string) (int, error) {
		return p.run(tx, "prefix/"+k, func(ask func(read) answer) (int, string) {
			return prefixSum(strings.Index(keys, k), ask), ""
		})
	})
	p.piece = tarn.Define(p.db, "piece", func(piece *tarn.Piece, arg int) tarn.Stream[int, int] {
		added := tarn.NewCell[int](piece, "added")
		tarn.Compute(piece, "out", func(tx *tarn.Tx) (int, error) {
			p.tally("piece" + piece.ID())
			return (arg + added.Get(tx) + p.cell("cell", 1).Get(tx)) % values, nil
		})
		return tarn.Handle(piece, "add", func(tx *tarn.Tx, v int) (int, error) {
			added.Set(tx, added.Get(tx)+v)
			p.commit()
			return added.Get(tx), nil
		})
	})
	p.helper = tarn.Define(p.db, "helper", func(piece *tarn.Piece, arg int) tarn.Computed[int] {
		return tarn.Compute(piece, "out", func(tx *tarn.Tx) (int, error) { return arg + p.cell("cell", 3).Get(tx), nil })
	})
	handled := tarn.NewCell[int](p.db, "handled")
	count := tarn.Handle(p.db.Space("other"), "count", func(tx *tarn.Tx, by int) (int, error) {
		handled.Set(tx, handled.Get(tx)+by)
		return 0, nil
	})
	p.apply = tarn.Handle(p.db, "apply", func(tx *tarn.Tx, writes []write) (int, error) {
		p.write(tx, writes)
		count.Emit(tx, 1)
		p.commit()
		return len(writes), nil
	})
}

func (p *program) define(i int) {
	spec, name, version := p.Nodes[i], nodeName(i), p.state.versions[i]
	opts := []tarn.NodeOption{tarn.Version(strconv.Itoa(version))}
	switch spec.Gate {
	case "debounce":
		opts = append(opts, tarn.Debounce(100*time.Millisecond))
	case "throttle":
		opts = append(opts, tarn.Throttle(150*time.Millisecond))
	}
	then := func(_ *tarn.Tx, v int) int { return v }
	switch spec.Kind {
	case eager:
		opts = append(opts, tarn.Eager())
	case sideWriter:
		opts = append(opts, tarn.Writes(p.cell("side", i)))
		then = func(tx *tarn.Tx, v int) int { p.cell("side", i).Set(tx, (v+1)%values); return v }
	case materializer:
		opts = append(opts, tarn.Materializes(p.copies.At(name)))
		then = func(tx *tarn.Tx, v int) int { p.copies.Put(tx, name, (v+1)%values); return v }
	case cyclic:
		echo := tarn.Compute(p.db, fmt.Sprint("echo", i), func(tx *tarn.Tx) (int, error) {
			v, _ := p.cell("n", i).Try(tx)
			return v, nil
		})
		p.nodes[i] = append(p.nodes[i], echo.Node)
		then = func(tx *tarn.Tx, v int) int { return min(echo.Get(tx)+2, v) }
	case recursive:
		var echoOpts []tarn.NodeOption
		if i%2 == 0 {
			opts = append(opts, tarn.Fixpoint(2*values))
		} else {
			echoOpts = append(echoOpts, tarn.Fixpoint(2*values))
		}
		echo := tarn.Compute(p.db, fmt.Sprint("echo", i), func(tx *tarn.Tx) (int, error) {
			v, _ := p.cell("n", i).Try(tx)
			return v, nil
		}, echoOpts...)
		p.nodes[i] = append(p.nodes[i], echo.Node)
		then = func(tx *tarn.Tx, v int) int {
			if last := echo.Get(tx); last >= v {
				return last
			}
			return echo.Get(tx) + 1
		}
	case parent:
		then = func(tx *tarn.Tx, v int) int {
			if v == 0 {
				return 0
			}
			closure := func(tx *tarn.Tx) (int, error) { return v + p.cell("cell", 3).Get(tx), nil }
			if i%2 == 0 {
				return tarn.NewFamily(tx, "members", func(tx *tarn.Tx, _ string) (int, error) { return closure(tx) }).At("k").Get(tx)
			}
			return tarn.Compute(tx, "child", closure).Get(tx)
		}
	case spawner:
		then = func(tx *tarn.Tx, v int) int {
			if v == 0 {
				return 0
			}
			return p.helper.Spawn(tx, name, v).Get(tx)
		}
	}
	n := tarn.Compute(p.db, name, func(tx *tarn.Tx) (int, error) {
		v, err := p.run(tx, name, func(ask func(read) answer) (int, string) {
			if spec.Kind == parent || spec.Kind == spawner {
				p.mayAlsoRunFor(name, read{"cell", 3})
			}
			return own(spec, i, version, ask)
		})
		if err != nil {
			return 0, err
		}
		return then(tx, v) % values, nil
	}, opts...)
	p.nodes[i] = append(p.nodes[i], n.Node)
}

func effectName(i int) string { return fmt.Sprint("effect", i) }

func (p *program) watch(i int) {
	name := effectName(i)
	opts := []tarn.NodeOption{tarn.NoAutoDebounce()}
	if i == 0 {
		opts = append(opts, tarn.Resumed())
	} else {
		p.forget(name)
	}
	p.effects[i] = tarn.Effect(p.db, name, func(tx *tarn.Tx) error {
		_, err := p.run(tx, name, func(ask func(read) answer) (int, string) { return eval(p.Effects[i], name, ask) })
		return err
	}, opts...)
	if p.last[name] == nil {
		p.effects[i].Invalidate() // it has resumed from before a crash
	}
}
