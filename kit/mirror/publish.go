package mirror

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/tarn-go/tarn/storage"
)

// A change reaches a peer in three steps, and none waits for the next. In the
// engine's turn, the sightings of one pass become a batch. The publisher waits
// until that is durable, and turns it into one delta for each view. Each peer's
// own goroutine sends what its view has logged. Both the queue of batches and the
// logs are bounded: batches are folded together, and a peer skips to a snapshot.

const (
	maxQueuedBatches = 1024
	maxQueuedBytes   = 8 << 20
)

// A batch is what the watches saw in one pass.
type batch struct {
	seen    map[watchKey]*sighting
	size    int
	waiters []chan struct{}
	// rejections is how many commits the engine had had to undo by then.
	rejections uint64
}

func (b *batch) note(key watchKey, n *sighting) {
	if b.seen[key] = n; n != nil {
		b.size += n.value.Size()
	}
}

func (b *batch) absorb(later *batch) {
	maps.Copy(b.seen, later.seen)
	b.waiters = append(b.waiters, later.waiters...)
}

// batch returns the batch of the pass in progress, or of the next.
func (s *Server) batch() *batch {
	if s.open == nil {
		s.open = &batch{seen: make(map[watchKey]*sighting)}
		s.afterPass()
	}
	return s.open
}

func (s *Server) afterPass() {
	s.core.Agenda().Later(func() {
		if s.core.Agenda().Busy() { // the pass was cut short, and is to go on
			s.afterPass()
			return
		}
		s.open.rejections = s.core.Stats().Rejections
		s.queue.push(s.open)
		s.open = nil
	})
}

// flush waits until the views show all that has been committed.
func (s *Server) flush(ctx context.Context) error {
	done := make(chan struct{})
	err := s.core.Do(ctx, func() error {
		b := s.batch()
		b.waiters = append(b.waiters, done)
		return nil
	})
	if err != nil {
		return err
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

type queue struct {
	filled chan struct{}

	mu      sync.Mutex
	batches []*batch
	size    int
}

func (q *queue) push(b *batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.batches) == maxQueuedBatches || q.size > maxQueuedBytes {
		q.batches[len(q.batches)-1].absorb(b)
		return
	}
	q.batches, q.size = append(q.batches, b), q.size+b.size
	signal(q.filled)
}

func (q *queue) take() []*batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	batches := q.batches
	q.batches, q.size = nil, 0
	return batches
}

// publish returns when the server or its engine stops.
func (s *Server) publish() error {
	for {
		select {
		case <-s.ctx.Done():
			return nil
		case <-s.queue.filled:
		}
		batches, err := s.durable(s.queue.take())
		if err != nil {
			return err
		}
		for _, b := range batches {
			s.board.post(b)
		}
	}
}

// durable waits until what the batches saw is stored. If a commit has been undone
// meanwhile, it folds them into one with those that put it right.
func (s *Server) durable(batches []*batch) ([]*batch, error) {
	if s.core.Config().Authority == nil || !slices.ContainsFunc(batches, func(b *batch) bool { return len(b.seen) > 0 }) {
		return batches, nil
	}
	for first := batches[0]; ; batches = batches[:1] {
		err := s.db.Sync(s.ctx)
		if !s.core.Config().Shared || err != nil && !errors.Is(err, storage.ErrConflict) && !errors.Is(err, storage.ErrRejected) {
			return batches, err
		}
		before := first.rejections
		err = s.core.Do(s.ctx, func() error {
			first.rejections = s.core.Stats().Rejections
			return nil
		})
		if err != nil || first.rejections == before {
			return batches, err
		}
		for _, b := range slices.Concat(batches[1:], s.queue.take()) {
			first.absorb(b)
		}
	}
}
