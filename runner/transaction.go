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
	err = fn(f)
	f.returned = true
	return err
}

// Preflight brings a handler's declared reads up to date before it begins.
func (f *Frame) Preflight(hints []record.Key) {
	for _, k := range hints {
		site, err := SiteOf(f.runner.replica, k)
		if err == nil {
			err = f.prepare(site)
		}
		if err != nil {
			f.Fail(err)
		}
		if w := site.Writer; w != nil && w.Pending() {
			f.Fail(&Blocked{Node: w})
		}
		if err := f.prepareRange(record.Under(k + "/")); err != nil && k.Collection() == "" {
			f.Fail(err)
		}
	}
}

// Handler returns the handler of a stream, loading whatever defines it.
func (f *Frame) Handler(stream record.Key) (*registry.Handler, error) {
	f.relyOn(stream)
	if _, err := f.await(stream); err != nil {
		return nil, err
	}
	h := f.runner.registry.Handler(stream)
	if key, ok := stream.Parent(); ok && h == nil {
		if parent := f.runner.registry.Get(key); parent != nil {
			return nil, f.FailureOf(parent)
		}
	}
	return h, nil
}
