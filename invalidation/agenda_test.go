package invalidation_test

import (
	"fmt"
	"testing"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/graphrig"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A bench is an agenda that logs the doubts which it spreads.
type bench struct {
	*graphrig.Rig
	*invalidation.Agenda
	spread rig.Log
}

func newBench(t *testing.T) *bench {
	b, r := new(bench), replica.NewMemory()
	agenda, g := invalidation.New(r, new(registry.Tap), b)
	b.Rig, b.Agenda = graphrig.New(t, r, g), agenda
	return b
}

func (b *bench) Spreading(n *registry.Node) { b.spread.Add(rig.Name(n.Key)) }

// clean returns a computation that is up to date.
func (b *bench) clean(name string, reads ...string) *registry.Node {
	n := b.Read(b.Node(name), reads...)
	invalidation.Trust(n)
	return n
}

// expectTurns takes all that is queued, as a pass would whose runs change nothing.
func (b *bench) expectTurns(want string) {
	b.T.Helper()
	var turns []*registry.Node
	for n := b.Next(); n != nil; n = b.Next() {
		invalidation.Trust(n)
		turns = append(turns, n)
	}
	rig.Equal(b.T, "the turns", rig.Names(turns), want)
}

func TestAChangeQueuesOnlyItsReadersAndLowersTheFloorToThem(t *testing.T) {
	g := newBench(t)
	a, b, c := g.clean("a"), g.clean("b", "a", "x"), g.clean("c", "b")
	beside := g.clean("beside", "a")
	g.Graph.Retain(c)
	rig.Equal(t, "all current", g.AllCurrent(), true)
	g.Set("x", 1)
	rig.Equal(t, "queued, doubted", [2]bool{b.Queued, b.Doubted}, [2]bool{true, false})
	rig.Equal(t, "the status downstream", c.Status(), 0)
	rig.Equal(t, "current", [4]bool{g.Current(a), g.Current(beside), g.Current(b), g.Current(c)}, [4]bool{true, true, false, false})
	g.expectTurns("b")
	rig.Equal(t, "all current", g.AllCurrent() && g.Settled(), true)
	g.spread.Expect(t, "")
}

func TestADoubtSpreadsOnlyAsFarAsAskedAndOnlyOnce(t *testing.T) {
	g := newBench(t)
	a, b, c, d := g.clean("a", "x"), g.clean("b", "a"), g.clean("c", "b"), g.clean("d", "c")
	g.Set("x", 1)
	rig.Equal(t, "queued, doubted", [2]bool{a.Queued, a.Doubted}, [2]bool{false, true})
	g.Spread(c.Rank)
	g.spread.Expect(t, "a b")
	rig.Equal(t, "statuses", [4]registry.Status{a.Status(), b.Status(), c.Status(), d.Status()},
		[4]registry.Status{registry.Invalid, registry.Suspect, registry.Suspect, 0})
	rig.Equal(t, "d is current", g.Current(d), false)
	g.Set("x", 2)
	g.Spread(graph.NoRank)
	g.spread.Expect(t, "c d")
	rig.Equal(t, "doubtful", g.Doubtful(), false)
	g.expectTurns("")
	g.Graph.Retain(c)
	g.expectTurns("a b c")
}

func TestTurnsGoByPresentRankWithMaterializersLast(t *testing.T) {
	g := newBench(t)
	m, risen, a, b, dropped := g.clean("m", "x"), g.clean("risen", "x"), g.clean("a", "x"), g.clean("b", "a", "x"), g.clean("dropped", "x")
	m.Options.Envelopes = []registry.Envelope{{Key: rig.Key("out")}}
	for _, n := range []*registry.Node{m, risen, a, b, dropped} {
		g.Graph.Retain(n)
	}
	g.Set("x", 1)
	g.Read(risen, "b")
	g.Graph.Release(dropped)
	g.expectTurns("a b risen m")
	rig.Equal(t, "one that left the queue is doubted", dropped.Doubted, true)
}

func TestRanksProveNothingBesideACycleOrAColdNode(t *testing.T) {
	for name, setUp := range map[string]func(*bench){
		"cycle": func(g *bench) { g.clean("p", "q"); g.clean("q", "p") },
		"cold":  func(g *bench) { g.SetCold(g.clean("cold"), true) },
	} {
		g := newBench(t)
		low := g.clean("low")
		g.clean("high", "low", "x")
		setUp(g)
		rig.Equal(t, name+": current before", g.Current(low), true)
		g.Set("x", 1)
		rig.Equal(t, name+": current in doubt", g.Current(low), false)
		g.Spread(graph.NoRank)
		rig.Equal(t, name+": current once spread", g.Current(low), true)
	}
}

func TestALiveColdNodeGivesItsTurnToItsReaders(t *testing.T) {
	g := newBench(t)
	cold := g.clean("cold")
	g.SetCold(cold, true)
	g.Graph.Retain(g.clean("reader", "cold"))
	g.SetJournaled(true)
	rig.Equal(t, "at risk", g.ColdAtRisk(), true)
	g.Suspect(cold)
	g.SetJournaled(false)
	g.expectTurns("reader cold")
}

func TestANodeIsNotInvalidatedByItselfItsGroupOrWhatItHasYetToRead(t *testing.T) {
	g := newBench(t)
	own, running := g.clean("own", "x"), g.clean("running", "x")
	grouped := g.Read(g.Sink("grouped", registry.Options{Group: "ui"}), "x")
	invalidation.Trust(grouped)
	invalidation.BeginRun(running)
	for _, n := range []*registry.Node{own, running, grouped, g.clean("other", "x")} {
		g.Graph.Retain(n)
	}
	var tx replica.Tx
	rig.Must(t, tx.Write(g.Site("x").Doc, nil, storage.Int(1), nil))
	g.Replica.Commit(&tx, nil, own.Seq, "ui")
	g.expectTurns("other")
}

func TestAnAbortedRunKeepsItsCausesAndTheirLabels(t *testing.T) {
	g := newBench(t)
	n := g.clean("n", "x", "y")
	g.Graph.Retain(n)
	g.Set("y", 1, "pii")
	rig.Equal(t, "next", g.Next(), n)
	before := invalidation.BeginRun(n)
	rig.Equal(t, "the taint in mid-run", n.Taint, nil)
	g.AbortRun(n, before)
	rig.Equal(t, "the taint", fmt.Sprint(n.Taint.Names()), "[pii]")
	rig.Equal(t, "the causes", fmt.Sprint(invalidation.Causes(n, n.Runs+1)), fmt.Sprint(rig.Keys("y")))
	g.expectTurns("n")
}

func TestHooksWaitUntilTakenAndSkipWhatNoLongerHolds(t *testing.T) {
	g := newBench(t)
	var calls rig.Log
	n := g.clean("n", "x")
	n.Options.OnInvalid = func(record.Key) { calls.Add("invalid") }
	n.Options.OnDormant = func(record.Key) { calls.Add("dormant") }
	g.Graph.Retain(n)
	g.Graph.Release(n)
	g.Graph.Retain(n)
	g.Set("x", 1)
	g.Set("x", 2)
	calls.Expect(t, "")
	for _, hook := range g.TakeDue() {
		hook()
	}
	calls.Expect(t, "invalid")
}
