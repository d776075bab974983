package badgerkv

// Large values go to Badger's value log, which needs two precautions.
//
// Badger returns a value that it cannot read from there as an empty one.
//
// And to collect a log file it writes every version that is still in a table
// again, at the top of the tree, even that of a deleted key. The deletion is
// then beneath the value, reaches the bottom first and is dropped, and the key
// comes back. So such a key is not deleted, but overwritten with a gravestone,
// which is never dropped.

import (
	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// An entry's user meta is zero or one of these.
const (
	inValueLog = 1
	gravestone = 2
)

func (s *store) set(txn *badger.Txn, key, value []byte) error {
	e := badger.NewEntry(key, value)
	if len(value) > 0 && len(value) >= s.largeAt {
		e.UserMeta, s.anyLarge = inValueLog, true
		s.uncollected += int64(len(value))
	}
	return txn.SetEntry(e)
}

func (s *store) remove(txn *badger.Txn, key []byte) error {
	return adapter.Contain(func() error {
		if s.anyLarge && s.hasLargeVersion(key) {
			return txn.SetEntry(badger.NewEntry(key, nil).WithMeta(gravestone))
		}
		return txn.Delete(key)
	})
}

func (s *store) hasLargeVersion(key []byte) bool {
	txn := s.db.NewTransactionAt(s.newest, false)
	defer txn.Discard()
	it := txn.NewKeyIterator(key, badger.IteratorOptions{})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		switch item := it.Item(); {
		case item.UserMeta() == inValueLog:
			return true
		case item.IsDeletedOrExpired(): // it had none then
			return false
		}
	}
	return false
}

func valueOf(item *badger.Item, buffer []byte) ([]byte, error) {
	value, err := item.ValueCopy(buffer)
	if err == nil && len(value) == 0 && item.UserMeta() == inValueLog {
		err = adapter.Corrupt("the value log has lost the value of %.80q", item.Key()[len(dataPrefix):])
	}
	return value, err
}
