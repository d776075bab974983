package crdt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/mirror"
)

// State returns the cells that a peer with the grant may read, once they are
// durable. With [Replica.Merge], it serves a transport of the program's own.
func (r *Replica) State(ctx context.Context, grant mirror.Grant) (*mirror.CrdtSync, error) {
	return r.frame(ctx, grant, r.since(0), true)
}

// frame returns the states of some cells. If they are all, it adds the frontier,
// which so tells only of cells that the peer may read.
func (r *Replica) frame(ctx context.Context, grant mirror.Grant, cells []*cell, all bool) (*mirror.CrdtSync, error) {
	var readable []*cell
	for _, c := range cells {
		if grant.Read.Contains(c.key) {
			readable = append(readable, c)
		}
	}
	states := make([]state, len(readable))
	// Unlike a View, an Update runs again if a commit that it saw is undone.
	err := r.db.Update(tarn.WithClearance(ctx, grant.Clearance...), func(tx *tarn.Tx) (err error) {
		for i, c := range readable {
			if states[i], err = c.state.Try(tx); err != nil && !errors.Is(err, tarn.ErrNoClearance) {
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = r.db.Sync(ctx)
	}
	if err != nil {
		return nil, err
	}
	frame := new(mirror.CrdtSync)
	var seen []stamp
	for i, s := range states {
		if len(s.Writes) == 0 {
			continue
		}
		op, err := readable[i].op(s)
		if err != nil {
			return nil, fmt.Errorf("crdt: %q: %w", op.Key, err)
		}
		if frame.Ops = append(frame.Ops, op); all {
			seen = append(seen, s.Seen...)
		}
	}
	for _, s := range frontier(seen) {
		frame.Frontier = append(frame.Frontier, mirror.Progress{Peer: s.Peer, Stamp: s})
	}
	return frame, nil
}

// An arrival is an op that has passed its checks.
type arrival struct {
	cell  *cell
	state state
}

// Merge takes in a frame from a peer with the grant, and returns how many of its
// ops were news. Frames may come in any order and any number of times. One that
// changes no value runs nothing.
//
// Ops for cells that are not defined, or that the peer may not write, are passed
// over. So are those that do not fit their cell or have [ErrSkew], which the error
// names; the others are merged all the same.
func (r *Replica) Merge(ctx context.Context, grant mirror.Grant, frame *mirror.CrdtSync) (news int, err error) {
	const maxNamed = 8
	var arrivals []arrival
	var refusals []error
	limit := wallTime(time.Now().Add(r.maxSkew))
	for _, op := range frame.Ops {
		c := r.target(op)
		if c == nil || !grant.Write.Contains(c.key) {
			continue
		}
		s, err := c.parse(op)
		if err == nil && op.Stamp.WallTime > limit {
			err = ErrSkew
		}
		if err == nil {
			arrivals = append(arrivals, arrival{c, s})
		} else if len(refusals) < maxNamed {
			refusals = append(refusals, fmt.Errorf("crdt: the op for %q: %w", c.key, err))
		}
	}
	news, err = r.commit(tarn.WithClearance(ctx, grant.Clearance...), arrivals)
	return news, errors.Join(append(refusals, err)...)
}

// commit merges in one Update if it can. It may take several for a frame that is
// too large, or whose cells differ in labels: an Update would spread those.
func (r *Replica) commit(ctx context.Context, arrivals []arrival) (news int, err error) {
	if len(arrivals) == 0 {
		return 0, nil
	}
	err = r.db.Update(ctx, func(tx *tarn.Tx) error {
		news = 0
		for _, a := range arrivals {
			before, err := a.cell.state.Try(tx)
			switch {
			case errors.Is(err, tarn.ErrNoClearance):
				continue
			case err != nil:
				return err
			case len(arrivals) > 1 && len(tx.Labels()) > 0:
				return errLabelled
			}
			r.clock.observe(a.state.latest())
			if after := a.cell.merge(before, a.state); !after.equal(before) {
				a.cell.store(tx, after)
				news++
			}
		}
		return nil
	})
	switch {
	case err == nil:
		return news, nil
	case len(arrivals) == 1:
		return 0, fmt.Errorf("crdt: the op for %q: %w", arrivals[0].cell.key, err)
	case !errors.Is(err, errLabelled) && !errors.Is(err, tarn.ErrTooLarge):
		return 0, err
	}
	first, err := r.commit(ctx, arrivals[:len(arrivals)/2])
	second, other := r.commit(ctx, arrivals[len(arrivals)/2:])
	return first + second, errors.Join(err, other)
}

var errLabelled = errors.New("crdt: a labelled cell is merged alone")
