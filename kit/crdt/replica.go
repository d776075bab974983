package crdt

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/mirror"
)

// ErrSkew is returned for an op whose stamp is too far in the future.
var ErrSkew = errors.New("crdt: the stamp is too far ahead of this clock")

// A Replica is one store's copy of a set of cells. It is safe for concurrent use.
// Give it to a mirror server or client with [mirror.WithReplica].
type Replica struct {
	db      *tarn.Engine
	docs    tarn.Collection[tarn.Value]
	clock   clock
	maxSkew time.Duration

	mu        sync.Mutex
	cells     map[uint64]*cell // by node id
	defined   []*cell          // in order
	exchanges map[*exchange]struct{}
}

// An Option configures a [Replica].
type Option struct{ apply func(*Replica) }

// WithMaxSkew sets how far ahead of this machine's clock a stamp may be. An op
// beyond that is refused until its time has come, so that one wrong clock cannot
// drag the others along. The default is a minute.
func WithMaxSkew(d time.Duration) Option { return Option{func(r *Replica) { r.maxSkew = d }} }

// Open returns the replica that o keeps under id. The first call gives it a
// random peer id, which is stored; so a copy of the store must not be used beside
// the original.
func Open(ctx context.Context, o tarn.Owner, id string, opts ...Option) (*Replica, error) {
	r := &Replica{
		db: o.Engine(), docs: tarn.NewCollection[tarn.Value](o, id), maxSkew: time.Minute,
		cells: make(map[uint64]*cell), exchanges: make(map[*exchange]struct{}),
	}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(r)
		}
	}
	if r.maxSkew < 0 {
		return nil, fmt.Errorf("crdt: the bound on skew, %v, is negative", r.maxSkew)
	}
	peer := tarn.NewCell[uint64](o, id+".peer")
	err := r.db.Update(ctx, func(tx *tarn.Tx) error {
		if r.clock.peer = peer.Get(tx); r.clock.peer == 0 {
			r.clock.peer = 1 + rand.Uint64N(1<<53-1) // exact in JavaScript
			peer.Set(tx, r.clock.peer)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

func (r *Replica) define(key string, k kind) *cell {
	if err := mirror.CheckKey(key); err != nil {
		panic(fmt.Errorf("crdt: %w", err))
	}
	doc, id := r.docs.At(key), mirror.NodeID(key)
	c := &cell{kind: k, key: key, clock: &r.clock, state: tarn.Field[state](doc, "state"), value: tarn.Field[tarn.Value](doc, "value")}
	r.mu.Lock()
	defer r.mu.Unlock()
	if taken := r.cells[id]; taken != nil {
		panic(fmt.Errorf("crdt: cannot define %q: %q has its id", key, taken.key))
	}
	r.cells[id], r.defined = c, append(r.defined, c)
	for x := range r.exchanges {
		x.wake()
	}
	return c
}

// since returns the cells that were defined after the first n.
func (r *Replica) since(n int) []*cell {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.defined[n:]
}

// target returns the cell that an op is for, or nil.
func (r *Replica) target(op mirror.CrdtOp) *cell {
	r.mu.Lock()
	defer r.mu.Unlock()
	if op.Key == "" {
		return r.cells[op.Node]
	}
	if c := r.cells[mirror.NodeID(op.Key)]; c != nil && c.key == op.Key {
		return c
	}
	return nil
}
