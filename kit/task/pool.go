package task

import (
	"container/list"
	"context"
	"fmt"
	"sync"

	"github.com/tarn-go/tarn"
)

// A Pool is an owner whose tasks share a number of workers, in the order of their
// starting. All other tasks of an engine share 16, or GOMAXPROCS if that is more.
//
// A job keeps its worker until it returns, so work that waits for another task of
// its own pool can deadlock. Read that task in the input instead.
type Pool struct {
	tarn.Owner
	queue *queue
}

// NewPool returns o with workers of its own. An idle pool has no goroutines.
// It panics if workers is not positive.
func NewPool(o tarn.Owner, workers int) Pool {
	if workers < 1 {
		panic(fmt.Sprintf("task: a pool needs at least one worker, not %d", workers))
	}
	return Pool{o, &queue{board: boardOf(o.Engine()), spare: workers}}.For(o)
}

// For returns another owner, such as a piece, with the workers of p. It panics if
// o belongs to another engine.
func (p Pool) For(o tarn.Owner) Pool {
	if o.Engine() != p.Engine() {
		panic("task: the pool belongs to another engine")
	}
	if inner, ok := o.(Pool); ok {
		o = inner.Owner
	}
	return Pool{o, p.queue}
}

// A queue is the jobs that wait for a worker.
type queue struct {
	board *board

	mu      sync.Mutex
	waiting list.List
	spare   int // workers that could still be started
}

func (q *queue) push(j *job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	j.place = q.waiting.PushBack(j)
	if q.spare > 0 {
		q.spare--
		q.board.engine.Go(q.work)
	}
}

func (q *queue) remove(j *job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting.Remove(j.place) // which does nothing the second time
}

// next returns a worker's next job, or nil to dismiss it.
func (q *queue) next(ctx context.Context) *job {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.waiting.Len() == 0 || ctx.Err() != nil {
		q.spare++
		return nil
	}
	return q.waiting.Remove(q.waiting.Front()).(*job)
}

func (q *queue) work(ctx context.Context) {
	dismissed := false
	defer func() {
		if !dismissed { // the work called Goexit
			q.board.engine.Go(q.work)
		}
	}()
	for j := q.next(ctx); j != nil; j = q.next(ctx) {
		call(j.work, func(err error) {
			j.work, j.err = nil, err
			j.cancel()
			q.board.post(j)
		})
	}
	dismissed = true
}
