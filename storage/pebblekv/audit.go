package pebblekv

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
)

// auditAtOpen is how many bytes of tables a writer checks before it starts.
// Damage in the rest shows when a read or a compaction comes to it.
const auditAtOpen = 8 << 20

func (s *store) checkNewestTables(dir string, o *pebble.Options) error {
	levels, err := s.db.SSTables()
	if err != nil {
		return err
	}
	tables := slices.Concat(levels...)
	slices.SortFunc(tables, func(a, b pebble.SSTableInfo) int { return cmp.Compare(b.FileNum, a.FileNum) })
	var size uint64
	for _, t := range tables {
		if size += t.Size; size > auditAtOpen {
			break
		}
		name := t.BackingSSTNum.String() + ".sst"
		if err := checkTable(o.FS.PathJoin(dir, name), o); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func checkTable(path string, o *pebble.Options) error {
	f, err := o.FS.Open(path)
	if err != nil {
		return err
	}
	readable, err := sstable.NewSimpleReadable(f)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	r, err := sstable.NewReader(context.Background(), readable, o.MakeReaderOptions())
	if err != nil {
		return errors.Join(err, readable.Close())
	}
	return errors.Join(r.ValidateBlockChecksums(), r.Close())
}
