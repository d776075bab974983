// Package boltkv keeps a store in one bbolt file.
//
// bbolt trusts its file, so this package checks each page before bbolt reads
// it. Damage to anything but the bytes of a value is reported as
// [storage.ErrCorrupt]; values are returned as they are, for the caller's own
// checksum to judge.
package boltkv

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// Files that stand beside the store while it is being created or compacted.
const (
	creatingSuffix   = ".tarn-creating"
	compactingSuffix = ".tarn-compacting"
)

// An Option configures [Open].
type Option func(*bolt.Options)

// ReadOnly opens an existing store without creating or altering anything.
// Several readers may share a store, but not with a writer.
func ReadOnly() Option {
	return func(o *bolt.Options) { o.ReadOnly = true }
}

// Native lets adjust change bbolt's options, which hold this package's
// defaults. OpenFile and NoFreelistSync are ignored.
func Native(adjust func(*bolt.Options)) Option { return adjust }

// Open opens the store in the file at path. If there is no such file, Open
// creates the store, and any missing directories. The result is also a
// [storage.Compacter].
//
// The error is [storage.ErrLocked] if the store is open elsewhere, and
// [storage.ErrCorrupt] if the file is damaged or holds something else. An
// empty file counts as damaged: it may be all that is left of a store.
func Open(path string, opts ...Option) (storage.KV, error) {
	s := &store{options: bolt.Options{
		Timeout:      time.Nanosecond, // zero would wait for the lock forever
		PageSize:     os.Getpagesize(),
		FreelistType: bolt.FreelistMapType,
		NoStatistics: true,
	}}
	for _, opt := range opts {
		opt(&s.options)
	}
	if err := s.open(path); err != nil {
		return nil, fmt.Errorf("boltkv: open %s: %w", path, err)
	}
	return adapter.Guard(s, s.options.ReadOnly), nil
}

func (s *store) open(path string) (err error) {
	if path == "" {
		return errors.New("the path is empty")
	}
	if s.file, err = lockFile(path, s.options.ReadOnly); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = s.Close()
		}
	}()
	// Compact replaces the file itself, wherever links and Chdir lead by then.
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return err
	}
	if s.path, err = filepath.Abs(path); err != nil {
		return err
	}
	if err := s.prepare(); err != nil {
		return err
	}
	if s.db, err = openBolt(s.file, s.options); err != nil {
		return err
	}
	// Another program's database shows in its first entry.
	if err := s.Scan(nil, nil, func(_, _ []byte) bool { return false }); err != nil || s.options.ReadOnly {
		return err
	}
	return s.removeLeftovers()
}

// A directoryError is ErrCorrupt, as is all that is not a store, but does not
// say so: most likely nothing is damaged.
type directoryError struct{}

func (directoryError) Error() string {
	return "it is a directory, and a bbolt store is a file; a Badger or Pebble store opens with its own adapter and tarn.OpenKV"
}

func (directoryError) Unwrap() error { return storage.ErrCorrupt }

func lockFile(path string, readOnly bool) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, directoryError{}
	} else if err == nil && !info.Mode().IsRegular() {
		return nil, adapter.Corrupt("not a regular file")
	}
	flag := os.O_RDONLY
	if !readOnly {
		flag = os.O_RDWR
		if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
			if err := markCreating(path); err != nil {
				return nil, err
			}
			flag |= os.O_CREATE
		}
	}
	f, err := os.OpenFile(path, flag, adapter.FileMode)
	if err != nil {
		return nil, err
	}
	if err = adapter.Lock(f, readOnly); err == nil && !isAt(f, path) {
		err = storage.ErrLocked // its holder has just compacted it
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// markCreating precedes the store's file. The four pages that bbolt starts it
// with can tear, and the marker tells a creation that was cut short from a
// store that was.
func markCreating(path string) error {
	if err := adapter.MakeDir(adapter.OS, filepath.Dir(path)); err != nil {
		return err
	}
	return adapter.WriteFile(adapter.OS, path+creatingSuffix, nil)
}

func isAt(f *os.File, path string) bool {
	opened, err1 := f.Stat()
	named, err2 := os.Stat(path)
	return err1 == nil && err2 == nil && os.SameFile(opened, named)
}

// prepare leaves the file sound enough for bbolt to open, or empty for bbolt
// to fill.
func (s *store) prepare() error {
	info, err := s.file.Stat()
	if err != nil {
		return err
	}
	_, unmarked := os.Stat(s.path + creatingSuffix)
	switch size := info.Size(); {
	case unmarked != nil && size == 0:
		return adapter.Corrupt("the file is empty; remove it to start a new store")
	case unmarked != nil || size > 4*int64(s.options.PageSize): // any commit makes it larger
		_, err := checkFile(s.file, size, !s.options.ReadOnly)
		return err
	case s.options.ReadOnly:
		return fs.ErrNotExist
	}
	return s.file.Truncate(0)
}

// removeLeftovers also makes the store's own name durable, which a process
// that died while creating or compacting it may not have done.
func (s *store) removeLeftovers() error {
	for _, suffix := range []string{creatingSuffix, compactingSuffix} {
		if err := os.Remove(s.path + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return adapter.OS.SyncDir(filepath.Dir(s.path))
}

// openBolt hands f to bbolt, which closes it on failure or with the database.
func openBolt(f *os.File, o bolt.Options) (*bolt.DB, error) {
	o.NoFreelistSync = false // rebuilding the list would walk the whole file
	o.OpenFile = func(string, int, fs.FileMode) (*os.File, error) { return f, nil }
	if o.InitialMmapSize == 0 {
		o.InitialMmapSize = mapSize(f)
	}
	db, err := bolt.Open(f.Name(), adapter.FileMode, &o)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, storage.ErrLocked
	case errors.Is(err, syscall.ENOMEM):
		return nil, fmt.Errorf("%w (InitialMmapSize is %d)", err, o.InitialMmapSize)
	}
	return db, err
}

// mapSize reserves address space for the file to grow into, because a commit
// that outgrows the map waits for every open Scan.
func mapSize(f *os.File) int {
	info, err := f.Stat()
	if err != nil || strconv.IntSize < 64 || runtime.GOOS == "windows" { // Windows grows the file to fit
		return 0
	}
	return int(2*info.Size() + 16<<30)
}
