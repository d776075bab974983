package adapter

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// New stores are private to their owner.
const (
	FileMode fs.FileMode = 0o600
	DirMode  fs.FileMode = 0o700
)

// An FS is the file system that a store lives on.
type FS interface {
	Stat(name string) (fs.FileInfo, error)
	List(dir string) ([]string, error)
	Open(name string) (io.ReadCloser, error)
	// Edit opens a file for writing in place, creating it if need be.
	Edit(name string) (File, error)
	Rename(from, to string) error
	MkdirAll(dir string, mode fs.FileMode) error
	Chmod(name string, mode fs.FileMode) error
	// Grant is [Access.Grant], where the file system has owners and modes.
	Grant(name string, access Access)
	SyncDir(dir string) error
	// LockDir returns [storage.ErrLocked] rather than wait.
	LockDir(dir string, shared bool) (unlock func() error, err error)
}

// A File is open for writing.
type File interface {
	io.WriterAt
	io.Closer
	Sync() error
}

// OS is the operating system's file system.
var OS FS = osFS{}

type osFS struct{}

func (osFS) Stat(name string) (fs.FileInfo, error)       { return os.Stat(name) }
func (osFS) Open(name string) (io.ReadCloser, error)     { return os.Open(name) }
func (osFS) Rename(from, to string) error                { return os.Rename(from, to) }
func (osFS) Chmod(name string, mode fs.FileMode) error   { return os.Chmod(name, mode) }
func (osFS) MkdirAll(dir string, mode fs.FileMode) error { return os.MkdirAll(dir, mode) }

func (osFS) Grant(name string, access Access) { access.Grant(name) }

func (osFS) Edit(name string) (File, error) {
	return os.OpenFile(name, os.O_WRONLY|os.O_CREATE, FileMode)
}

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names, err
}

func (osFS) SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it has no such call
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (osFS) LockDir(dir string, shared bool) (func() error, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := Lock(f, shared); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return func() error { return Unlock(f) }, nil
}

// MakeDir creates dir and its missing parents, durably.
func MakeDir(fsys FS, dir string) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if _, err := fsys.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := MakeDir(fsys, parent); err != nil {
		return err
	}
	if err := fsys.MkdirAll(dir, DirMode); err != nil {
		return err
	}
	return fsys.SyncDir(parent)
}

// WriteFile creates a file, and makes both its content and its name durable.
func WriteFile(fsys FS, name string, content []byte) error {
	f, err := fsys.Edit(name)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(content, 0)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return fsys.SyncDir(filepath.Dir(name))
}
