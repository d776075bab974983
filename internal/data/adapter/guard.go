// Package adapter holds what the storage adapters have in common: the parts of
// the [storage.KV] contract that do not depend on the engine, and the handling
// of a store's files.
package adapter

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/tarn-go/tarn/storage"
)

// maxKeyBytes is the longest key that [storage.KV.Apply] takes.
const maxKeyBytes = 8 << 10

// A Store is an adapter's face on its engine.
type Store interface {
	storage.KV
	storage.Compacter
}

// Guard completes the contract around s, which may then assume that keys,
// ranges and batches are valid and not empty, that Apply and Compact run one
// at a time and never after a failed Apply, and that Close runs once, alone
// and last.
func Guard(s Store, readOnly bool) Store {
	g := &guard{store: s}
	if readOnly {
		g.refusal = storage.ErrReadOnly
	}
	return g
}

type guard struct {
	inUse sync.RWMutex // shared by every call but Close
	store Store        // nil once closed

	writing sync.Mutex
	refusal error // why nothing may be written
}

func (g *guard) Get(key []byte) (value []byte, found bool, err error) {
	err = g.use(func() (err error) {
		if len(key) > 0 && len(key) <= maxKeyBytes {
			value, found, err = g.store.Get(key)
		}
		return err
	})
	if err != nil {
		return nil, false, err
	}
	return value, found, nil
}

func (g *guard) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return g.use(func() error {
		if to != nil && bytes.Compare(from, to) >= 0 {
			return nil
		}
		return g.store.Scan(from, to, visit)
	})
}

func (g *guard) Apply(writes []storage.Write) error {
	return g.write(func() error {
		if err := checkBatch(writes); err != nil || len(writes) == 0 {
			return err
		}
		g.refusal = g.store.Apply(writes)
		return g.refusal
	})
}

func (g *guard) Compact() error {
	return g.write(func() error { return g.store.Compact() })
}

func (g *guard) Close() error {
	g.inUse.Lock()
	defer g.inUse.Unlock()
	s := g.store
	if s == nil {
		return nil
	}
	g.store = nil
	return s.Close()
}

func (g *guard) use(f func() error) error {
	g.inUse.RLock()
	defer g.inUse.RUnlock()
	if g.store == nil {
		return storage.ErrClosed
	}
	return f()
}

func (g *guard) write(f func() error) error {
	return g.use(func() error {
		g.writing.Lock()
		defer g.writing.Unlock()
		if g.refusal != nil {
			return g.refusal
		}
		return f()
	})
}

var errKeyOrder = errors.New("tarn: the keys of a batch must be distinct, ascending and not empty")

func checkBatch(writes []storage.Write) error {
	var previous []byte
	size := 0
	for _, w := range writes {
		size += len(w.Key) + len(w.Value)
		switch {
		case len(w.Key) > maxKeyBytes:
			return fmt.Errorf("%w: a key is at most %d bytes", storage.ErrTooLarge, maxKeyBytes)
		case size > storage.MaxBatchBytes:
			return fmt.Errorf("%w: a batch is at most %d bytes", storage.ErrTooLarge, storage.MaxBatchBytes)
		case bytes.Compare(previous, w.Key) >= 0:
			return errKeyOrder
		}
		previous = w.Key
	}
	return nil
}
