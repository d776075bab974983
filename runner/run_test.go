package runner_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// A bench is a runner with a puller and a lifecycle that log what they are asked.
type bench struct {
	*keeperrig.Rig
	*runner.Runner
	calls rig.Log
	gated *registry.Node // which no pull can bring up to date
}

func newBench(k *keeperrig.Rig) *bench {
	b := &bench{Rig: k}
	b.Runner = runner.New(k.Replica, k.Registry, k.Graph, k.Timer, k.Agenda, k.Keeper, follow.New(k.Replica, func() {}), b, b,
		runner.Config{Context: k.T.Context(), Reporter: k.Reporter()})
	return b
}

func (b *bench) PullFor(_, n *registry.Node) (bool, error) { return b.Demand(n, false) == nil, nil }

func (b *bench) Demand(n *registry.Node, _ bool) error {
	if n == b.gated {
		return &runner.Blocked{Node: n}
	}
	if n.Is(registry.Stale) {
		b.calls.Add("pull:", rig.Name(n.Key))
		b.Run(n)
	}
	return nil
}

func (b *bench) Piece(string) (*registry.Piece, error)      { return nil, rig.ErrBoom }
func (b *bench) AddMember(*registry.Family, *registry.Site) {}
func (b *bench) BeginRun(*registry.Node)                    { b.calls.Add("begin") }
func (b *bench) CheckAssumption(*registry.Node, bool)       {}
func (b *bench) Reconcile(...string)                        {}

func (b *bench) EndRun(_ *registry.Node, e runner.Ending) {
	b.calls.Add(map[runner.Ending]string{runner.Committed: "committed", runner.Failed: "failed", runner.Aborted: "aborted"}[e])
}

// compute returns a computation that may write in the collection "out".
func (b *bench) compute(name string, fn func(*runner.Frame) int64) *registry.Node {
	n := b.Node(name, registry.Options{Envelopes: []registry.Envelope{{Key: rig.Key("out")}}})
	n.Fn = func(f registry.Frame) (storage.Value, error) { return storage.Int(fn(f.(*runner.Frame))), nil }
	return n
}

func (b *bench) update(fn func(*runner.Frame)) error {
	return b.Transact(&runner.Access{Writable: true}, func(f *runner.Frame) error { fn(f); return nil })
}

func place(name string, path ...string) *runner.Place {
	return &runner.Place{Key: rig.Key(name), Path: path}
}

func get(f *runner.Frame, name string) int64 {
	v, err := f.Read(place(name), record.Deep, false)
	f.Must(err)
	n, _ := v.AsInt()
	return n
}

func TestARunCommitsItsWritesAndItsResultWithTheLabelsThatItSaw(t *testing.T) {
	b := newBench(keeperrig.None(t))
	b.Set("x", 2, "pii")
	b.compute("a", func(f *runner.Frame) int64 { return get(f, "x") * 10 })
	n := b.compute("n", func(f *runner.Frame) int64 {
		f.Write(place("out/1"), storage.Int(get(f, "a")))
		rig.Equal(t, "what others see in mid-run", b.Value("out/1"), "absent")
		return get(f, "out/1") + 1
	})
	rig.Equal(t, "again", b.Run(n), false)
	b.calls.Expect(t, "pull:a")
	rig.Equal(t, "the status", n.Status(), 0)
	rig.Equal(t, "the values", b.Value("out/1")+" "+b.Value("n"), "20 21")
	rig.Equal(t, "the labels", fmt.Sprint(n.Out.Doc.Labels.Names(), b.Site("out/1").Doc.Labels.Names()), "[pii] [pii]")
}

func TestARunThatDoesNotCommitLeavesItsLastResultAndWritesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		end    func(*bench, *runner.Frame)
		ending string
		status registry.Status
		runs   uint32
	}{
		"an error":           {func(_ *bench, f *runner.Frame) { f.Fail(rig.ErrBoom) }, "failed", registry.Failed, 2},
		"a panic":            {func(*bench, *runner.Frame) { panic(rig.ErrBoom) }, "failed", registry.Failed, 2},
		"a recovered unwind": {func(_ *bench, f *runner.Frame) { _ = fault.Catch(func() { f.Fail(rig.ErrBoom) }) }, "failed", registry.Failed, 2},
		"an abort":           {func(b *bench, _ *runner.Frame) { b.Abort(rig.ErrBoom) }, "aborted", registry.Invalid, 1},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(keeperrig.None(t))
			n := b.compute("n", func(f *runner.Frame) int64 {
				f.OnCleanup(func() {})
				run := int64(f.Node().Runs)
				if f.Write(place("out/1"), storage.Int(run)); run == 2 {
					c.end(b, f)
				}
				return run
			})
			b.Run(n)
			b.Run(n)
			b.calls.Expect(t, "committed begin "+c.ending)
			rig.Equal(t, "the status", n.Status(), c.status)
			rig.Equal(t, "the runs", n.Runs, c.runs)
			rig.Equal(t, "the values", b.Value("out/1")+" "+b.Value("n"), "1 1")
			if c.status == registry.Failed {
				b.ExpectReported(rig.ErrBoom)
			}
			b.ExpectReported()
		})
	}
}

func TestReadersShareAFailureAndHearOfItOnlyWhenItIsNews(t *testing.T) {
	b, failing := newBench(keeperrig.None(t)), true
	origin := b.compute("origin", func(f *runner.Frame) int64 {
		if failing {
			f.Fail(rig.ErrBoom)
		}
		return 0
	})
	reader := b.compute("reader", func(f *runner.Frame) int64 { return get(f, "origin") })
	b.Run(reader)
	rig.Equal(t, "the failure", reader.Failure(), origin.Failure())
	b.Run(origin)
	rig.Equal(t, "after the same failure", reader.Status(), registry.Failed)
	failing = false
	b.Run(origin)
	rig.Equal(t, "after a recovery", reader.Status(), registry.Failed|registry.Invalid)
}

func TestARunMakesDoWithAGatedValueButATransactionWaits(t *testing.T) {
	b := newBench(keeperrig.None(t))
	a := b.compute("a", func(*runner.Frame) int64 { return 1 })
	b.Run(a)
	b.Agenda.Invalidate(a)
	b.gated = a
	n := b.compute("n", func(f *runner.Frame) int64 { return get(f, "a") })
	b.Run(n)
	rig.Equal(t, "the result", b.Value("n"), "1")
	rig.Equal(t, "the status", n.Status(), registry.Suspect|registry.Lagging)
	err := b.update(func(f *runner.Frame) { f.Write(place("x"), storage.Int(1)); get(f, "a") })
	blocked, _ := errors.AsType[*runner.Blocked](err)
	rig.Equal(t, "what it waits for", blocked.Node, a)
	rig.Equal(t, "what it wrote", b.Value("x"), "absent")
}

func TestAHandleWorksOnlyWhileItsFunctionIsExecuting(t *testing.T) {
	b := newBench(keeperrig.None(t))
	var h runner.Handle
	works := func() bool { return fault.Catch(func() { runner.FrameOf(&h) }) == nil }
	b.compute("inner", func(*runner.Frame) int64 { b.calls.Add(works()); return 0 })
	b.Run(b.compute("outer", func(f *runner.Frame) int64 {
		runner.Attach(&h, f)
		get(f, "inner")
		b.calls.Add(works())
		return 0
	}))
	b.calls.Add(works())
	b.calls.Expect(t, "pull:inner false true false")
}
