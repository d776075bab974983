package modeltest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A state is all that results may depend on.
type state struct {
	cells    map[int]int
	fields   map[string]int
	items    map[string]int
	links    map[int]int // to a cell if below linkable+cells, counting from the nodes
	pieces   map[int]pieceState
	defined  map[int]bool
	versions map[int]int
	handled  int
	hasMap   bool // an empty map of fields is not an absent one
}

type pieceState struct {
	arg, added int
	stopped    bool
	answers    [values]int // by idempotency key, one more than the total that it gave
}

func newState() *state {
	return (&state{}).clone()
}

func cloneMap[K comparable, V any](m map[K]V) map[K]V {
	c := make(map[K]V, len(m))
	maps.Copy(c, m)
	return c
}

func (s *state) clone() *state {
	return &state{
		cloneMap(s.cells), cloneMap(s.fields), cloneMap(s.items), cloneMap(s.links),
		cloneMap(s.pieces), cloneMap(s.defined), cloneMap(s.versions), s.handled, s.hasMap,
	}
}

func key(n int) string { return keys[n : n+1] }

func assign[K comparable](m map[K]int, k K, v int) {
	if m[k] = v; v < 0 {
		delete(m, k)
	}
}

func (s *state) with(writes []write) *state {
	s = s.clone()
	for _, w := range writes {
		switch w.Op {
		case "cell":
			assign(s.cells, w.N, w.V)
		case "item":
			assign(s.items, key(w.N), w.V)
		case "field":
			assign(s.fields, key(w.N), w.V)
			s.hasMap = s.hasMap || w.V >= 0
		case "map":
			s.fields, s.hasMap = map[string]int{key(w.N): max(w.V, 0)}, true
		case "link":
			assign(s.links, w.N, w.V)
		}
	}
	return s
}

// A read is one question that a function asks.
type read struct {
	op string
	n  int
}

// An answer is what a read gives. Two answers are equal exactly if the engine may
// take the read for unchanged.
type answer struct {
	v      int
	detail string
	failed string // the node where a failure began
}

// gone is the detail of a result whose node is not defined.
const gone = "gone"

// eval computes an expression, asking for each read. It ends at the first failure.
func eval(e expr, self string, ask func(read) answer) (v int, failed string) {
	var args [2]int
	switch e.Op {
	case "add", "fail":
		for i, arg := range e.Args {
			if args[i], failed = eval(arg, self, ask); failed != "" {
				return 0, failed
			}
		}
		if e.Op == "fail" && args[0] == 1 {
			return 0, self
		}
		return (args[0] + args[1]) % values, ""
	case "if":
		if v, failed = eval(e.Args[0], self, ask); failed != "" {
			return 0, failed
		}
		return eval(e.Args[1+v%2], self, ask)
	case "try":
		return ask(read{"node", e.N}).v, ""
	}
	a := ask(read{e.Op, e.N})
	return a.v % values, a.failed
}

func nodeName(i int) string { return fmt.Sprint("n", i) }

// A model computes from scratch, and notes which computations that needed.
type model struct {
	*scenario
	*state
	needed map[string]bool
}

func listing(m map[string]int, from string, limit int, keep func(int) bool) (a answer) {
	for _, k := range slices.Sorted(maps.Keys(m)) {
		if k >= from && keep(m[k]) && limit > 0 {
			limit--
			a.v += m[k]
			a.detail += fmt.Sprint(k, m[k])
		}
	}
	return a
}

func anything(int) bool { return true }
func odd(v int) bool    { return v%2 == 1 }

func present(v int, ok bool) answer { return answer{v: v, detail: fmt.Sprint(ok)} }

func (m model) ask(r read) answer {
	switch r.op {
	case "cell":
		v, ok := m.cells[r.n]
		return present(v, ok)
	case "field":
		v, ok := m.fields[key(r.n)]
		return answer{v: v, detail: fmt.Sprint(ok, m.hasMap)}
	case "keys":
		return answer{v: len(m.fields), detail: fmt.Sprint(slices.Sorted(maps.Keys(m.fields)), m.hasMap)}
	case "count":
		return answer{v: len(m.items), detail: strings.Join(slices.Sorted(maps.Keys(m.items)), "")}
	case "sum":
		return listing(m.items, key(r.n), len(keys), anything)
	case "first":
		return listing(m.items, key(r.n), 1, anything)
	case "last":
		for _, k := range slices.Backward(slices.Sorted(maps.Keys(m.items))) {
			if k < key(r.n) {
				return answer{v: m.items[k], detail: k}
			}
		}
		return answer{}
	case "item":
		v, ok := m.items[key(r.n)]
		return present(v, ok)
	case "derived":
		for k := range m.items {
			m.needed["odd/"+k] = true
		}
		a := listing(m.items, "", len(keys), odd)
		a.detail += m.ask(read{op: "count"}).detail
		return a
	case "member":
		m.needed["prefix/"+key(r.n)] = true
		return answer{v: prefixSum(r.n, m.ask)}
	case "piece":
		p, ok := m.pieces[r.n]
		if !ok {
			return answer{detail: gone}
		}
		if p.stopped { // its result is an error, and not absent as that of a deleted one is
			return answer{detail: "stopped, and " + gone}
		}
		m.needed[fmt.Sprint("piece", r.n)] = true
		return answer{v: (p.arg + p.added + m.cells[1]) % values}
	case "link":
		target, ok := m.links[r.n]
		if !ok {
			return answer{detail: gone}
		}
		a := m.ask(linkTarget(target))
		a.detail = fmt.Sprint(target, a.detail)
		return a
	}
	return m.node(r)
}

func linkTarget(v int) read {
	if v < linkable {
		return read{"node", v}
	}
	return read{"cell", v - linkable}
}

// prefixSum is the function of a family that reads itself.
func prefixSum(n int, ask func(read) answer) int {
	v := ask(read{"item", n}).v
	if n == 0 {
		return (v + ask(read{"cell", 0}).v) % values
	}
	return (v + ask(read{"member", n - 1}).v) % values
}

// own returns what node i makes of its expression, before its kind has a say.
func own(spec nodeSpec, i, version int, ask func(read) answer) (v int, failed string) {
	v, failed = eval(spec.Expr, nodeName(i), ask)
	if spec.Kind == materializer {
		failed = "" // or what it wrote before would show
	}
	return (v + version) % values, failed
}

// node answers a read of a node's result or, as "aside", of what else it writes.
func (m model) node(r read) answer {
	spec := m.Nodes[r.n]
	if !m.defined[r.n] {
		return answer{detail: gone}
	}
	m.needed[nodeName(r.n)] = true
	v, failed := own(spec, r.n, m.versions[r.n], m.ask)
	switch {
	case failed != "":
		return answer{failed: failed}
	case spec.Kind == parent && v > 0, spec.Kind == spawner && v > 0:
		v += m.cells[3]
	case r.op == "aside" && (spec.Kind == sideWriter || spec.Kind == materializer):
		v++
	}
	return answer{v: v % values}
}
