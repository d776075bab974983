package runner

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// An Access is the terms of a transaction that is no node's run: an Update, a
// View or the handling of an event. Its reads are not tracked, and take only
// what is current.
type Access struct {
	Context  context.Context
	Writable bool
	// Restricted limits reads to what Clearance covers.
	Restricted bool
	Clearance  *label.Set
	Group      string
	// Retry has the first failed node that is read run again.
	Retry bool

	// Stream and Event say what a handler is handling. Its panic is an error,
	// whereas that of an Update is the caller's.
	Stream record.Key
	Event  string
	// Emitted counts the events that the transaction has emitted.
	Emitted int

	// Labels are set to those of all that the transaction saw.
	Labels *label.Set
}

// Blocked is the error of a transaction that has to wait for a node.
type Blocked struct {
	Node  *registry.Node
	Begun []*registry.Node // the pending work that it had started
}

func (b *Blocked) Error() string { return "tarn: waiting for node " + b.Node.Key.String() }

// origin returns where the wait began.
func (b *Blocked) origin() record.Key {
	if f := b.Node.Failure(); f != nil {
		return f.Origin.Key
	}
	return b.Node.Key
}

// Transact calls fn in a frame, and commits what it wrote unless it fails.
func (r *Runner) Transact(a *Access, fn func(*Frame) error) (err error) {
	f := r.push(nil)
	f.access, f.unusual = a, true
	if r.ctx = r.config.Context; a.Context != nil {
		r.ctx = a.Context
	}
	defer func() {
		if !f.returned && (f.stop != nil || a.Stream != "") {
			err = interrupted(recover())
		}
		if f.stop != nil {
			err = f.stop
		}
		if r.aborted != nil {
			err = r.aborted
		} else if r.replica.Err() != nil {
			err = r.replica.Err()
		}
		if len(f.relied) > 0 {
			f.relyOnSources()
		}
		if a.Labels = f.labels; err == nil && f.returned && !f.writes.Empty() {
			r.replica.Commit(&f.writes, f.labels, 0, a.Group)
			f.plan.Apply()
		}
		spawned := f.spawned
		if b, ok := err.(*Blocked); ok && slices.Contains(spawned, b.origin().Piece()) { //nolint:errorlint // never wrapped
			// Waiting abandons the transaction, and the piece with it.
			err = fmt.Errorf("tarn: a transaction cannot wait for %s, in a piece that it is starting; start the piece first: %w",
				b.origin(), errors.ErrUnsupported)
		}
		f.reportReentry(fault.Vet(err))
		r.pop(f)
		r.ctx, r.aborted = r.config.Context, nil
		r.lifecycle.Reconcile(spawned...)
	}()
	if err = fn(f); err == nil {
		err = f.planFollowers()
	}
	f.returned = true
	return err
}

// Replay calls fn in a frame where n, which is Running, makes the reads of an observation
// in place of a run. It reports whether fn returned, and whether a read was lagging.
func (r *Runner) Replay(n *registry.Node, fn func(*Frame)) (whole, lagging bool) {
	f := r.push(n)
	f.unusual, f.asking = true, true // a pending read is a change, and the run is what waits
	defer func() {
		if recovered := recover(); recovered != nil && f.stop == nil {
			panic(recovered) // a fault of the engine's own
		}
		lagging = f.lagging
		r.pop(f)
		if n.EndWork(); n.Is(registry.Removed) {
			if r.graph.Unlink(n); n.Children != nil {
				r.lifecycle.EndRun(n, Aborted)
			}
		}
	}()
	fn(f)
	return true, false
}
