package pebblekv

import (
	"errors"
	"io"
	"io/fs"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// dirFS presents one of Pebble's file systems as an [adapter.FS].
type dirFS struct {
	vfs.FS
	real bool
}

func (d dirFS) Stat(name string) (fs.FileInfo, error)   { return d.FS.Stat(name) }
func (d dirFS) Open(name string) (io.ReadCloser, error) { return d.FS.Open(name) }

func (d dirFS) Edit(name string) (adapter.File, error) {
	return d.OpenReadWrite(name, vfs.WriteCategoryUnspecified)
}

func (d dirFS) Grant(name string, access adapter.Access) {
	if d.real {
		access.Grant(name)
	}
}

func (d dirFS) Chmod(name string, mode fs.FileMode) error {
	if !d.real {
		return errors.ErrUnsupported
	}
	return adapter.OS.Chmod(name, mode)
}

func (d dirFS) SyncDir(dir string) error {
	f, err := d.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (d dirFS) LockDir(dir string, shared bool) (func() error, error) {
	if d.real {
		return adapter.OS.LockDir(dir, shared)
	}
	lock, err := d.Lock(d.PathJoin(dir, "LOCK"))
	if errors.Is(err, syscall.EAGAIN) {
		return nil, storage.ErrLocked
	} else if err != nil {
		return nil, err
	}
	return lock.Close, nil
}
