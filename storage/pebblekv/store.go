package pebblekv

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// The caller's keys get a prefix, to leave room for the key under which each
// batch stores its number. The empty key would not do: Pebble panics on a
// table that holds nothing else.
const (
	commitsKey = "c"
	dataPrefix = "d"
	afterData  = "e"
)

func appendDataKey(b, key []byte) []byte { return append(append(b, dataPrefix...), key...) }

func dataKey(key []byte) []byte {
	return appendDataKey(make([]byte, 0, len(dataPrefix)+len(key)), key)
}

type store struct {
	db      *pebble.DB
	dir     *adapter.Dir
	disk    *disk
	commits uint64
	written bool
}

func (s *store) Get(key []byte) ([]byte, bool, error) { return s.get(dataKey(key)) }

func (s *store) get(key []byte) ([]byte, bool, error) {
	value, lent, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, adapter.Diagnose(err)
	}
	value = bytes.Clone(value)
	return value, true, lent.Close()
}

func (s *store) Scan(from, to []byte, visit func(key, value []byte) bool) (err error) {
	bounds := pebble.IterOptions{LowerBound: dataKey(from), UpperBound: []byte(afterData)}
	if to != nil {
		bounds.UpperBound = dataKey(to)
	}
	it, err := s.db.NewIter(&bounds)
	if err != nil {
		return err
	}
	defer func() { err = adapter.Diagnose(it.Close()) }() // Close returns any error on the way
	for ok := it.First(); ok; ok = it.Next() {
		value, err := it.ValueAndErr()
		if err != nil || !visit(it.Key()[len(dataPrefix):], value) {
			break
		}
	}
	return nil
}

func (s *store) Apply(writes []storage.Write) error {
	if err := s.write(func() error { return s.commit(writes) }); err != nil {
		return err
	}
	return s.dir.Witness(s.commits)
}

func (s *store) commit(writes []storage.Write) error {
	s.commits++
	s.written = true
	b := s.db.NewBatch()
	err := b.Set([]byte(commitsKey), binary.BigEndian.AppendUint64(nil, s.commits), nil)
	var key []byte
	for _, w := range writes {
		key = appendDataKey(key[:0], w.Key)
		if w.Delete {
			err = errors.Join(err, b.Delete(key, nil))
		} else {
			err = errors.Join(err, b.Set(key, w.Value, nil))
		}
	}
	if err == nil {
		err = b.Commit(pebble.Sync)
	}
	return errors.Join(err, b.Close())
}

func (s *store) checkCommits() error {
	value, _, err := s.get([]byte(commitsKey))
	if err != nil {
		return err
	}
	if len(value) == 8 {
		s.commits = binary.BigEndian.Uint64(value)
	}
	return s.dir.Check(s.commits)
}

func (s *store) Compact() error {
	return s.write(func() error {
		return adapter.Diagnose(s.db.Compact(context.Background(), []byte(commitsKey), []byte(afterData), false))
	})
}

// write calls f, and asks the disk what Pebble was not told.
func (s *store) write(f func() error) error {
	if err := s.disk.Err(); err != nil {
		return err
	}
	err := adapter.Contain(f)
	return errors.Join(s.disk.Err(), err)
}

func (s *store) Close() error {
	if s.db == nil {
		return s.dir.Close()
	}
	var err error
	if s.written && s.disk.Err() == nil {
		err = adapter.Contain(s.db.Flush) // spares the next Open a replay of the log
	}
	return errors.Join(err, adapter.Contain(s.db.Close), s.disk.Err(), s.dir.Close())
}
