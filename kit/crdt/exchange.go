package crdt

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/kit/mirror"
)

const (
	// space holds the effects of all exchanges.
	space = "tarn-crdt"

	// round is how often all cells are sent again, for the ops that the peer has
	// had to pass over.
	round = time.Minute
)

// An exchange sends one peer the cells that change.
type exchange struct {
	replica *Replica
	grant   mirror.Grant
	// name is its change group, so that what the peer sent is not sent back.
	name  string
	awake chan struct{}

	known   int // how many of the replica's cells it has considered
	effects []*tarn.Node

	// changed belongs to whoever holds the engine's turn.
	changed map[*cell]struct{}
}

// Exchange keeps the cells in step with those of one peer, as a [mirror.Replica]
// does. It sends all that the peer may read, then each change, and all again every
// minute. The errors of [Replica.Merge], and that for a cell too large to send, go
// to the engine's error handler.
func (r *Replica) Exchange(ctx context.Context, grant mirror.Grant, incoming <-chan *mirror.CrdtSync, send func(*mirror.CrdtSync) error) error {
	x := &exchange{replica: r, grant: grant, awake: make(chan struct{}, 1), changed: make(map[*cell]struct{})}
	x.open()
	defer x.close()
	ctx, cancel := context.WithCancel(ctx)
	var merging sync.WaitGroup
	defer merging.Wait()
	defer cancel()
	merging.Go(func() {
		defer cancel()
		x.receive(tarn.WithChangeGroup(ctx, x.name), incoming)
	})
	return x.send(ctx, send)
}

// open takes the first name that is free, so that restarts leave few behind.
func (x *exchange) open() {
	r := x.replica
	engine := core.Of(r.db)
	engine.Inline(func() {
		for n := 0; x.name == "" || engine.Registry().Get(record.NewKey(space, "", x.name)) != nil; n++ {
			x.name = fmt.Sprint("exchange ", n)
		}
		x.effects = []*tarn.Node{tarn.Effect(r.db.Space(space), x.name, func(*tarn.Tx) error { return nil })}
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	r.exchanges[x] = struct{}{}
}

func (x *exchange) close() {
	r := x.replica
	core.Of(r.db).Inline(func() {
		for _, effect := range x.effects {
			effect.Remove()
		}
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.exchanges, x)
}

func (x *exchange) wake() {
	select {
	case x.awake <- struct{}{}:
	default:
	}
}

func (x *exchange) receive(ctx context.Context, incoming <-chan *mirror.CrdtSync) {
	for {
		select {
		case <-ctx.Done():
			return
		case frame, ok := <-incoming:
			if !ok {
				return
			}
			if _, err := x.replica.Merge(ctx, x.grant, frame); err != nil && ctx.Err() == nil {
				x.report(err)
			}
		}
	}
}

func (x *exchange) report(err error) {
	engine := core.Of(x.replica.db)
	engine.Inline(func() { engine.Report(err) })
}

func (x *exchange) send(ctx context.Context, send func(*mirror.CrdtSync) error) error {
	rounds := time.NewTicker(round)
	defer rounds.Stop()
	for all := true; ; {
		x.watch()
		cells := x.take()
		if all {
			cells = x.replica.since(0)
		}
		frame, err := x.replica.frame(ctx, x.grant, cells, all)
		if err == nil && len(frame.Ops) > 0 {
			err = send(frame)
		}
		if errors.Is(err, tarn.ErrTooLarge) {
			x.report(err)
		} else if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-x.awake:
			all = false
		case <-rounds.C:
			all = true
		}
	}
}

// watch gives an effect to each new cell that the peer may read.
func (x *exchange) watch() {
	db := x.replica.db
	for _, c := range x.replica.since(x.known) {
		if x.known++; !x.grant.Read.Contains(c.key) {
			continue
		}
		state := tarn.Field[tarn.Value](c.state)
		x.effects = append(x.effects, tarn.Effect(db.Space(space), fmt.Sprint(x.name, " ", x.known), func(tx *tarn.Tx) error {
			if _, err := state.Try(tx); !errors.Is(err, tarn.ErrNoClearance) {
				x.changed[c] = struct{}{}
				x.wake()
			}
			return nil
		}, tarn.Clearance(x.grant.Clearance...), tarn.ChangeGroup(x.name), tarn.NoAutoDebounce()))
	}
}

// take returns the cells that have changed, in whole commits.
func (x *exchange) take() (cells []*cell) {
	core.Of(x.replica.db).Inline(func() {
		cells = slices.Collect(maps.Keys(x.changed))
		clear(x.changed)
	})
	slices.SortFunc(cells, func(a, b *cell) int { return strings.Compare(a.key, b.key) })
	return cells
}
