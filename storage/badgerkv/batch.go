package badgerkv

// A Badger transaction holds about 600 KiB, so a larger batch is staged in
// several. Badger keeps versions, and we number them: each transaction takes
// the next, while readers stay at the last version that ended a batch.
//
// Before the first part of a staged batch, stateKey is set to the readers'
// version; after the last it is emptied, which is the commit. Nothing that
// the readers' version needs is discarded in between. So if Open finds
// stateKey set, a reader simply reads there, and a writer rolls back by
// writing the old values again.
//
// Every transaction stores at least one value, if only under fillerKey. Badger
// would otherwise be free to forget the newest version, which would look like
// a lost commit.

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/storage"
)

// maxPartBytes bounds the large values of a transaction, which Badger's own
// limit does not count.
const maxPartBytes = 32 << 20

type batch struct {
	*store
	txn    *badger.Txn // the part being filled, if any
	bytes  int
	staged bool // stateKey is set
}

func (s *store) Apply(writes []storage.Write) error {
	if err := errors.Join(s.log.Err(), s.audit.Err()); err != nil {
		return err
	}
	b, before := batch{store: s}, s.uncollected
	for _, w := range writes {
		w.Key = dataKey(w.Key)
		if err := b.add(w); err != nil {
			return err
		}
	}
	if err := b.finish(); err != nil || s.uncollected == before {
		return err
	}
	return s.collectIfDue()
}

// add takes a write whose key has its prefix.
func (b *batch) add(w storage.Write) error {
	if b.bytes < maxPartBytes {
		if err := b.addToPart(w); !errors.Is(err, badger.ErrTxnTooBig) {
			return err
		}
	}
	if !b.staged {
		b.staged = true
		if err := b.commitKey(stateKey, binary.BigEndian.AppendUint64(nil, b.visible)); err != nil {
			return err
		}
	}
	if err := b.commitPart(); err != nil {
		return err
	}
	return b.addToPart(w)
}

func (b *batch) addToPart(w storage.Write) error {
	if b.txn == nil {
		b.txn = b.db.NewTransactionAt(b.newest, true)
		if w.Delete {
			if err := b.txn.Set([]byte(fillerKey), nil); err != nil {
				return err
			}
		}
	}
	if w.Delete {
		return b.remove(b.txn, w.Key)
	}
	b.bytes += len(w.Value)
	return b.set(b.txn, w.Key, w.Value)
}

func (b *batch) commitPart() error {
	txn := b.txn
	if txn == nil {
		return nil
	}
	b.txn, b.bytes = nil, 0
	return b.commit(txn)
}

// finish commits the batch and shows it to readers.
func (b *batch) finish() error {
	if err := b.commitPart(); err != nil {
		return err
	}
	if b.staged {
		if err := b.commitKey(stateKey, nil); err != nil {
			return err
		}
	}
	b.pin.Lock()
	b.visible = b.newest
	b.pin.Unlock()
	b.db.SetDiscardTs(b.newest)
	return b.dir.Witness(b.newest)
}

// commitKey stores one of our own keys in a transaction to itself.
func (s *store) commitKey(key string, value []byte) error {
	txn := s.db.NewTransactionAt(s.newest, true)
	if err := txn.Set([]byte(key), value); err != nil {
		return err
	}
	return s.commit(txn)
}

func (s *store) commit(txn *badger.Txn) error {
	s.newest++
	if err := txn.CommitAt(s.newest, nil); err != nil {
		return err
	}
	return errors.Join(s.log.Err(), s.secureFiles())
}

// findVisible sets the readers' version, and reports whether an unfinished
// batch lies above it.
func (s *store) findVisible() (staged bool, err error) {
	key := []byte(stateKey)
	if _, err := s.audit.cover(key, key, 0); err != nil {
		return false, err
	}
	state, _, err := s.getAt(s.newest, key)
	s.visible = s.newest
	if staged = len(state) == 8; staged {
		s.visible = binary.BigEndian.Uint64(state)
	}
	return staged, err
}

// rollBack restores every key that an unfinished batch touched. It is itself
// a staged batch under the same state, so after a crash it just runs again.
func (s *store) rollBack() error {
	if err := s.audit.finish(context.Background()); err != nil {
		return err
	}
	txn := s.db.NewTransactionAt(s.newest, false)
	defer txn.Discard()
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(dataPrefix), SinceTs: s.visible, AllVersions: true})
	defer it.Close()

	b := batch{store: s, staged: true}
	var key []byte
	for it.Rewind(); it.Valid(); it.Next() {
		if bytes.Equal(it.Item().Key(), key) {
			continue // an earlier roll-back's version
		}
		key = it.Item().KeyCopy(nil)
		value, found, err := s.getAt(s.visible, key)
		if err != nil {
			return err
		}
		if err := b.add(storage.Write{Key: key, Value: value, Delete: !found}); err != nil {
			return err
		}
	}
	return b.finish()
}
