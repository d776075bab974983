package graph_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/graphrig"
	"github.com/tarn-go/tarn/registry"
)

// A bench is a graph that logs what it tells its listener, and the reads that changes match.
type bench struct {
	*graphrig.Rig
	told, matched rig.Log
}

func newBench(t *testing.T) *bench {
	b, r := new(bench), replica.NewMemory()
	b.Rig = graphrig.New(t, r, graph.New(r, b))
	r.Subscribe(b)
	return b
}

func (b *bench) Woke(n *registry.Node)  { b.told.Add("+", rig.Name(n.Key)) }
func (b *bench) Slept(n *registry.Node) { b.told.Add("-", rig.Name(n.Key)) }

func (b *bench) Changed(c *replica.Change) {
	for _, e := range b.Graph.Match(c) {
		b.matched.Add(rig.Name(e.Node.Key))
	}
	slices.Sort(b.matched)
}

func ranks(nodes ...*registry.Node) string {
	var all []int64
	for _, n := range nodes {
		all = append(all, n.Rank)
	}
	return fmt.Sprint(all)
}

func TestRanksRiseDownstreamAndNeverFall(t *testing.T) {
	g := newBench(t)
	a, b := g.Node("a"), g.Read(g.Node("b"), "a")
	c, d := g.Node("c"), g.Read(g.Node("d"), "c", "a")
	rig.Equal(t, "ranks", ranks(a, b, c, d), "[0 1 0 1]")
	g.Read(c, "b")
	rig.Equal(t, "ranks on a deeper branch", ranks(a, b, c, d), "[0 1 2 3]")
	g.Read(c)
	rig.Equal(t, "ranks off it", ranks(a, b, c, d), "[0 1 2 3]")
}

func TestABackEdgeLastsAsLongAsItsCycle(t *testing.T) {
	g := newBench(t)
	a, b, c := g.Node("a"), g.Read(g.Node("b"), "a"), g.Read(g.Node("c"), "b")
	g.Read(g.Sink("outside"), "c")
	g.Read(a, "c")
	rig.Equal(t, "back", a.Reads[0].Back && g.Graph.Cyclic(), true)
	rig.Equal(t, "ranks", ranks(a, b, c), "[0 1 2]")
	rig.Equal(t, "the cycle", rig.Names(graph.Cycle(b)), "a b c")
	g.Read(b)
	rig.Equal(t, "back", a.Reads[0].Back || g.Graph.Cyclic(), false)
	rig.Equal(t, "ranks", ranks(a, b, c), "[3 1 2]")
}

func TestACycleDoesNotKeepItselfLive(t *testing.T) {
	g := newBench(t)
	g.Node("up")
	a, b := g.Read(g.Node("a"), "b", "up"), g.Read(g.Node("b"), "a")
	g.Graph.Retain(a)
	g.told.Expect(t, "+a +up +b")
	g.Graph.Retain(b)
	g.Graph.Release(a)
	g.told.Expect(t, "")
	g.Graph.Release(b)
	g.told.Expect(t, "-b -a -up")
}

func TestRanksAndLivenessHoldThroughRandomRewiring(t *testing.T) {
	for seed := range uint64(50) {
		g, random := newBench(t), rand.New(rand.NewPCG(seed, 0))
		var nodes []*registry.Node
		for i := range 8 {
			nodes = append(nodes, g.Node(fmt.Sprint(i)))
		}
		for step := range 200 {
			switch n, move := nodes[random.IntN(8)], random.IntN(8); {
			case move == 0 && n.Out.Writer != nil:
				g.Graph.ClearWriter(n.Out)
				g.Graph.Unlink(n)
			case n.Out.Writer == nil:
				g.Graph.SetWriter(n.Out, n)
			case move == 1 && n.Demand == 0:
				g.Graph.Retain(n)
			case move < 5 && n.Demand > 0:
				g.Graph.Release(n)
			default:
				g.Read(n, []string{fmt.Sprint(random.IntN(8)), fmt.Sprint(random.IntN(8))}[:random.IntN(3)]...)
			}
			checkGraph(t, fmt.Sprintf("seed %d, step %d: ", seed, step), nodes)
		}
	}
}

func checkGraph(t *testing.T, when string, nodes []*registry.Node) {
	refs := make(map[*registry.Node]int32)
	var ref func(*registry.Node)
	ref = func(n *registry.Node) {
		if refs[n]++; n != nil && refs[n] == 1 {
			for _, e := range n.Reads {
				ref(e.Writer())
			}
		}
	}
	for _, n := range nodes {
		for range n.Demand {
			ref(n)
		}
	}
	for _, n := range nodes {
		rig.Equal(t, when+"live references", n.LiveRefs, refs[n])
		for _, e := range n.Reads {
			if w := e.Writer(); e.Back {
				rig.Equal(t, when+"a back edge is on a cycle", slices.Contains(graph.Cycle(n), w), true)
			} else {
				rig.Equal(t, when+"a writer ranks below", w == nil || w.Rank < n.Rank, true)
			}
		}
	}
}

func TestARunThatRepeatsItsReadsChangesNothing(t *testing.T) {
	g := newBench(t)
	n := g.Read(g.Node("n"), "x", "y", "x")
	rig.Equal(t, "edges", g.Graph.Edges(), 2)
	rig.Equal(t, "rewired at first", graph.TakeRewired(n), true)
	rig.Equal(t, "rewired by the same", graph.TakeRewired(g.Read(n, "x", "y")), false)
	rig.Equal(t, "rewired by less", graph.TakeRewired(g.Read(n, "x")), true)
	rig.Equal(t, "y is read", g.Site("y").Read(), false)
}

func TestALaterRoundOfACycleKeepsTheEarlierReads(t *testing.T) {
	g := newBench(t)
	n := g.Read(g.Node("n"), "x", "y")
	g.Graph.Track(n, g.Begin(n), g.Site("y"), nil, record.Deep)
	g.Graph.Accumulate(n)
	rig.Equal(t, "edges", g.Graph.Edges(), 2)
	g.Set("x", 1)
	g.matched.Expect(t, "n")
}

func TestSourcesLooksThroughResultsUntilThatIsTooMuch(t *testing.T) {
	g := newBench(t)
	a, b := g.Read(g.Node("a"), "x"), g.Read(g.Node("b"), "a", "y")
	var spans []record.Span
	visit := func(s record.Span) { spans = append(spans, s) }
	g.Graph.Sources(b, nil, visit)
	y := record.Only(rig.Key("y"))
	rig.Equal(t, "y and x", slices.Equal(spans, []record.Span{y, record.Only(rig.Key("x"))}), true)

	var many []string
	for i := range 1024 {
		many = append(many, fmt.Sprint(i))
	}
	g.Read(a, many...)
	spans = nil
	g.Graph.Sources(b, nil, visit)
	rig.Equal(t, "y and everything", slices.Equal(spans, []record.Span{y, record.Everything}), true)
}

func TestAQueueYieldsByRankAndThenByAge(t *testing.T) {
	g, random := newBench(t), rand.New(rand.NewPCG(1, 0))
	var q graph.Queue
	var nodes []*registry.Node
	for i := range 100 {
		nodes = append(nodes, g.Sink(fmt.Sprint(i)))
		nodes[i].Rank = random.Int64N(10)
	}
	for _, i := range random.Perm(len(nodes)) {
		q.Push(nodes[i])
	}
	slices.SortStableFunc(nodes, func(a, b *registry.Node) int { return cmp.Compare(a.Rank, b.Rank) })
	for _, want := range nodes {
		rig.Equal(t, "the rank", q.Rank(), want.Rank)
		got, _ := q.Pop()
		rig.Equal(t, "the node", got.Seq, want.Seq)
	}
	rig.Equal(t, "the rank of none", q.Rank(), graph.NoRank)
}
