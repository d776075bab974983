package boltkv

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

const (
	copyBatchBytes = 4 << 20
	copyFill       = 0.9 // leaves each page room for a value to grow
)

// Compact copies the entries to a new file and renames it over the old one,
// so a crash leaves one or the other whole. Reads go on meanwhile.
func (s *store) Compact() error {
	temp := s.path + compactingSuffix
	file, err := os.OpenFile(temp, os.O_RDWR|os.O_CREATE|os.O_EXCL, adapter.FileMode)
	if err != nil {
		return err
	}
	if err := s.passOnAccess(file); err != nil {
		return errors.Join(err, file.Close(), os.Remove(temp))
	}
	db, err := openBolt(file, s.options) // locked before it has the store's name
	if err != nil {
		return errors.Join(err, os.Remove(temp))
	}
	if err = s.copyTo(db); err == nil {
		err = os.Rename(temp, s.path)
	}
	if err != nil {
		return errors.Join(err, db.Close(), os.Remove(temp))
	}
	s.lost = adapter.OS.SyncDir(filepath.Dir(s.path))

	s.swap.Lock()
	old := s.db
	s.db, s.file, s.unsealed = db, file, true
	s.swap.Unlock()
	return errors.Join(s.lost, old.Close())
}

// passOnAccess gives the store's owner, group and mode to the file that is to replace it.
func (s *store) passOnAccess(successor *os.File) error {
	info, err := s.file.Stat()
	if err != nil {
		return err
	}
	if err := adapter.AccessOf(info).Apply(successor); err != nil {
		return fmt.Errorf("boltkv: compacting would change the store's owner or group: %w", err)
	}
	return nil
}

func (s *store) copyTo(db *bolt.DB) error {
	db.NoSync = true
	defer func() { db.NoSync = s.options.NoSync }()
	for from := []byte{}; from != nil; {
		var batch []storage.Write
		var next []byte
		size := 0
		err := s.Scan(from, nil, func(key, value []byte) bool {
			if size >= copyBatchBytes {
				next = bytes.Clone(key)
				return false
			}
			size += elementSize + len(key) + len(value)
			batch = append(batch, storage.Write{Key: bytes.Clone(key), Value: bytes.Clone(value)})
			return true
		})
		if err != nil {
			return err
		}
		if err := commit(db, batch, copyFill); err != nil {
			return err
		}
		from = next
	}
	return db.Sync()
}
