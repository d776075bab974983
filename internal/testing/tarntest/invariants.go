package tarntest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/registry"
)

// CheckGraph checks the invariants of an engine at rest: the status of each node, the
// agenda's promise, and the reader index, liveness and ranks against a full rebuild.
func CheckGraph(e *tarn.Engine) error {
	c := core.Of(e)
	return c.Do(context.Background(), func() error {
		nodes := slices.SortedFunc(c.Registry().All(), graph.BySeq)
		edges := 0
		var errs []error
		for _, n := range nodes {
			edges += len(n.Reads)
			errs = append(errs, checkStatus(n), checkStore(n), checkAgenda(n), checkReads(n))
		}
		if edges != c.Graph().Edges() {
			errs = append(errs, fmt.Errorf("the nodes hold %d edges, and the graph counts %d", edges, c.Graph().Edges()))
		}
		return errors.Join(append(errs, checkLiveness(nodes))...)
	})
}

// firstBroken names the first of some rules that n breaks.
func firstBroken(n *registry.Node, rules map[string]bool) error {
	for _, rule := range slices.Sorted(maps.Keys(rules)) {
		if !rules[rule] {
			return fmt.Errorf("%s, with status %b, breaks the rule that %s", n.Key, n.Status(), rule)
		}
	}
	return nil
}

func checkStatus(n *registry.Node) error {
	return firstBroken(n, map[string]bool{
		"no work outlasts its turn": !n.Is(registry.Busy) && n.Guess() == nil && !n.Visited && !n.Unclaimed && !n.Assumed() &&
			(n.Children == nil || n.Children.Previous == nil),
		"a registered node is not removed":  !n.Is(registry.Removed | registry.Deleted),
		"a failed node has its failure":     n.Is(registry.Failed) == (n.Failure() != nil),
		"a lagging node is stale":           !n.Is(registry.Lagging) || n.Is(registry.Stale),
		"an unloaded node has never run":    !n.Is(registry.Unloaded) || n.Is(registry.NeverRan) && !n.Is(registry.Cold),
		"only a warm node has reads":        !n.Is(registry.Cold|registry.Unloaded) || len(n.Reads) == 0,
		"a failed node is warm":             !n.Is(registry.Failed) || !n.Is(registry.Cold|registry.Unloaded),
		"only an invalid node has a taint":  n.Taint == nil || n.Is(registry.Invalid),
		"a computation writes its document": n.Out == nil || n.Out.Writer == n,
	})
}

func checkStore(n *registry.Node) error {
	return firstBroken(n, map[string]bool{
		"a cold or marked node is stored":          n.Stored || !n.Is(registry.Cold) && !n.Marked,
		"an outdated observation is to be written": n.Noted || !n.Rewrite || n.Is(registry.Invalid), // by the run that is due
		"nothing of a watcher is stored":           !n.Options.Anonymous || !n.Stored && !n.Noted && !n.Is(registry.Unloaded),
	})
}

// checkAgenda checks that no stale node is forgotten, and that none hides behind a clean reader.
func checkAgenda(n *registry.Node) error {
	if !n.Is(registry.Stale) || n.Queued {
		return nil
	}
	spread := true
	for e := range graph.Readers(n) {
		spread = spread && e.Node.Is(registry.Stale)
	}
	return firstBroken(n, map[string]bool{
		"a stale node is queued, doubted, or has stale readers": n.Doubted || spread,
		"a live node that has to run is queued or lagging":      !n.Live() || n.Is(registry.Lagging) || !n.Is(registry.Invalid),
	})
}

func checkReads(n *registry.Node) error {
	for i, e := range n.Reads {
		if int(e.Order) != i || e.Node != n || e.Site.Readers[e.Slot] != e || e.Range == nil && e.Root.Doc.Gone {
			return fmt.Errorf("read %d of %s is misfiled", i, n.Key)
		}
		if e.Slot < e.Site.Muted && (!n.Muted || !n.Is(registry.Invalid)) {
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
