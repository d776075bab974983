package tarntest

import (
	"bytes"
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
)

// A Shared is a store in memory with any number of engines on it.
type Shared struct {
	mu      sync.Mutex
	log     []storage.Write
	wakes   []func()
	rejects int
}

// NewShared returns an empty store.
func NewShared() *Shared { return new(Shared) }

// Reject has the next n commits meet a conflict.
func (s *Shared) Reject(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rejects = n
}

// Open returns one more engine, which is closed at the end of the test.
func (s *Shared) Open(t *testing.T, opts ...tarn.Option) *tarn.Engine {
	t.Helper()
	e, err := tarn.OpenAuthority(s.Join(), opts...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = e.Close() })
	return e
}

// Join returns the store as one more engine sees it.
func (s *Shared) Join() storage.Authority {
	kv, _ := memkv.NewDisk().Open() // a new disk is not open yet
	f := &feed{KV: kv, store: s}
	f.Poll()
	return f
}

// A feed is one engine's copy of the store, as far as it has polled.
type feed struct {
	storage.KV
	store  *Shared
	seen   int
	unread []storage.Write // of others, from before its own last commit
}

func (f *feed) Notify(wake func()) {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	f.store.wakes = append(f.store.wakes, wake)
}

func (f *feed) Poll() (writes []storage.Write, reset bool) {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	writes = slices.Concat(f.unread, f.store.log[f.seen:])
	f.seen, f.unread = len(f.store.log), nil
	for _, w := range writes {
		reset = reset || f.Apply([]storage.Write{w}) != nil
	}
	return writes, reset
}

func (f *feed) Commit(_ context.Context, b storage.Batch) error {
	s := f.store
	s.mu.Lock()
	defer s.mu.Unlock()
	missed := slices.Concat(f.unread, s.log[f.seen:])
	if s.rejects--; s.rejects >= 0 || slices.ContainsFunc(missed, func(w storage.Write) bool { return within(b.Reads, w.Key) }) {
		return storage.ErrConflict
	}
	for _, w := range b.Writes {
		missed = slices.DeleteFunc(missed, func(m storage.Write) bool { return bytes.Equal(m.Key, w.Key) })
		s.log = append(s.log, storage.Write{Key: bytes.Clone(w.Key), Value: bytes.Clone(w.Value), Delete: w.Delete})
	}
	f.seen, f.unread = len(s.log), missed
	for _, wake := range s.wakes {
		wake()
	}
	return f.Apply(b.Writes)
}

func within(spans []storage.Span, key []byte) bool {
	return slices.ContainsFunc(spans, func(s storage.Span) bool {
		return bytes.Compare(s.From, key) <= 0 && (s.To == nil || bytes.Compare(key, s.To) < 0)
	})
}
