// Package badgerkv keeps a store in a Badger directory.
//
// Badger passes over damage in silence, or ends the process, so this package
// checks its files before Badger reads them and reports [storage.ErrCorrupt].
// It cannot guard against two things: Badger writes through memory maps, where
// a full disk kills the process with SIGBUS, and its assertions call log.Fatal.
// Neither loses a commit.
package badgerkv

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// An Option configures [Open].
type Option func(*badger.Options)

// ReadOnly opens an existing store without altering it, also after a crash.
// It needs a temporary directory while it is open. Several readers may share
// a store, but not with a writer.
func ReadOnly() Option {
	return func(o *badger.Options) { o.ReadOnly = true }
}

// Native lets adjust change Badger's options, which hold this package's
// defaults. Dir, ValueDir, SyncWrites and BypassLockGuard are ignored,
// MaxLevels is raised to what the store has, and InMemory and EncryptionKey are refused.
func Native(adjust func(*badger.Options)) Option { return adjust }

// Open opens the store in dir. If the directory is missing or empty, Open
// creates the store, and any missing directories. The result is also a
// [storage.Compacter].
//
// The error is [storage.ErrLocked] if the store is open elsewhere, and
// [storage.ErrCorrupt] if the directory is damaged or holds something else.
func Open(dir string, opts ...Option) (storage.KV, error) {
	o := defaults()
	for _, opt := range opts {
		opt(&o)
	}
	if o.ValueLogMaxEntries == logEntries && o.ValueThreshold < largeBytes { // or the logs would be tiny
		o.ValueLogMaxEntries = uint32(logEntries * largeBytes / max(o.ValueThreshold, 1))
	}
	s, err := open(dir, o)
	if err != nil {
		return nil, fmt.Errorf("badgerkv: open %s: %w", dir, err)
	}
	return adapter.Guard(s, o.ReadOnly), nil
}

// Without compression Badger reads its tables in place and needs no cache.
// Its block checksums stay off while it runs: it would report a mismatch as a
// missing key, where the caller's own checksum can report a damaged value.
//
// Its time to open grows with the number of tables, and its heap with the size
// of those being built. So tables are fairly large, and there are many levels,
// close in size, so that a merge builds few at once. Four tables waiting at
// level 0 may be merged in a buffer of 256 MiB.
func defaults() badger.Options {
	o := badger.DefaultOptions("")
	o.TableSizeMultiplier = 1
	return o.
		WithLogger(nil).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithBlockSize(8 << 10).
		WithBaseTableSize(8 << 20).
		WithBaseLevelSize(16 << 20).
		WithLevelSizeMultiplier(2).
		WithMaxLevels(12).
		WithMemTableSize(4 << 20).
		WithNumMemtables(2).
		WithNumCompactors(2).
		WithNumLevelZeroTables(3).
		WithValueThreshold(largeBytes).
		WithValueLogFileSize(storage.MaxBatchBytes).
		WithValueLogMaxEntries(logEntries).
		WithVerifyValueChecksum(true)
}

func open(path string, o badger.Options) (_ *store, err error) {
	if o.InMemory || len(o.EncryptionKey) > 0 {
		return nil, fmt.Errorf("InMemory or EncryptionKey: %w", errors.ErrUnsupported)
	}
	s := &store{log: &logger{next: o.Logger}, audit: &audit{}}
	if s.path, err = filepath.Abs(path); err != nil { // in case of a later Chdir
		return nil, err
	}
	if s.dir, err = adapter.OpenDir(adapter.OS, s.path, "badger", o.ReadOnly); err != nil {
		return nil, err
	}
	o.Logger, o.SyncWrites, o.BypassLockGuard = s.log, true, adapter.CanLock
	if err := adapter.Contain(func() error { return s.start(o) }); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

// start looks before it lets Badger in, because opening discards whatever
// Badger could not replay.
func (s *store) start(o badger.Options) error {
	found, err := survey(s.path, s.dir, s.audit, o)
	if err != nil {
		return adapter.Diagnose(err)
	}
	o.MaxLevels = max(o.MaxLevels, found.levels) // or Badger panics where nothing can recover
	if o.ReadOnly {
		s.shadow, err = found.shadow()
		o.Dir = s.shadow
	} else {
		s.writer = true
		err = found.prepare(o)
		o.Dir = s.path
	}
	if err != nil {
		return err
	}
	db, err := badger.OpenManaged(o.WithValueDir(o.Dir))
	if err != nil {
		return err
	}
	s.db, s.audit.db = db, db
	s.newest, s.largeAt = found.newest, int(o.ValueThreshold)
	s.anyLarge = slices.ContainsFunc(found.valueLogs, func(log fs.FileInfo) bool { return log.Size() > logHeaderSize })
	s.uncollected = totalSize(found.valueLogs) // or short-lived processes would never collect
	staged, err := s.findVisible()
	if err != nil || o.ReadOnly {
		return err
	}
	if err := errors.Join(s.secureFiles(), s.dir.Begin()); err != nil {
		return err
	}
	if staged {
		if err := s.rollBack(); err != nil {
			return err
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stopUpkeep = stop
	s.upkeep.Go(func() { s.keepUp(ctx) })
	return nil
}
