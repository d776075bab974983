package tarntest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/core"
	"github.com/tarn-go/tarn/registry"
)

// CheckGraph compares what the engine has kept up step by step with a full
// rebuild: the reader index, the liveness counts and the order of ranks.
func CheckGraph(e *tarn.Engine) error {
	c := core.Of(e)
	return c.Do(context.Background(), func() error {
		nodes := slices.SortedFunc(c.Registry.All(), graph.BySeq)
		edges := 0
		var errs []error
		for _, n := range nodes {
			edges += len(n.Reads)
			errs = append(errs, checkNode(n))
		}
		if edges != c.Graph.Edges() {
			errs = append(errs, fmt.Errorf("the nodes hold %d edges, and the graph counts %d", edges, c.Graph.Edges()))
		}
		return errors.Join(append(errs, checkLiveness(nodes))...)
	})
}

func checkNode(n *registry.Node) error {
	if n.Is(registry.Running | registry.Checking | registry.Visited | registry.Removed | registry.Disowned) {
		return fmt.Errorf("%s is at rest with flags %b", n.Key, n.Flags)
	}
	for i, e := range n.Reads {
		if int(e.Order) != i || e.Node != n || e.Site.Readers[e.Slot] != e || e.Range == nil && e.Root.Doc.Gone {
			return fmt.Errorf("read %d of %s is misfiled", i, n.Key)
		}
		if e.Slot < e.Site.Muted && (!n.Is(registry.Muted) || !n.Is(registry.Invalid)) {
			return fmt.Errorf("%s would miss a change to read %d", n.Key, i)
		}
		switch w := e.Writer(); {
		case w == nil:
		case w.Is(registry.Removed):
			return fmt.Errorf("%s reads %s, which is removed", n.Key, w.Key)
		case e.Back && !slices.Contains(graph.Cycle(n), w):
			return fmt.Errorf("%s reads %s by a back edge, on no cycle", n.Key, w.Key)
		case !e.Back && w.Rank >= n.Rank:
			return fmt.Errorf("%s at rank %d reads %s at rank %d", n.Key, n.Rank, w.Key, w.Rank)
		}
	}
	return nil
}

func checkLiveness(nodes []*registry.Node) error {
	refs := make(map[*registry.Node]int32)
	var live []*registry.Node
	for _, n := range nodes {
		if refs[n] = n.Demand; n.Demand > 0 {
			live = append(live, n)
		}
	}
	for i := 0; i < len(live); i++ {
		for _, e := range live[i].Reads {
			if w := e.Writer(); w != nil {
				if refs[w]++; refs[w] == 1 {
					live = append(live, w)
				}
			}
		}
	}
	for _, n := range nodes {
		if n.LiveRefs != refs[n] {
			return fmt.Errorf("%s has %d live references, and a rebuild gives %d", n.Key, n.LiveRefs, refs[n])
		}
	}
	return nil
}
