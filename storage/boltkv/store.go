package boltkv

import (
	"bytes"
	"errors"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

type store struct {
	path    string
	options bolt.Options

	swap sync.RWMutex // held to begin a read, and by Compact to replace db and file
	db   *bolt.DB
	file *os.File

	unsealed bool        // written since it was opened
	wedged   atomic.Bool // bbolt faulted while it held its own locks
	lost     error       // the last compaction may not survive a power cut
}

var errUnreadable = adapter.Corrupt("the file was cut short while open, or the disk cannot read it")

func (s *store) Get(key []byte) (value []byte, found bool, err error) {
	err = s.Scan(key, nil, func(k, v []byte) bool {
		if found = bytes.Equal(k, key); found {
			value = bytes.Clone(v)
		}
		return false
	})
	return value, found, err
}

// Scan lets bbolt's cursor into a leaf only once that has passed its checks.
func (s *store) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	return s.view(func(tx *bolt.Tx, t *tree) error {
		cursor := tx.Cursor()
		var key, stored []byte
		return t.leaves(from, func(last []byte) bool {
			for bytes.Compare(from, last) <= 0 && !bytes.Equal(key, last) {
				if key == nil {
					key, stored = cursor.Seek(from)
				} else {
					key, stored = cursor.Next()
				}
				if to != nil && bytes.Compare(key, to) >= 0 || !visit(key, stored[tagSize:]) {
					return false
				}
			}
			return true
		})
	})
}

func (s *store) Apply(writes []storage.Write) error {
	if s.lost != nil {
		return s.lost
	}
	if err := s.view(func(_ *bolt.Tx, t *tree) error { return t.checkPaths(writes) }); err != nil {
		return err
	}
	err := adapter.Contain(func() error { return commit(s.db, writes, fillFor(writes)) })
	s.unsealed = err == nil
	return err
}

// fillFor returns how full to leave the pages that split. A large batch is mostly a load, whose
// pages would otherwise stay half empty; single writes need room for the next.
func fillFor(writes []storage.Write) float64 {
	if len(writes) >= 1024 {
		return 0.9
	}
	return bolt.DefaultFillPercent
}

func (s *store) Close() error {
	var err error
	if s.unsealed {
		err = s.view(func(_ *bolt.Tx, t *tree) error { return seal(s.file, t) })
	}
	if s.db == nil || s.wedged.Load() {
		return errors.Join(err, adapter.Unlock(s.file))
	}
	return errors.Join(err, s.db.Close())
}

// view calls read with a transaction and its tree.
func (s *store) view(read func(*bolt.Tx, *tree) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch r := recover().(type) {
		case nil:
		case interface{ Addr() uintptr }:
			err = errUnreadable
		default:
			panic(r) // the visitor's own
		}
	}()
	// Two quick commits can overwrite a transaction's meta before it is read.
	for range 100 {
		if err = s.tryView(read); !errors.Is(err, errOvertaken) {
			return err
		}
	}
	return adapter.Corrupt("a meta page is damaged")
}

func (s *store) tryView(read func(*bolt.Tx, *tree) error) error {
	tx, err := s.begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	t, err := treeOf(tx)
	if err != nil {
		return err
	}
	return read(tx, t)
}

func (s *store) begin() (*bolt.Tx, error) {
	if s.wedged.Load() {
		return nil, errUnreadable
	}
	s.swap.RLock()
	defer s.swap.RUnlock()
	returned := false
	defer func() {
		if !returned {
			s.wedged.Store(true)
		}
	}()
	tx, err := s.db.Begin(false)
	returned = true
	return tx, err
}

// commit applies writes in one transaction.
func commit(db *bolt.DB, writes []storage.Write, fill float64) error {
	tx, err := db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()

	// The file grows in proportion, so that a small store stays small.
	db.AllocSize = int(min(tx.Size()/8, 16<<20))
	root := tx.Cursor().Bucket()
	root.FillPercent = fill
	for _, w := range writes {
		if w.Delete {
			err = root.Delete(w.Key)
		} else {
			err = root.Put(w.Key, tagged(w.Key, w.Value))
		}
		if err != nil {
			return err
		}
	}
	return tx.Commit()
}
