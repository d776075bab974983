package pebblekv

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
)

// auditAtOpen is the size up to which a writer checks a store's tables before it
// starts. In a larger one, damage shows when a read or a compaction comes to it.
const auditAtOpen = 8 << 20

func (s *store) checkTables(dir string, o *pebble.Options) error {
	levels, err := s.db.SSTables()
	if err != nil {
		return err
	}
	tables := slices.Concat(levels...)
	var size uint64
	for _, t := range tables {
		if size += t.Size; size > auditAtOpen {
			return nil
		}
	}
	for _, t := range tables {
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
