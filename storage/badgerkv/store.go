package badgerkv

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// The caller's keys get a prefix, since Badger reserves some and so do we.
const (
	dataPrefix = "d"
	stateKey   = "s" // see batch.go
	fillerKey  = "f" // likewise
	scrapKey   = "x" // see collect.go
	floorKey   = "l" // likewise
)

func dataKey(key []byte) []byte {
	return append(append(make([]byte, 0, len(dataPrefix)+len(key)), dataPrefix...), key...)
}

type store struct {
	db     *badger.DB
	dir    *adapter.Dir
	path   string
	shadow string // what Badger has open instead of path, if read-only
	log    *logger
	audit  *audit
	writer bool // files may have been made, even if Badger failed to open

	newest   uint64    // the version of the last transaction
	largeAt  int       // the size from which a value goes to the value log
	anyLarge bool      // the value log may hold something
	secured  time.Time // the directory's modification time at the last secureFiles

	// A reader holds pin until it has its value or its iterator, so that the
	// version it reads is not discarded under it.
	pin     sync.RWMutex
	visible uint64 // the version of the last whole batch

	uncollected int64 // bytes of large values that no collection has looked at
	collecting  sync.Mutex

	upkeep     sync.WaitGroup
	stopUpkeep func()
}

func (s *store) Get(key []byte) (value []byte, found bool, err error) {
	key = dataKey(key)
	if _, err := s.audit.cover(key, key, 0); err != nil {
		return nil, false, err
	}
	s.pin.RLock()
	defer s.pin.RUnlock()
	if value, found, err = s.getAt(s.visible, key); err != nil {
		// Garbage collection may have moved the value after it was located.
		return s.getAt(s.visible, key)
	}
	return value, found, nil
}

func (s *store) getAt(version uint64, key []byte) (value []byte, found bool, err error) {
	txn := s.db.NewTransactionAt(version, false)
	defer txn.Discard()
	err = adapter.Contain(func() error {
		item, err := txn.Get(key)
		if found = err == nil && item.UserMeta() != gravestone; found {
			value, err = valueOf(item, nil)
		}
		return err
	})
	if errors.Is(err, badger.ErrKeyNotFound) {
		err = nil
	}
	return value, found, err
}

func (s *store) Close() error {
	var errs []error
	if s.db != nil {
		if s.stopUpkeep != nil {
			s.stopUpkeep()
			s.upkeep.Wait()
		}
		errs = append(errs, s.db.Close())
	}
	s.audit.close()
	if s.shadow != "" {
		errs = append(errs, os.RemoveAll(s.shadow))
	} else if s.writer {
		s.secured = time.Time{}
		errs = append(errs, s.secureFiles())
	}
	return errors.Join(append(errs, s.dir.Close())...)
}
