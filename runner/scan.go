package runner

import (
	"fmt"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A Direction is the order of a scan.
type Direction bool

// The directions of a scan.
const (
	Forward  Direction = false
	Backward Direction = true
)

// Scan calls yield for each document in a span of one collection, until it
// returns false. That is one tracked read, of as much as the loop saw.
func (f *Frame) Scan(span record.Span, depth record.Depth, dir Direction, yield func(record.Key, storage.Value) bool) {
	f.Check()
	if span.Lo >= span.Hi {
		return
	}
	f.Must(f.PrepareRange(span))
	r, n := f.runner, f.node
	covered := new(registry.Range)
	if n != nil && !f.shadow && !n.Is(registry.Removed) {
		e := r.graph.OpenRange(n, span, depth)
		covered = e.Range
		defer func() {
			if !n.Is(registry.Removed) {
				r.graph.CloseRange(e)
			}
		}()
	}
	if n == nil {
		f.rely(span)
	}
	// The range reaches a document only once its writer has been pulled, or that run
	// would invalidate this one.
	docs := r.replica.Scan(span)
	if dir == Backward {
		docs, covered.Lo, covered.Hi = r.replica.ScanBackward(span), span.Hi, span.Hi
	}
	reach := func(before, after record.Key) {
		if dir == Backward {
			covered.Lo = after
		} else {
			covered.Hi = before
		}
	}
	for d := range docs {
		next := d.Key.Next()
		reach(d.Key, next)
		v, err := f.member(d)
		reach(next, d.Key)
		if f.Must(err); v.Exists() && !yield(d.Key, v) {
			return
		}
		f.Check()
	}
	covered.Span = span
	f.Must(r.replica.Err())
}

// Domain returns the prefix of the stored collection whose keys are those that
// the collection with the given prefix may have. That is itself, unless a
// family derives it from another.
func (f *Frame) Domain(prefix record.Key) record.Key {
	for hops := 0; ; hops++ {
		f.Check()
		if _, err := f.Await(prefix); err != nil {
			f.Fail(err)
		}
		family := f.runner.registry.Family(prefix)
		if family == nil || family.Domain == "" {
			return prefix
		}
		if hops == storage.MaxDepth {
			f.Fail(fmt.Errorf("%w: collection %s is derived from itself", storage.ErrLinkLoop, prefix))
		}
		// The node of the collection's own name stands for its definition.
		if _, err := f.Read(&Place{Key: prefix[:len(prefix)-1]}, record.Deep, true); err != nil {
			f.Fail(err)
		}
		prefix = family.Domain
	}
}

// PrepareRange is Prepare for a span of one collection.
func (f *Frame) PrepareRange(span record.Span) error {
	if err := span.Lo.Collection().Check(); err != nil {
		return err
	}
	if span.Lo.System() {
		_, err := SiteOf(f.runner.replica, span.Lo)
		return err
	}
	if _, err := f.Await(span.Lo); err != nil {
		return err
	}
	for _, m := range f.runner.graph.MaterializersIn(span) {
		if err := f.follow(m); err != nil {
			return err
		}
	}
	return nil
}

// member returns a document that a scan has come to. Source data stays out of
// the graph, and out of memory if it was not there.
func (f *Frame) member(d *replica.Doc) (storage.Value, error) {
	if d.Writer != nil || registry.WriterOf(d) != nil {
		return f.visit(registry.SiteOf(f.runner.replica.Keep(d)), nil, record.Order)
	}
	v, own := f.writes.Value(d)
	if d.Damaged && !own {
		return v, f.damaged(d)
	}
	return v, f.admit(f.writes.Labels(d), d.Key)
}
