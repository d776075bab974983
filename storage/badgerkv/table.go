package badgerkv

import (
	"bytes"
	"errors"
	"math"
	"os"
	"sync"

	"github.com/dgraph-io/badger/v4/options"
	sst "github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/dgraph-io/ristretto/v2/z"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// A table is one of Badger's, opened a second time with Badger's own reader.
// This copy verifies checksums, and its panics and errors can be caught.
type table struct {
	id      uint64
	path    string
	size    int64
	options sst.Options

	newest      uint64 // version
	first, last []byte // keys

	mu     sync.RWMutex // held to release the map
	mapped []byte       // nil once nothing is left to check
	reader *sst.Table
}

var errBlock = errors.New("a block cannot be read")

// load reads the index and the blocks at both ends. Badger reads the last when
// it opens the table, and runs into the first from the table before.
func (t *table) load() error {
	file, err := os.Open(t.path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if t.size == 0 {
		return errBlock
	}
	if t.mapped, err = z.Mmap(file, false, t.size); err != nil {
		return err
	}
	t.options.ChkMode = options.OnBlockRead
	err = t.read(func() (err error) {
		t.reader, err = sst.OpenInMemoryTable(t.mapped, t.id, &t.options)
		return err
	})
	if err != nil {
		return err
	}
	t.newest, t.first, t.last = t.reader.MaxVersion(), y.ParseKey(t.reader.Smallest()), y.ParseKey(t.reader.Biggest())
	_, err = t.checkRange(t.first, nil, 0)
	return err
}

// checkRange reads the entries from first to last, and then one more than
// ahead. It returns the key at which it stopped, or nil if none is left.
func (t *table) checkRange(first, last []byte, ahead int) (stop []byte, err error) {
	err = t.read(func() error {
		it := t.reader.NewIterator(sst.NOCACHE)
		defer func() { _ = it.Close() }()
		for it.Seek(y.KeyWithTs(first, math.MaxUint64)); it.Valid(); it.Next() {
			if bytes.Equal(it.Key(), t.reader.Biggest()) {
				return nil
			}
			if key := y.ParseKey(it.Key()); bytes.Compare(key, last) > 0 {
				if ahead--; ahead < 0 {
					stop = bytes.Clone(key)
					return nil
				}
			}
		}
		return errBlock // the iterator only shows it by ending early
	})
	return stop, err
}

// checkWhole checks every block, after which the other checks cost nothing.
func (t *table) checkWhole() error {
	if err := t.read(func() error { return t.reader.VerifyChecksum() }); err != nil {
		return err
	}
	t.release()
	return nil
}

func (t *table) read(check func() error) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.mapped != nil && adapter.Contain(check) != nil {
		return errBlock // Badger's own message may quote the whole block
	}
	return nil
}

func (t *table) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.mapped != nil {
		_ = z.Munmap(t.mapped) // fails only for what is not mapped
		t.mapped, t.reader = nil, nil
	}
}

// deleted reports whether the file is gone, or emptied, as Badger does first.
func (t *table) deleted() bool {
	info, err := os.Stat(t.path)
	return errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0
}
