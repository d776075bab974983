package badgerkv

import (
	"bytes"
	"cmp"
	"errors"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/dgraph-io/ristretto/v2/z"

	"github.com/tarn-go/tarn/internal/engines/adapter"
)

// auditAtOpen is how many bytes of tables Open checks in full.
var auditAtOpen int64 = 8 << 20

// An audit checks, once each, the blocks of the tables that were on disk at
// Open. Badger takes a block that it cannot read for the end of the table.
//
// Open checks the newest, which are the first that Badger will merge. The rest
// are checked in the background, or by the first read that needs them.
type audit struct {
	adapter.Failure
	db        *badger.DB    // nil until Badger is open
	tables    []*tableEntry // newest first
	unchecked atomic.Int64  // how many have yet to pass
}

type tableEntry struct {
	id          uint64
	path        string
	compression options.CompressionType

	size        int64
	first, last []byte
	newest      uint64 // version

	once   sync.Once
	damage error
}

// newAudit checks the index of every table, since Badger would panic on a bad
// one where nothing can recover.
func newAudit(dir string, manifest badger.Manifest) (*audit, error) {
	a := &audit{}
	for id, m := range manifest.Tables {
		t := &tableEntry{id: id, path: table.NewFilename(id, dir), compression: m.Compression}
		err := t.read(func(opened *table.Table) error {
			t.size, t.newest = opened.Size(), opened.MaxVersion()
			t.first, t.last = y.ParseKey(opened.Smallest()), y.ParseKey(opened.Biggest())
			return nil
		})
		if err != nil {
			return nil, err
		}
		a.tables = append(a.tables, t)
	}
	slices.SortFunc(a.tables, func(s, t *tableEntry) int { return cmp.Compare(t.id, s.id) })
	a.unchecked.Store(int64(len(a.tables)))
	return a, nil
}

// checkNewest checks tables until it has read about the given number of bytes.
func (a *audit) checkNewest(budget int64) error {
	for _, t := range a.tables {
		if budget <= 0 {
			break
		}
		if err := a.check(t); err != nil {
			return err
		}
		budget -= t.size
	}
	return nil
}

// cover checks the tables that may hold keys from first to last.
func (a *audit) cover(first, last []byte) error {
	if a.unchecked.Load() == 0 {
		return nil
	}
	for _, t := range a.tables {
		if bytes.Compare(t.first, last) <= 0 && bytes.Compare(first, t.last) <= 0 {
			if err := a.check(t); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *audit) coverAll() error { return a.cover(nil, []byte{0xFF}) }

func (a *audit) check(t *tableEntry) error {
	t.once.Do(func() {
		if err := t.read((*table.Table).VerifyChecksum); err != nil && !a.mergedAway(t) {
			t.damage = err
			a.Record(err)
		} else {
			a.unchecked.Add(-1)
		}
	})
	return t.damage
}

func (a *audit) mergedAway(t *tableEntry) bool {
	return a.db != nil && !slices.ContainsFunc(a.db.Tables(), func(live badger.TableInfo) bool { return live.ID == t.id })
}

// read opens the table by itself, and calls use.
func (t *tableEntry) read(use func(*table.Table) error) error {
	f, err := os.Open(t.path)
	if err != nil {
		return adapter.Diagnose(err)
	}
	defer func() { _ = f.Close() }()
	if info, err := f.Stat(); err == nil && info.Size() == 0 {
		return adapter.Corrupt("table %d is empty", t.id)
	}
	mapped, err := z.OpenMmapFileUsing(f, 0, false)
	if err != nil {
		return err
	}
	err = adapter.Contain(func() error {
		opened, err := table.OpenTable(mapped, table.Options{
			ReadOnly: true, BlockSize: 4 << 10, Compression: t.compression, ChkMode: options.OnBlockRead,
		})
		if err != nil {
			return err
		}
		return use(opened)
	})
	if err != nil {
		err = adapter.Corrupt("table %d fails its checksum", t.id)
	}
	return errors.Join(err, z.Munmap(mapped.Data))
}
