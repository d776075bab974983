package main

import "time"

// A shape is a graph and the writes that drive it, as data, so that every peer
// builds the same one. Its values are numbered: the sources, and then the nodes.
type shape struct {
	Sources int
	Nodes   []node
	Watched []int // each by an effect
	// Step s sets Writes sources to s in one transaction, from number s*Stride on.
	Writes, Stride int
	// Records has each number travel inside a struct.
	Records bool
}

// A node applies an operation to earlier values.
type node struct {
	Op      op
	A, B, C int
}

type op string

const (
	next op = "next" // A+1
	sum  op = "sum"  // A+B
	pick op = "pick" // B if A is even, or else C
	sign op = "sign" // of A, which never changes
)

func (s *shape) add(o op, a, b, c int) int {
	s.Nodes = append(s.Nodes, node{o, a, b, c})
	return s.Sources + len(s.Nodes) - 1
}

func (s *shape) chain(from, length int) int {
	for range length {
		from = s.add(next, from, 0, 0)
	}
	return from
}

func (s *shape) watch(v int) *shape {
	s.Watched = append(s.Watched, v)
	return s
}

func (s *shape) source(step, i int) int { return (step*s.Stride + i) % s.Sources }

func oneSource() *shape { return &shape{Sources: 1, Writes: 1} }

func chain(n int) *shape {
	s := oneSource()
	return s.watch(s.chain(0, n))
}

func records(n int) *shape {
	s := chain(n)
	s.Records = true
	return s
}

func fanOut(n int) *shape {
	s := oneSource()
	for range n {
		s.watch(s.chain(0, 1))
	}
	return s
}

func tree(leaves int) *shape {
	s := &shape{Sources: leaves, Writes: 1, Stride: 7919}
	for i := 0; len(s.Nodes) < leaves-1; i += 2 {
		s.add(sum, i, i+1, 0)
	}
	return s.watch(2*leaves - 2)
}

func diamonds(n int) *shape {
	s := oneSource()
	for range n / 3 {
		s.watch(s.add(sum, s.chain(0, 1), s.chain(0, 1), 0))
	}
	return s
}

// branches has each of its choices change sides at every step.
func branches(n int) *shape {
	s := oneSource()
	for range n / 3 {
		s.watch(s.add(pick, 0, s.chain(0, 1), s.add(sum, 0, 0, 0)))
	}
	return s
}

func cutOff(n int) *shape {
	s := oneSource()
	return s.watch(s.chain(s.add(sign, 0, 0, 0), n))
}

func manyWrites(n int) *shape {
	s := &shape{Sources: n, Writes: n}
	for i := range n {
		s.watch(s.chain(i, 1))
	}
	return s
}

func (n node) apply(get func(int) int) int {
	switch a := get(n.A); {
	case n.Op == next:
		return a + 1
	case n.Op == sum:
		return a + get(n.B)
	case n.Op == sign && a < 0:
		return -1
	case n.Op == sign:
		return 1
	case a%2 == 0:
		return get(n.B)
	}
	return get(n.C)
}

// answer computes from scratch the total of the watched values after some steps.
func (s *shape) answer(steps int) (total int) {
	values := make([]int, s.Sources, s.Sources+len(s.Nodes))
	for step := max(1, steps-s.Sources); step <= steps; step++ {
		for i := range s.Writes {
			values[s.source(step, i)] = step
		}
	}
	for _, n := range s.Nodes {
		values = append(values, n.apply(func(i int) int { return values[i] }))
	}
	for _, w := range s.Watched {
		total += values[w]
	}
	return total
}

// checked returns the side that takes steps of the shape, and checks the answer
// that they leave once the clock has stopped.
func (s *shape) checked(who string, steps side, answer func() int) side {
	taken := 0
	return func(n int) time.Duration {
		took := steps(n)
		taken += n
		agree("the answer of "+who, answer(), s.answer(taken))
		return took
	}
}
