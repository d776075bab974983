package task

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// A name is the address of a node, as a key.
type name struct{ space, scope, id string }

func nameOf(a tarn.Address) name { return name{a.Space, a.Scope, a.ID} }

// A board holds the jobs of one engine, and brings their results to their nodes.
// It goes by address, since a node may be defined again while its job runs.
type board struct {
	engine *tarn.Engine
	ctx    context.Context
	queue  *queue // for tasks without a Pool

	// These belong to the engine's turn.
	jobs     map[name]*job
	released map[*job]bool

	mu         sync.Mutex
	finished   []*job
	due        bool // there is something to deliver or to drop
	delivering bool
}

type engineKey struct{}

func boardOf(e *tarn.Engine) *board {
	return host.Local(e, "", func() *board {
		b := &board{
			engine: e, ctx: context.WithValue(host.Context(e), engineKey{}, e),
			jobs: make(map[name]*job), released: make(map[*job]bool),
		}
		b.queue = &queue{board: b, spare: max(16, runtime.GOMAXPROCS(0))}
		return b
	})
}

func (b *board) start(j *job) {
	j.ctx, j.cancel = context.WithCancel(b.ctx)
	b.jobs[j.name] = j
	j.queue.push(j)
}

func (b *board) drop(j *job) {
	j.cancel()
	j.queue.remove(j)
	delete(b.jobs, j.name)
	delete(b.released, j)
}

// release is a node's cleanup, which cannot tell a removal from another run. The
// job is dropped in a later turn, unless a run has claimed it by then.
func (b *board) release(j *job) {
	if b.jobs[j.name] == j {
		b.released[j] = true
		b.post()
	}
}

func (b *board) claim(j *job) { delete(b.released, j) }

// abandon ends the job of a node that nobody needs, and has the next read start over.
func (b *board) abandon(node tarn.Address) {
	if j := b.jobs[nameOf(node)]; j != nil && j.stage == working {
		b.drop(j)
		j.node.Invalidate()
	}
}

// post has deliver take a turn, for some finished jobs or for none.
func (b *board) post(finished ...*job) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.finished, b.due = append(b.finished, finished...), true
	if !b.delivering {
		b.delivering = true
		b.engine.Go(b.deliver)
	}
}

func (b *board) take() (finished []*job, due bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	finished, due = b.finished, b.due
	b.finished, b.due, b.delivering = nil, false, due
	return finished, due
}

const maxRest = 100 * time.Millisecond

func (b *board) deliver(ctx context.Context) {
	for finished, due := b.take(); due; finished, due = b.take() {
		var began time.Time
		more := false
		host.Turn(b.engine, func() {
			began = time.Now()
			for j := range b.released {
				b.drop(j)
			}
			more = len(b.jobs) > len(finished)
			for _, j := range finished {
				b.publish(j)
			}
		})
		// A reader of many jobs runs after each turn. Resting makes the turns fewer,
		// and leaves most of the time to the workers and to other callers.
		if more {
			host.Sleep(ctx, min(3*time.Since(began), maxRest))
		}
	}
}

// publish has a job's node take the result, so that it is stored even if nobody waits.
func (b *board) publish(j *job) {
	if b.jobs[j.name] != j {
		return
	}
	at := j.node.Address()
	if live := host.Rerun(b.engine, at, func() { j.stage = ready }); !live {
		b.abandon(at) // j, if it is out of date, or else one that took its place
	}
}
