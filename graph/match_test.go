package graph_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/registry"
)

func TestAChangeMatchesTheReadsThatCouldTell(t *testing.T) {
	for _, c := range []struct{ path, value, want string }{
		{"a.x", `2`, "a a.x whole"},
		{"a.x", `1`, ""},
		{"a.y", `1`, "a has-a.y keys-a whole"},
		{"b", `2`, "whole"},
		{"a", `3`, "a a.x has-a.y keys-a whole"},
	} {
		for _, byPath := range []bool{true, false} {
			g := newBench(t)
			site, before := g.Site("doc"), rig.JSON(t, `{"a":{"x":1},"b":1}`)
			g.Replica.Publish(site.Doc, before, nil, nil, 0, false)
			read := func(name string, depth record.Depth, path ...string) {
				n := g.Sink(name)
				g.Graph.Track(n, g.Begin(n), site, path, depth)
			}
			read("whole", record.Deep)
			read("a", record.Deep, "a")
			read("a.x", record.Deep, "a", "x")
			read("keys-a", record.Shallow, "a")
			read("has-a.y", record.Exists, "a", "y")
			read("order", record.Order)

			var tx replica.Tx
			path, v := strings.Split(c.path, "."), rig.JSON(t, c.value)
			if !byPath {
				whole, err := before.With(path, v)
				rig.Must(t, err)
				path, v = nil, whole
			}
			rig.Must(t, tx.Write(site.Doc, path, v, nil))
			g.Replica.Commit(&tx, nil, 0, "")
			g.matched.Expect(t, c.want)
			g.Replica.Touch(site.Doc, 0)
			g.matched.Expect(t, "a a.x has-a.y keys-a whole")
		}
	}
}

func TestARangeMatchesAsFarAsItWasRead(t *testing.T) {
	g, all := newBench(t), record.Under(rig.Key("c/"))
	scan := func(name string, depth record.Depth, hi record.Key) {
		e := g.Graph.OpenRange(g.Sink(name), all, depth)
		e.Range.Hi = hi
		g.Graph.CloseRange(e)
	}
	scan("values", record.Deep, all.Hi)
	scan("keys", record.Exists, all.Hi)
	scan("first", record.Deep, rig.Key("c/b").Next())
	g.Set("c/b", 1)
	g.matched.Expect(t, "first keys values")
	g.Set("c/b", 2)
	g.matched.Expect(t, "first values")
	g.Set("c/c", 1)
	g.matched.Expect(t, "keys values")
	g.Set("d/b", 1)
	g.matched.Expect(t, "")
	rig.Equal(t, "the reads that touch c/c", len(g.Graph.ReadsIn(record.Only(rig.Key("c/c")))), 2)
}

func TestAMutedReaderInACrowdHearsOnlyForcedChangesUntilItRuns(t *testing.T) {
	g := newBench(t)
	var nodes []*registry.Node
	for i := range 16 {
		nodes = append(nodes, g.Read(g.Sink(fmt.Sprint(i)), "x"))
	}
	graph.Mute(nodes[3].Reads[0])
	rig.Equal(t, "muted among few", nodes[3].Muted, false)
	g.Read(g.Sink("last"), "x")
	for _, n := range nodes {
		graph.Mute(n.Reads[0])
	}
	g.Set("x", 1)
	g.matched.Expect(t, "last")
	g.Read(nodes[3], "x")
	g.Graph.Unlink(nodes[5])
	g.Set("x", 2)
	g.matched.Expect(t, "3 last")
	g.Set("x", 2, "pii")
	rig.Equal(t, "those who hear of a label", len(g.matched), 16)
}
