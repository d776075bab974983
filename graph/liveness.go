package graph

import "github.com/tarn-go/tarn/registry"

// Retain adds a demand for n, and so for all that it reads.
func (g *Graph) Retain(n *registry.Node) {
	n.Demand++
	g.ref(n)
}

// Release undoes Retain.
func (g *Graph) Release(n *registry.Node) {
	n.Demand--
	g.unref(n)
}

func (g *Graph) ref(n *registry.Node) {
	if n.LiveRefs++; n.LiveRefs > 1 {
		return
	}
	for woken := append(make([]*registry.Node, 0, 16), n); len(woken) > 0; {
		n, woken = pop(woken)
		g.listener.Woke(n)
		for _, e := range n.Reads {
			if w := e.Writer(); w != nil {
				if w.LiveRefs++; w.LiveRefs == 1 {
					woken = append(woken, w)
				}
			}
		}
	}
}

func (g *Graph) unref(n *registry.Node) {
	// A count that stays above zero may be held up by a cycle alone. Those
	// nodes are looked at last, when every count is true again.
	var survivors []*registry.Node
	losing := append(make([]*registry.Node, 0, 16), n)
	for len(losing)+len(survivors) > 0 {
		if len(losing) == 0 {
			n, survivors = pop(survivors)
			losing = g.releaseCycle(n, losing)
			continue
		}
		n, losing = pop(losing)
		if n.LiveRefs--; n.LiveRefs == 0 {
			losing = g.sleep(n, losing)
		} else if g.Cyclic() {
			survivors = append(survivors, n)
		}
	}
}

// sleep appends to losing the writers that n kept live.
func (g *Graph) sleep(n *registry.Node, losing []*registry.Node) []*registry.Node {
	g.listener.Slept(n)
	for _, e := range n.Reads {
		if w := e.Writer(); w != nil && w.Live() {
			losing = append(losing, w)
		}
	}
	return losing
}

// releaseCycle puts n to sleep, with all that keeps it live, if no demand is
// to be found downstream of it.
func (g *Graph) releaseCycle(n *registry.Node, losing []*registry.Node) []*registry.Node {
	if !n.Live() {
		return losing
	}
	holders, demanded := search(n,
		func(e *registry.Edge) bool { return e.Node.Live() },
		func(n *registry.Node) bool { return n.Demand > 0 })
	if demanded {
		return losing
	}
	for _, h := range holders {
		h.LiveRefs = 0
	}
	for _, h := range holders {
		losing = g.sleep(h, losing)
	}
	return losing
}

// search walks downstream from n along the edges that pass, until it finds a
// goal. It returns the nodes that it met.
func search(n *registry.Node, pass func(*registry.Edge) bool, goal func(*registry.Node) bool) (met []*registry.Node, found bool) {
	n.Visited = true
	met = append(met, n)
	found = goal(n)
	for stack := []*registry.Node{n}; len(stack) > 0 && !found; {
		n, stack = pop(stack)
		for e := range Readers(n) {
			if !e.Node.Visited && pass(e) {
				e.Node.Visited = true
				met, stack = append(met, e.Node), append(stack, e.Node)
				if found = goal(e.Node); found {
					break
				}
			}
		}
	}
	for _, m := range met {
		m.Visited = false
	}
	return met, found
}

func pop[T any](s []T) (T, []T) { return s[len(s)-1], s[:len(s)-1] }
