package tarntest

import (
	"context"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

// outside makes calls beyond a synctest bubble, where real stores can keep their
// goroutines and their clock. The bubble's clock stands still during such a call.
type outside struct {
	calls   chan call
	replies chan chan struct{} // a bubble cannot make channels that work outside it
}

type call struct {
	fn   func()
	done chan struct{}
}

func newOutside(t *testing.T) *outside {
	const workers = 4
	o := &outside{calls: make(chan call), replies: make(chan chan struct{}, workers)}
	for range workers {
		o.replies <- make(chan struct{})
		go func() {
			for c := range o.calls {
				c.fn()
				c.done <- struct{}{}
			}
		}()
	}
	t.Cleanup(func() { close(o.calls) })
	return o
}

func (o *outside) do(fn func()) {
	done := <-o.replies
	o.calls <- call{fn, done}
	<-done
	o.replies <- done
}

func (o *outside) open(open func() (storage.Authority, error)) (a storage.Authority, err error) {
	if o.do(func() { a, err = open() }); err != nil {
		return nil, err
	}
	if feed, ok := a.(storage.Feed); ok {
		return feedOutside{authorityOutside{o, a}, feed}, nil
	}
	return authorityOutside{o, a}, nil
}

type authorityOutside struct {
	*outside
	inner storage.Authority
}

func (a authorityOutside) Get(key []byte) (value []byte, found bool, err error) {
	a.do(func() { value, found, err = a.inner.Get(key) })
	return value, found, err
}

func (a authorityOutside) Scan(from, to []byte, visit func(key, value []byte) bool) (err error) {
	a.do(func() { err = a.inner.Scan(from, to, visit) })
	return err
}

func (a authorityOutside) Commit(ctx context.Context, b storage.Batch) (err error) {
	a.do(func() { err = a.inner.Commit(context.WithoutCancel(ctx), b) })
	return err
}

func (a authorityOutside) Close() (err error) {
	a.do(func() { err = a.inner.Close() })
	return err
}

// feedOutside is a feed with no other writer, so it never has to wake its engine.
type feedOutside struct {
	authorityOutside
	feed storage.Feed
}

func (f feedOutside) Notify(func()) { f.do(func() { f.feed.Notify(func() {}) }) }

func (f feedOutside) Poll() (writes []storage.Write, reset bool) {
	f.do(func() { writes, reset = f.feed.Poll() })
	return writes, reset
}
