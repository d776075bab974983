package boltkv

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/storagetest"
)

func TestContract(t *testing.T) {
	storagetest.Run(t, func(dir string) (storage.KV, error) { return Open(filepath.Join(dir, "store")) })
}

func TestInterruptedCreationIsFinished(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	must(t, mustOpen(t, path).Close())
	fresh, err := os.ReadFile(path)
	must(t, err)
	metasOnly := append(bytes.Clone(fresh[:2*testPageSize]), make([]byte, 2*testPageSize)...)
	for _, torn := range [][]byte{nil, fresh[:100], fresh[:3*testPageSize], metasOnly} {
		must(t, os.WriteFile(path, torn, 0o600))
		if _, err := Open(path); !errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("%d bytes without a marker: %v, want ErrCorrupt", len(torn), err)
		}
		must(t, os.WriteFile(path+creatingSuffix, nil, 0o600))
		if _, err := Open(path, ReadOnly()); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%d bytes, read-only: %v, want ErrNotExist", len(torn), err)
		}
		kv := mustOpen(t, path)
		must(t, errors.Join(kv.Apply(entries(3, 0)), kv.Close()))
	}
}

func TestLeftoversDoNotCostAStoreItsEntries(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "store")
	kv := mustOpen(t, path)
	must(t, errors.Join(kv.Apply(entries(1, 0)), kv.Close()))
	for _, suffix := range []string{creatingSuffix, compactingSuffix} {
		must(t, os.WriteFile(path+suffix, []byte("torn"), 0o600))
	}
	if _, found, err := mustOpen(t, path).Get(entries(1, 0)[0].Key); !found || err != nil {
		t.Errorf("Get = %t, %v", found, err)
	}
	if files, err := os.ReadDir(dir); len(files) != 1 || err != nil {
		t.Errorf("the directory holds %v, %v", files, err)
	}
}

func TestFileCutShortWhileOpenIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be cut")
	}
	for _, size := range []int{0, 2 * os.Getpagesize()} {
		path := filepath.Join(t.TempDir(), "store")
		kv := mustOpen(t, path)
		must(t, kv.Apply(entries(5000, 0)))
		must(t, os.Truncate(path, int64(size)))
		_, _, err := kv.Get([]byte("z"))
		for _, err := range []error{err, kv.Apply(entries(1, 1)), kv.(storage.Compacter).Compact()} {
			if !errors.Is(err, storage.ErrCorrupt) {
				t.Errorf("cut to %d bytes: %v, want ErrCorrupt", size, err)
			}
		}
	}
}

func TestBboltAcceptsTheFile(t *testing.T) {
	db := openRaw(t, sample(t))
	must(t, db.View(func(tx *bolt.Tx) (err error) {
		for fault := range tx.Check() {
			err = errors.Join(err, fault)
		}
		return err
	}))
}

const (
	testPageSize = 1024
	sampleKeys   = 60
	deepKeys     = 120 // enough for three levels
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, path string) storage.KV {
	t.Helper()
	kv, err := Open(path, Native(func(o *bolt.Options) { o.PageSize = testPageSize }))
	must(t, err)
	t.Cleanup(func() { _ = kv.Close() })
	return kv
}

// entries have long keys, so that few make a deep tree.
func entries(n int, round byte) []storage.Write {
	writes := make([]storage.Write, n)
	for i := range writes {
		writes[i] = storage.Write{Key: fmt.Appendf(nil, "%070d", i), Value: []byte{round}}
	}
	return writes
}

// sample returns a closed store at round 2, with round 1 in its free pages.
func sample(t testing.TB) (path string) { return sampleOf(t, sampleKeys) }

func sampleOf(t testing.TB, keys int) (path string) {
	path = filepath.Join(t.TempDir(), "store")
	kv := mustOpen(t, path)
	must(t, errors.Join(kv.Apply(entries(keys, 1)), kv.Apply(entries(keys, 2)), kv.Close()))
	return path
}
