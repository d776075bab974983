//go:build unix

package backends_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/storage"
)

const serviceUser, serviceGroup = 4321, 8765

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can give a file to another user")
	}
}

// eachFile visits the store at path, and all that is in it.
func eachFile(t *testing.T, path string, visit func(name string, info fs.FileInfo)) {
	t.Helper()
	must(t, filepath.Walk(path, func(name string, info fs.FileInfo, err error) error {
		if err == nil {
			visit(name, info)
		} else if name != path && errors.Is(err, fs.ErrNotExist) {
			return nil // merged away
		}
		return err
	}))
}

// maintain opens a store through a link, and calls check after each step that makes files.
func maintain(t *testing.T, e backends.Backend, path string, check func(fs.FileInfo) bool) {
	t.Helper()
	link := filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(path, link))
	var kv storage.KV
	for _, step := range []struct {
		name string
		do   func() error
	}{
		{"Open", func() error { kv = mustOpen(t, e, link, false); return nil }},
		{"Apply", func() error { return kv.Apply(fill(3, noise(600<<10))) }},
		{"Compact", func() error { return kv.(storage.Compacter).Compact() }},
		{"Close", func() error { return kv.Close() }},
	} {
		must(t, step.do())
		eachFile(t, path, func(_ string, info fs.FileInfo) {
			if !check(info) {
				owner := info.Sys().(*syscall.Stat_t)
				t.Errorf("after %s, %s is %d:%d %v", step.name, info.Name(), owner.Uid, owner.Gid, info.Mode())
			}
		})
	}
	if target, err := os.Readlink(link); target != path {
		t.Errorf("the link leads to %q, %v", target, err)
	}
}

func isTheServices(info fs.FileInfo) bool {
	owner := info.Sys().(*syscall.Stat_t)
	return owner.Uid == serviceUser && owner.Gid == serviceGroup
}

func closedStore(t *testing.T, e backends.Backend, path string) {
	t.Helper()
	kv := mustOpen(t, e, path, false)
	must(t, errors.Join(kv.Apply(fill(3, noise(600<<10))), kv.Close()))
}

func TestRootLeavesAStoreWithItsOwner(t *testing.T) {
	needRoot(t)
	each(t, func(t *testing.T, e backends.Backend, path string) {
		closedStore(t, e, path)
		eachFile(t, path, func(name string, _ fs.FileInfo) { must(t, os.Chown(name, serviceUser, serviceGroup)) })
		maintain(t, e, path, isTheServices)
	})
}

func TestNewStoreBelongsToTheOwnerOfItsEmptyDirectory(t *testing.T) {
	needRoot(t)
	for _, name := range []string{"badger", "pebble"} {
		e, err := backends.Named(name)
		must(t, err)
		dir := t.TempDir()
		must(t, os.Chown(dir, serviceUser, serviceGroup))
		maintain(t, e, dir, isTheServices)
	}
}

func TestStoreKeepsItsMode(t *testing.T) {
	const shared = 0o640
	each(t, func(t *testing.T, e backends.Backend, path string) {
		closedStore(t, e, path)
		eachFile(t, path, func(name string, info fs.FileInfo) {
			if !info.IsDir() {
				must(t, os.Chmod(name, shared))
			}
		})
		maintain(t, e, path, func(info fs.FileInfo) bool { return info.IsDir() || info.Mode() == shared })
	})
}

func TestCompactThatWouldTakeAFileFromItsOwnerIsRefused(t *testing.T) {
	needRoot(t)
	e, err := backends.Named("bolt")
	must(t, err)
	dir := t.TempDir()
	path := filepath.Join(dir, "store")
	closedStore(t, e, path)
	must(t, errors.Join(os.Chown(path, serviceUser, serviceGroup), os.Chmod(path, 0o666), os.Chmod(dir, 0o777), os.Chmod(filepath.Dir(dir), 0o755)))
	kv := mustOpen(t, e, path, false)

	must(t, syscall.Seteuid(serviceUser+1))
	err = kv.(storage.Compacter).Compact()
	must(t, syscall.Seteuid(0))
	if !errors.Is(err, fs.ErrPermission) {
		t.Errorf("Compact: %v, want ErrPermission", err)
	}
	must(t, kv.Apply(fill(1, nil)))
	eachFile(t, dir, func(name string, info fs.FileInfo) {
		if name != dir && (name != path || !isTheServices(info)) {
			t.Errorf("%s is another user's, or was left behind", name)
		}
	})
}
