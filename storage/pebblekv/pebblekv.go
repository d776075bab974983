// Package pebblekv keeps a store in a Pebble directory.
//
// Pebble checksums whole blocks, so damage to a value is reported as
// [storage.ErrCorrupt], for its neighbours too. After any failure in a
// commit or in the background, the store takes no more writes until it is
// reopened.
package pebblekv

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// An Option configures [Open].
type Option func(*pebble.Options)

// ReadOnly opens an existing store without creating or altering anything.
// Several readers may share a store, but not with a writer.
func ReadOnly() Option {
	return func(o *pebble.Options) { o.ReadOnly = true }
}

// Native lets adjust change Pebble's options, which hold this package's
// defaults. All file work goes through their FS. The Comparer must keep keys
// in byte order, and a Logger's Fatalf must not return.
func Native(adjust func(*pebble.Options)) Option { return adjust }

// Open opens the store in dir. If the directory is missing or empty, Open
// creates the store, and any missing directories. The result is also a
// [storage.Compacter].
//
// The error is [storage.ErrLocked] if the store is open elsewhere, and
// [storage.ErrCorrupt] if the directory is damaged or holds something else.
func Open(dir string, opts ...Option) (storage.KV, error) {
	o := defaults()
	for _, opt := range opts {
		opt(o)
	}
	s, err := open(dir, o)
	if err != nil {
		return nil, fmt.Errorf("pebblekv: open %s: %w", dir, err)
	}
	return adapter.Guard(s, o.ReadOnly), nil
}

func defaults() *pebble.Options {
	o := &pebble.Options{
		FS:                 vfs.Default,
		Logger:             silence{},
		FormatMajorVersion: pebble.FormatTableFormatV6, // checksums table footers, and the log's synced length
		CacheSize:          48 << 20,                   // the memtables come out of this
		MemTableSize:       8 << 20,

		MemTableStopWritesThreshold: 3,
		L0StopWritesThreshold:       32,
	}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // the other levels inherit it
	return o
}

func open(path string, o *pebble.Options) (_ *store, err error) {
	s := &store{disk: newDisk(o.FS)}
	if s.disk.real {
		if path, err = filepath.Abs(path); err != nil { // in case of a later Chdir
			return nil, err
		}
	}
	o.FS = s.disk
	o.AddEventListener(pebble.EventListener{
		DataCorruption: func(pebble.DataCorruptionInfo) {}, // the read returns it
		// Pebble would retry for ever, and stall writes meanwhile.
		BackgroundError: func(err error) { s.disk.Record(adapter.Diagnose(err)) },
	})
	o.EnsureDefaults()
	if err := o.Validate(); err != nil {
		return nil, err
	}
	if s.dir, err = adapter.OpenDir(dirFS{s.disk.FS, s.disk.real}, path, "pebble", o.ReadOnly); err != nil {
		return nil, err
	}
	s.disk.access = s.dir.Access
	if err := adapter.Contain(func() error { return s.start(path, o) }); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

// start looks before it writes, because opening for writing discards whatever
// Pebble could not replay.
func (s *store) start(path string, o *pebble.Options) (err error) {
	if !s.dir.New {
		look := o.Clone()
		look.ReadOnly = true
		if s.db, err = pebble.Open(path, look); err != nil {
			return adapter.Diagnose(err)
		}
		if err := s.checkCommits(); err != nil || o.ReadOnly {
			return err
		}
		if err := s.checkTables(path, look); err != nil {
			return adapter.Diagnose(err)
		}
		err, s.db = s.db.Close(), nil
		if err != nil {
			return err
		}
	}
	s.db, err = pebble.Open(path, o)
	if err := errors.Join(s.disk.Err(), err); err != nil {
		return err
	}
	return s.dir.Begin()
}

// silence is Pebble's logger. Were Fatalf to return, Pebble would carry on as
// if it had succeeded.
type silence struct{}

func (silence) Infof(string, ...any)              {}
func (silence) Errorf(string, ...any)             {}
func (silence) Fatalf(format string, args ...any) { panic(fmt.Errorf(format, args...)) }
