package pebblekv

import (
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// A disk is the file system as Pebble sees it.
//
// Pebble cannot outlive a failed write to its log or its manifest: it ends
// the process, often from a goroutine of its own. So it is not told. The disk
// records the first failure and from then on changes nothing, which leaves
// the files as a crash would have. Pebble carries on, with its new files in
// memory, until it is closed; the store reports the failure.
type disk struct {
	vfs.FS
	adapter.Failure
	real    bool           // the operating system's, under any wrappers
	scratch vfs.FS         // the files created since the failure, by base name
	access  adapter.Access // of new files
}

func newDisk(fs vfs.FS) *disk {
	if fs == nil {
		fs = vfs.Default
	}
	return &disk{FS: fs, real: vfs.Root(fs) == vfs.Default, scratch: vfs.NewMem()}
}

// try makes a change unless one has failed, and reports whether it was made.
func (d *disk) try(change func() error) bool {
	if d.Err() != nil {
		return false
	}
	err := change()
	d.Record(err)
	return err == nil
}

func (d *disk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	// A marker names a manifest whose own name Pebble has yet to make durable.
	if strings.HasPrefix(d.PathBase(name), "marker.") {
		d.try(func() error { return dirFS{FS: d.FS}.SyncDir(d.PathDir(name)) })
	}
	return d.create(name, func() (vfs.File, error) { return d.FS.Create(name, category) })
}

// ReuseForWrite takes two steps, because that of a crashable [vfs.MemFS]
// deadlocks with a CrashClone.
func (d *disk) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	d.try(func() error { return d.FS.Rename(old, name) })
	return d.create(name, func() (vfs.File, error) { return d.OpenReadWrite(name, category) })
}

func (d *disk) create(name string, open func() (vfs.File, error)) (vfs.File, error) {
	var f vfs.File
	if !d.try(func() (err error) { f, err = open(); return err }) {
		return d.scratch.Create(d.PathBase(name), vfs.WriteCategoryUnspecified)
	}
	if d.real {
		d.access.Grant(name)
	}
	return &file{File: f, disk: d, readBack: strings.HasSuffix(name, ".sst") || strings.HasSuffix(name, ".blob")}, nil
}

func (d *disk) OpenDir(name string) (vfs.File, error) {
	f, err := d.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return &file{File: f, disk: d}, nil
}

func (d *disk) Open(name string, opts ...vfs.OpenOption) (vfs.File, error) {
	if d.Err() != nil {
		if f, err := d.scratch.Open(d.PathBase(name)); err == nil {
			return f, nil
		}
	}
	return d.FS.Open(name, opts...)
}

func (d *disk) Rename(from, to string) error {
	d.try(func() error { return d.FS.Rename(from, to) })
	return nil
}

func (d *disk) Remove(name string) error {
	if d.Err() != nil {
		_ = d.scratch.Remove(d.PathBase(name)) // if it is there
		return nil
	}
	return d.FS.Remove(name)
}

// Lock stands in for Pebble's own, which writes a file even for a reader, and
// which another spelling of the path gets past. The directory is locked already.
func (d *disk) Lock(name string) (io.Closer, error) {
	if d.real && !adapter.CanLock {
		return d.FS.Lock(name)
	}
	return io.NopCloser(nil), nil
}

func (d *disk) Unwrap() vfs.FS { return d.FS }

// A file is open for writing on a disk.
type file struct {
	vfs.File
	disk *disk

	// A table is read back, so Pebble must hear that it is incomplete. That
	// much it survives: it writes the table again.
	readBack bool
}

func (f *file) try(change func() error) error {
	if !f.disk.try(change) && f.readBack {
		return f.disk.Err()
	}
	return nil
}

func (f *file) Write(p []byte) (int, error) {
	return len(p), f.try(func() error { _, err := f.File.Write(p); return err })
}

func (f *file) Sync() error     { return f.try(f.File.Sync) }
func (f *file) SyncData() error { return f.try(f.File.SyncData) }

func (f *file) SyncTo(length int64) (full bool, err error) {
	err = f.try(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *file) Close() error {
	err := f.File.Close()
	return f.try(func() error { return err })
}
