// Package tarntest runs a test on every backend, and checks exactly what ran.
package tarntest

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
)

// A Backend is a kind of store.
type Backend struct {
	Name string
	// Shared says that engines open it as an authority.
	Shared bool
	// New makes an empty store, and returns how to open it. It is nil for the
	// memory engine.
	New func(t *testing.T) (open func() (storage.Authority, error))
}

// Memory is the engine that stores nothing, and Fake one on a disk in memory.
var (
	Memory = Backend{Name: "memory"}
	Fake   = embedded("fake", func(*testing.T) func() (storage.KV, error) { return memkv.NewDisk().Open })
)

// Backends are those that Each and Durable use.
var Backends = func() []Backend {
	all := []Backend{Memory, Fake}
	for _, e := range backends.All {
		all = append(all, embedded(e.Name, func(t *testing.T) func() (storage.KV, error) {
			path := filepath.Join(t.TempDir(), "store")
			return func() (storage.KV, error) { return e.Open(path, false) }
		}))
	}
	return all
}()

func embedded(name string, create func(*testing.T) func() (storage.KV, error)) Backend {
	return Backend{Name: name, New: func(t *testing.T) func() (storage.Authority, error) {
		open := create(t)
		return func() (storage.Authority, error) {
			kv, err := open()
			return replica.Embedded(kv), err
		}
	}}
}

// Make makes an empty store that a [synctest] bubble can open, and returns how.
func (b Backend) Make(t *testing.T) func() (storage.Authority, error) {
	if b.New == nil {
		return nil
	}
	open, o := b.New(t), newOutside(t)
	return func() (storage.Authority, error) { return o.open(open) }
}

// Each runs test on an empty store of every backend.
func Each(t *testing.T, test func(*testing.T, *Store)) { On(t, test, Backends...) }

// Durable is Each without the memory engine.
func Durable(t *testing.T, test func(*testing.T, *Store)) { On(t, test, Backends[1:]...) }

// On runs test on an empty store of each backend, in a [synctest] bubble.
func On(t *testing.T, test func(*testing.T, *Store), backends ...Backend) {
	t.Helper()
	for _, b := range backends {
		t.Run(b.Name, func(t *testing.T) {
			t.Parallel()
			s := &Store{Backend: b, open: b.Make(t)}
			synctest.Test(t, func(t *testing.T) {
				s.t = t
				defer s.Close()
				test(t, s)
			})
		})
	}
}

// A Store is one store of a backend, with at most one engine on it.
type Store struct {
	Backend
	t      *testing.T
	open   func() (storage.Authority, error)
	engine *tarn.Engine

	mu       sync.Mutex
	reported []error
}

// Open closes the last engine, and returns a new one on the store.
func (s *Store) Open(opts ...tarn.Option) *tarn.Engine {
	s.t.Helper()
	s.Close()
	opts = slices.Insert(opts, 0, tarn.WithErrorHandler(func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reported = append(s.reported, err)
	}))
	var err error
	if s.open == nil {
		s.engine, err = tarn.OpenMemory(opts...)
	} else if a := s.Authority(); s.Shared {
		s.engine, err = tarn.OpenAuthority(a, opts...)
	} else {
		s.engine, err = tarn.OpenKV(AsKV(a), opts...)
	}
	if err != nil {
		s.t.Fatal(err)
	}
	return s.engine
}

// Authority closes the last engine, and opens the store itself.
func (s *Store) Authority() storage.Authority {
	s.t.Helper()
	s.Close()
	a, err := s.open()
	if err != nil {
		s.t.Fatal(err)
	}
	return a
}

// Close checks the graph of the last engine and closes it, if it is open.
func (s *Store) Close() {
	s.t.Helper()
	if s.engine != nil {
		if err := CheckGraph(s.engine); err != nil && !errors.Is(err, tarn.ErrClosed) {
			s.t.Error(err)
		}
		if err := s.engine.Close(); err != nil {
			s.t.Errorf("Close: %v", err)
		}
		s.engine = nil
	}
}

// Reported returns what the error handler has been given since the last call.
func (s *Store) Reported() []error {
	s.mu.Lock()
	defer s.mu.Unlock()
	errs := s.reported
	s.reported = nil
	return errs
}

// AsKV presents an authority that never rejects as an embedded store.
func AsKV(a storage.Authority) storage.KV { return asKV{a} }

type asKV struct{ storage.Authority }

func (k asKV) Apply(writes []storage.Write) error {
	return k.Commit(context.Background(), storage.Batch{Writes: writes})
}
