package graph

import (
	"math"
	"slices"

	"github.com/tarn-go/tarn/registry"
)

// A Queue yields nodes by the rank that they had when pushed, and then in the
// order of registration, which puts a parent before its children.
//
// Changes mostly reach nodes in that very order. Those go into a plain list,
// and only the rest pay for a heap.
type Queue struct {
	sorted []entry
	head   int
	heap   []entry
}

type entry struct {
	rank int64
	node *registry.Node
}

func (a entry) before(b entry) bool {
	return a.rank < b.rank || a.rank == b.rank && a.node.Seq < b.node.Seq
}

// NoRank is above every rank.
const NoRank = math.MaxInt64

// Len returns how many nodes are waiting.
func (q *Queue) Len() int { return len(q.sorted) - q.head + len(q.heap) }

// Push adds n.
func (q *Queue) Push(n *registry.Node) {
	e := entry{n.Rank, n}
	if last := len(q.sorted) - 1; last < 0 || q.sorted[last].before(e) {
		q.sorted = append(q.sorted, e)
		return
	}
	i := len(q.heap)
	q.heap = append(q.heap, e)
	for ; i > 0 && e.before(q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = e
}

// Rank returns the rank of the first node, or [NoRank].
func (q *Queue) Rank() int64 {
	rank := int64(NoRank)
	if q.head < len(q.sorted) {
		rank = q.sorted[q.head].rank
	}
	if len(q.heap) > 0 {
		rank = min(rank, q.heap[0].rank)
	}
	return rank
}

func (q *Queue) heapFirst() bool {
	return len(q.heap) > 0 && (len(q.sorted) == 0 || q.heap[0].before(q.sorted[q.head]))
}

// Peek returns the first node of a queue that is not empty.
func (q *Queue) Peek() *registry.Node {
	if q.heapFirst() {
		return q.heap[0].node
	}
	return q.sorted[q.head].node
}

// Pop removes the first node of a queue that is not empty, and returns it with
// the rank that it was pushed at.
func (q *Queue) Pop() (*registry.Node, int64) {
	if q.heapFirst() {
		return q.popHeap()
	}
	e := q.sorted[q.head]
	q.sorted[q.head].node = nil
	if q.head++; q.head == len(q.sorted) {
		q.sorted, q.head = q.sorted[:0], 0
	}
	return e.node, e.rank
}

func (q *Queue) popHeap() (*registry.Node, int64) {
	first, size := q.heap[0], len(q.heap)-1
	e := q.heap[size]
	i := 0
	for child := 1; child < size; i, child = child, 2*child+1 {
		if child+1 < size && q.heap[child+1].before(q.heap[child]) {
			child++
		}
		if !q.heap[child].before(e) {
			break
		}
		q.heap[i] = q.heap[child]
	}
	q.heap[i] = e
	q.heap[size].node = nil
	q.heap = q.heap[:size]
	return first.node, first.rank
}

// All calls yield for each waiting node, in no order.
func (q *Queue) All(yield func(*registry.Node) bool) {
	for _, e := range slices.Concat(q.sorted[q.head:], q.heap) {
		if !yield(e.node) {
			return
		}
	}
}
