package modeltest

import (
	"fmt"
	"strings"

	"pgregory.net/rapid"
)

// Values are small, so that results often come out unchanged.
const (
	values  = 4
	cells   = 4
	keys    = "abcde"
	pieces  = 2
	effects = 3
)

// A scenario is a program and what happens to it.
type scenario struct {
	Nodes   []nodeSpec
	Effects []expr
	Steps   []step

	Gated  bool  // some nodes have gates
	Budget int64 // of memory, if it is so small that eviction is constant
	// Rejects, if not empty, says in turn which batches the authority rejects.
	Rejects []bool
}

type nodeKind string

const (
	plain        nodeKind = "plain"
	eager        nodeKind = "eager"
	sideWriter   nodeKind = "side-writer"  // also writes a cell of its own
	materializer nodeKind = "materializer" // copies its result into a collection
	cyclic       nodeKind = "cyclic"       // climbs to its result around a cycle of two
	recursive    nodeKind = "recursive"    // the same with Fixpoint, around a cycle that would keep any old value
	parent       nodeKind = "parent"       // hands its result to a child or a family, and reads that
	spawner      nodeKind = "spawner"      // likewise, to a piece
)

type nodeSpec struct {
	Kind nodeKind
	Expr expr
	Gate string // "", "debounce" or "throttle"
}

// An expr is a read, or an operation on other exprs.
type expr struct {
	Op   string
	N    int
	Args []expr
}

func (e expr) GoString() string {
	var args []string
	for _, a := range e.Args {
		args = append(args, a.GoString())
	}
	return strings.TrimSuffix(fmt.Sprintf("%s%d(%s)", e.Op, e.N, strings.Join(args, ", ")), "()")
}

type write struct {
	Op   string // cell, field, map, item, link
	N, V int    // a negative V deletes
}

type step struct {
	Op     string
	N, V   int
	Writes []write
}

func upTo(t *rapid.T, n int) int { return rapid.IntRange(0, n-1).Draw(t, "") }

func oneOf[T any](t *rapid.T, choices ...T) T { return choices[upTo(t, len(choices))] }

func drawBudget(t *rapid.T) int64 { return oneOf[int64](t, 1, 1, 8<<10, 32<<10) }

// Links point at the nodes below linkable, and only those above follow them.
const linkable = 2

func drawExpr(t *rapid.T, below, depth int) expr {
	ops := []string{"cell", "cell", "field", "keys", "sum", "first", "last", "count", "member", "derived", "piece"}
	if below > 0 {
		ops = append([]string{"node", "node", "node", "node", "aside", "try"}, ops...)
	}
	if below >= linkable {
		ops = append(ops, "link")
	}
	if depth > 0 {
		ops = append([]string{"add", "if", "add", "if", "fail"}, ops...)
	}
	e := expr{Op: oneOf(t, ops...)}
	switch e.Op {
	case "node", "aside", "try":
		e.N = below - 1 - upTo(t, below)
	case "cell":
		e.N = upTo(t, cells)
	case "piece", "link":
		e.N = upTo(t, pieces)
	case "add", "if", "fail":
		for range map[string]int{"add": 2, "if": 3, "fail": 1}[e.Op] {
			e.Args = append(e.Args, drawExpr(t, below, depth-1))
		}
	default:
		e.N = upTo(t, len(keys))
	}
	return e
}

var writes = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) write {
	w := write{Op: oneOf(t, "cell", "item", "cell", "item", "field", "map", "link"), V: (upTo(t, values+1)+2)%(values+1) - 1}
	w.N = upTo(t, map[string]int{"cell": cells, "item": len(keys), "field": len(keys), "map": len(keys), "link": pieces}[w.Op])
	return w
}), 1, 3)

func drawStep(t *rapid.T, s *scenario) step {
	ops := []string{
		"update", "load", "update", "load", "update", "restart", "call", "watch", "offline", "crash", "remove",
		"upgrade", "invalidate", "start", "send", "stop", "delete", "unwatch", "load all", "abort",
		"shuffle", "backup", "collect",
	}
	if s.Gated {
		ops = append(ops, "sleep", "pause", "settle")
	}
	st := step{Op: oneOf(t, ops...), N: upTo(t, 16), V: upTo(t, values)}
	switch st.Op {
	case "update", "call", "offline", "abort":
		st.Writes = writes.Draw(t, "")
	}
	return st
}

var scenarios = rapid.Custom(func(t *rapid.T) scenario {
	var s scenario
	switch oneOf(t, "", "", "cramped", "gated", "rejecting", "cramped gated") {
	case "cramped":
		s.Budget = drawBudget(t)
	case "gated":
		s.Gated = true
	case "cramped gated":
		s.Budget, s.Gated = drawBudget(t), true
	case "rejecting":
		s.Rejects = append(rapid.SliceOfN(rapid.Bool(), 1, 6).Draw(t, ""), false)
	}
	kinds := []nodeKind{plain, plain, plain, sideWriter, parent, cyclic, recursive, spawner}
	if upTo(t, 3) > 0 { // or else nothing is ever live
		kinds = append(kinds, eager, materializer)
		s.Effects = make([]expr, effects)
	}
	for i := range linkable + upTo(t, 7) {
		n := nodeSpec{Kind: oneOf(t, kinds...), Expr: drawExpr(t, i, 2)}
		if s.Gated {
			n.Gate = oneOf(t, "", "debounce", "throttle")
		}
		s.Nodes = append(s.Nodes, n)
	}
	for i := range s.Effects {
		s.Effects[i] = drawExpr(t, len(s.Nodes), 1)
	}
	s.Steps = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step { return drawStep(t, &s) }), 8, 60).Draw(t, "")
	if upTo(t, 2) > 0 {
		s.Steps = append(warmUp(t), s.Steps...)
	}
	return s
})

// warmUp fills the store with results. In an empty one most values are 0, and so
// a stale result looks like a right one.
func warmUp(t *rapid.T) []step {
	fill := step{Op: "update", Writes: []write{{"item", 1, 1}, {"field", 0, 1}}}
	for n := range cells {
		fill.Writes = append(fill.Writes, write{"cell", n, 1 + upTo(t, values-1)})
	}
	return []step{fill, {Op: "start", V: 1}, {Op: "load all"}}
}

func (s scenario) GoString() string {
	var b strings.Builder
	fmt.Fprintf(&b, "gated %v, budget %v, rejects %v, effects %#v", s.Gated, s.Budget, s.Rejects, s.Effects)
	for i, n := range s.Nodes {
		fmt.Fprintf(&b, "\n%s: %s %s %#v", nodeName(i), n.Kind, n.Gate, n.Expr)
	}
	for i, st := range s.Steps {
		fmt.Fprintf(&b, "\n%d: %v", i, st)
	}
	return b.String()
}
