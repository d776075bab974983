// Package lifecyclerig builds the components up to runner/lifecycle.
package lifecyclerig

import (
	"context"

	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
	"github.com/tarn-go/tarn/storage"
)

// A Rig is definitions and a runner, with a log of what ran.
type Rig struct {
	*keeperrig.Rig
	Definitions *lifecycle.Definitions
	Runner      *runner.Runner
	// Puller starts as one that runs a stale node, and knows of no gates, cycles or observations.
	runner.Puller
	Ran rig.Log
}

// New builds on k.
func New(k *keeperrig.Rig) *Rig {
	r := &Rig{Rig: k}
	followers := follow.New(k.Replica, func() {})
	r.Definitions = lifecycle.New(k.Replica, k.Registry, k.Graph, k.Timer, k.Agenda, k.Keeper, followers, k.Reporter(), func() {})
	r.Runner = runner.New(k.Replica, k.Registry, k.Graph, k.Timer, k.Agenda, k.Keeper, followers, r.Definitions, r,
		runner.Config{Context: k.T.Context(), Reporter: k.Reporter()})
	r.Puller = plain{r.Runner}
	k.Load = func(scope string) { _, _ = r.Definitions.Piece(scope) }
	return r
}

type plain struct{ *runner.Runner }

func (p plain) PullFor(_, n *registry.Node) (bool, error) { return true, p.Demand(n, false) }

func (p plain) Demand(n *registry.Node, _ bool) error {
	if n.Is(registry.Stale) && !n.Is(registry.Busy) {
		p.Run(n)
	}
	return nil
}

// A Func is the function of a node. It fails by [runner.Frame.Fail].
type Func func(*runner.Frame) int64

// Definition returns one that logs its runs.
func (r *Rig) Definition(fn Func, options ...registry.Options) registry.Definition {
	return rig.Definition(func(f registry.Frame) (storage.Value, error) {
		r.Ran.Add(rig.Name(f.Node().Key))
		return storage.Int(fn(f.(*runner.Frame))), nil
	}, options...)
}

// Define defines a node, or returns why it cannot.
func (r *Rig) Define(o *registry.Owner, kind record.Kind, name string, fn Func, options ...registry.Options) (*registry.Node, error) {
	return r.Definitions.Define(registry.NewNode(rig.Key(name), r.Definition(fn, options...), o), kind)
}

// Owned is Define that ends the test if it cannot.
func (r *Rig) Owned(o *registry.Owner, kind record.Kind, name string, fn Func, options ...registry.Options) *registry.Node {
	r.T.Helper()
	n, err := r.Define(o, kind, name, fn, options...)
	rig.Must(r.T, err)
	return n
}

// Compute defines a computation directly under the engine.
func (r *Rig) Compute(name string, fn Func, options ...registry.Options) *registry.Node {
	r.T.Helper()
	return r.Owned(nil, record.Computation, name, fn, options...)
}

// Effect defines an effect directly under the engine.
func (r *Rig) Effect(name string, fn Func, options ...registry.Options) *registry.Node {
	r.T.Helper()
	return r.Owned(nil, record.Effect, name, fn, options...)
}

// Pattern defines one whose pieces each have the computation "out", which gives their argument.
func (r *Rig) Pattern(name string, options ...registry.Options) *registry.Pattern {
	r.T.Helper()
	pattern := &registry.Pattern{Name: name, Fingerprint: "v1", Build: func(p *registry.Piece) error {
		arg, _ := p.Arguments.AsInt()
		_, err := r.Define(&p.Owner, record.Computation, p.Scope+":out", Constant(arg), options...)
		return err
	}}
	rig.Must(r.T, r.Definitions.DefinePattern(pattern))
	return pattern
}

// Update makes a transaction that may write.
func (r *Rig) Update(fn func(*runner.Frame)) error {
	return r.Runner.Transact(&runner.Access{Writable: true}, func(f *runner.Frame) error { fn(f); return nil })
}

// View reads a number in a transaction.
func (r *Rig) View(ctx context.Context, name string) (v int64, err error) {
	err = r.Runner.Transact(&runner.Access{Context: ctx}, func(f *runner.Frame) error { v = Get(f, name); return nil })
	return v, err
}

// Expect checks what a transaction reads.
func (r *Rig) Expect(name string, want int64) {
	r.T.Helper()
	got, err := r.View(r.T.Context(), name)
	rig.Must(r.T, err)
	rig.Equal(r.T, name, got, want)
}

// Get reads a number, which is 0 if it is absent.
func Get(f *runner.Frame, name string) int64 {
	v, err := f.Read(&runner.Place{Key: rig.Key(name)}, record.Deep, false)
	f.Must(err)
	n, _ := v.AsInt()
	return n
}

// Put writes a number.
func Put(f *runner.Frame, name string, v int64) {
	f.Write(&runner.Place{Key: rig.Key(name)}, storage.Int(v))
}

// Constant returns a function that reads nothing.
func Constant(v int64) Func { return func(*runner.Frame) int64 { return v } }

// Sum returns a function that adds up some documents.
func Sum(names ...string) Func {
	return func(f *runner.Frame) (sum int64) {
		for _, name := range names {
			sum += Get(f, name)
		}
		return sum
	}
}
