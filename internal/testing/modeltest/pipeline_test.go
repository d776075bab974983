package modeltest

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/kit/collection"
)

// A pipeline is a stack of stages, and what happens to it. A stage gives rows or a
// number, from the rows and the number of earlier ones.
type pipeline struct {
	Stages []stage
	Steps  []move
	Budget int64
	Absent uint // a bit for each stage that the first start leaves out
}

type stage struct {
	Kind         stageKind
	Rows, Number int // its inputs; below 0 they are source data
}

type stageKind string

// These give rows.
const (
	mapped     stageKind = "map"
	filtered   stageKind = "filter"
	grouped    stageKind = "group"
	flattened  stageKind = "flatten"
	tasked     stageKind = "task"
	maintained stageKind = "maintain" // by a node that waits for a task
	nested     stageKind = "nest"     // a Map that its parent defines only for an odd number
	pieced     stageKind = "piece"    // a Map in a piece, which comes and goes
)

// These give a number.
const (
	reduced  stageKind = "reduce"
	counted  stageKind = "count"
	looped   stageKind = "loop"
	handed   stageKind = "hand"  // a parent that returns the handle of its child
	metering stageKind = "quota" // reads the field of an error whose text never changes
	solved   stageKind = "solve" // recursion over the links
)

var (
	rowKinds    = []stageKind{mapped, filtered, grouped, flattened, tasked, maintained, nested, pieced}
	numberKinds = []stageKind{looped, reduced, counted, handed, metering, solved}
)

func (s stage) givesRows() bool { return slices.Contains(rowKinds, s.Kind) }

type move struct {
	Op     string
	N, V   int
	Mask   uint
	Writes []write // item, cell, link
}

// roles is how many members a recursive family has.
const roles = 4

var pipelines = rapid.Custom(func(t *rapid.T) (p pipeline) {
	if upTo(t, 2) > 0 {
		p.Budget = drawBudget(t)
	}
	rows, numbers := []int{-1}, []int{-2, -1}
	for i := range 2 + upTo(t, 6) {
		s := stage{Kind: oneOf(t, slices.Concat(numberKinds, rowKinds)...)}
		s.Rows, s.Number = rows[len(rows)-1-upTo(t, len(rows))], numbers[len(numbers)-1-upTo(t, len(numbers))]
		if p.Stages = append(p.Stages, s); s.givesRows() {
			rows = append(rows, i)
		} else {
			numbers = append(numbers, i)
		}
	}
	p.Absent = drawMask(t)
	fill := move{Op: "update", Writes: []write{{"cell", 0, 1}, {"cell", 1, 2}}}
	for n := range roles {
		fill.Writes = append(fill.Writes, write{"item", n, 1 + upTo(t, values-1)}, write{"link", n, upTo(t, 1<<roles)})
	}
	p.Steps = append([]move{fill, {Op: "load all"}}, rapid.SliceOfN(rapid.Custom(drawMove), 4, 20).Draw(t, "")...)
	return p
})

// drawMask returns a set of stages that is mostly small.
func drawMask(t *rapid.T) uint {
	return oneOf(t, 0, 1<<upTo(t, 4), 1<<upTo(t, 8), uint(upTo(t, 256)))
}

func drawMove(t *rapid.T) move {
	m := move{N: upTo(t, 16), V: upTo(t, values), Op: oneOf(t,
		"update", "load", "deploy", "update", "load all", "restart", "offline", "crash", "start", "watch",
		"define", "squat", "stop", "delete", "backup", "collect")}
	switch m.Op {
	case "deploy":
		m.Mask = drawMask(t)
	case "update", "offline":
		m.Writes = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) write {
			switch op := oneOf(t, "item", "cell", "link"); op {
			case "item":
				return write{op, upTo(t, len(keys)), upTo(t, values+1) - 1}
			case "cell":
				return write{op, upTo(t, 2), upTo(t, values)}
			default:
				return write{op, upTo(t, roles), upTo(t, 1<<roles)}
			}
		}), 1, 3).Draw(t, "")
	}
	return m
}

func (p pipeline) GoString() string {
	var b strings.Builder
	fmt.Fprintf(&b, "budget %d, absent %b", p.Budget, p.Absent)
	for i, s := range p.Stages {
		fmt.Fprintf(&b, "\n%s: %+v", stageName(i), s)
	}
	for i, m := range p.Steps {
		fmt.Fprintf(&b, "\n%d: %v", i, m)
	}
	return b.String()
}

func stageName(i int) string { return fmt.Sprint("s", i) }

// A plan is all that the stages depend on.
type plan struct {
	*state
	stages []stage
	// left holds the stages that have ever been defined, and so may have left results.
	left map[int]bool
	// squats holds source data that has the id of a stage.
	squats map[int]int
}

// A yield is what a stage gives.
type yield struct {
	rows   map[string]int
	number int
	// vague says that it rests on what a stage has left behind, which may be an error.
	vague bool
}

func total(rows map[string]int) (sum int) {
	for _, v := range rows {
		sum += v
	}
	return sum
}

func (p plan) rows(i int) yield {
	if i < 0 {
		return yield{rows: p.items}
	}
	return p.yield(i)
}

func (p plan) number(i int) yield {
	if i < 0 {
		return yield{number: p.cells[-1-i]}
	}
	return p.yield(i)
}

// yield computes a stage from scratch.
func (p plan) yield(i int) yield {
	squat, squatted := p.squats[i]
	switch {
	case squatted:
		return yield{number: squat, vague: p.defined[i]}
	case !p.defined[i]:
		return yield{vague: p.left[i]}
	}
	s, version := p.stages[i], p.versions[i]
	in, by := p.rows(s.Rows), p.number(s.Number)
	y, n := yield{rows: make(map[string]int), vague: in.vague || by.vague}, by.number+version
	piece, started := p.pieces[i]
	for k, v := range in.rows {
		switch s.Kind {
		case mapped, maintained:
			y.rows[k] = (v + n) % values
		case filtered:
			if odd(v + n) {
				y.rows[k] = v
			}
		case grouped:
			y.rows[collection.JoinKey(fmt.Sprint((v+n)%3), k)] = v
		case flattened:
			for j := range (v + n) % 3 {
				y.rows[collection.JoinKey(k, fmt.Sprintf("%07d", j))] = j + 1
			}
		case tasked:
			y.rows[k] = (v + 1 + version) % values
		case nested:
			if odd(n) {
				y.rows[k] = (v + n) % values
			}
		case pieced:
			if started {
				y.rows[k] = (v + piece.arg + version) % values
			}
		}
	}
	switch s.Kind {
	case pieced:
		y.vague = y.vague || piece.stopped
	case reduced:
		y.number = total(in.rows)
	case counted:
		y.number = len(in.rows)
	case looped, metering:
		y.number = total(in.rows) + n
	case handed:
		y.number = total(in.rows) + n*len(in.rows)
	case solved:
		for _, mask := range p.closure(n) {
			y.number += mask
		}
	}
	return y
}

// seed is what a role has of its own.
func seed(role, n int) int {
	if (role+n)%3 == 0 {
		return 0
	}
	return 1 << role
}

// closure returns the least that each role has, given that it has all that its links have.
func (p plan) closure(n int) (masks [roles]int) {
	for range roles {
		for role := range masks {
			masks[role] |= seed(role, n)
			for other := range masks {
				if p.links[role]&(1<<other) != 0 {
					masks[role] |= masks[other]
				}
			}
		}
	}
	return masks
}

func (y yield) same(z yield) bool { return y.number == z.number && maps.Equal(y.rows, z.rows) }
