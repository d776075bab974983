package backends_test

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/dgraph-io/badger/v4"
	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/testing/backendtest"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

// quiet is a Pebble logger that drops progress reports.
type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestFilesArePrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no file modes")
	}
	each(t, func(t *testing.T, e backends.Backend, root string) {
		kv := mustOpen(t, e, filepath.Join(root, "in", "new", "directories"), false)
		for step, do := range []func() error{
			func() error { return kv.Apply(fill(10, noise(600<<10))) },
			kv.(storage.Compacter).Compact,
			kv.Close,
		} {
			must(t, do())
			must(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
				if err == nil && info.Mode().Perm()&0o077 != 0 {
					t.Errorf("after step %d, %s has mode %v", step, path, info.Mode())
				}
				return nil // upkeep may have removed it
			}))
		}
	})
}

func TestReadOnlyCreatesNothing(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		wantRefused(t, e, filepath.Join(path, "deeper"), true, fs.ErrNotExist)
		wantRefused(t, e, path, true, fs.ErrNotExist)
		if left, err := os.ReadDir(filepath.Dir(path)); len(left) > 0 || err != nil {
			t.Errorf("the directory holds %v, %v", left, err)
		}
	})
}

func TestReadOnlyAltersNothingEvenAfterACrash(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		e = withSmallFiles(e)
		kv, model := history(t, e, path)
		killed := backendtest.Capture(t, path)
		must(t, kv.Close())
		for _, im := range []backendtest.Image{backendtest.Capture(t, path), killed} {
			im.Restore(t, path)
			kv := mustOpen(t, e, path, true)
			if got, err := contents(kv); !maps.Equal(got, model) || err != nil {
				t.Errorf("read %d entries, %v; want the %d written", len(got), err, len(model))
			}
			for _, err := range []error{kv.Apply(fill(1, nil)), kv.(storage.Compacter).Compact()} {
				if !errors.Is(err, storage.ErrReadOnly) {
					t.Errorf("a write returned %v, want ErrReadOnly", err)
				}
			}
			must(t, kv.Close())
			im.WantUntouched(t, path)
		}
	})
}

func TestSomeoneElsesFilesAreRefusedUntouched(t *testing.T) {
	others := map[string]func(t *testing.T, path string){
		"text": func(t *testing.T, path string) {
			backendtest.Image{"store": []byte(strings.Repeat("text", 9000))}.Restore(t, path)
		},
		"empty": func(t *testing.T, path string) { backendtest.Image{"store": nil}.Restore(t, path) },
		"documents": func(t *testing.T, path string) {
			backendtest.Image{"store/000001.log": []byte("mine")}.Restore(t, path)
		},
		"plain bbolt": func(t *testing.T, path string) {
			db, err := bolt.Open(path, 0o600, nil)
			must(t, err)
			must(t, db.Update(func(tx *bolt.Tx) error { _, err := tx.CreateBucket([]byte("mine")); return err }))
			must(t, db.Close())
		},
		"plain Badger": func(t *testing.T, path string) {
			db, err := badger.Open(badger.DefaultOptions(path).WithLogger(nil).WithMemTableSize(8 << 20))
			must(t, err)
			must(t, db.Close())
		},
		"plain Pebble": func(t *testing.T, path string) {
			db, err := pebble.Open(path, &pebble.Options{Logger: quiet{}})
			must(t, err)
			must(t, db.Close())
		},
	}
	for _, e := range backends.All {
		others[e.Name] = func(t *testing.T, path string) { must(t, mustOpen(t, e, path, false).Close()) }
	}
	for name, create := range others {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "store")
			create(t, path)
			before := backendtest.Capture(t, path)
			for _, e := range backends.All {
				if e.Name != name {
					wantRefused(t, e, path, false, storage.ErrCorrupt)
					wantRefused(t, e, path, true, storage.ErrCorrupt)
				}
			}
			before.WantUntouched(t, path)
		})
	}
}

func TestCompactGivesSpaceBack(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		const written = 16 << 20
		writes := append(fill(8, noise(1<<20)), fill(808, noise(10<<10))[8:]...)
		kv := mustOpen(t, e, path, false)
		must(t, kv.Apply(writes))
		must(t, kv.Close())

		kv = mustOpen(t, e, path, false)
		for i := range writes {
			writes[i] = storage.Write{Key: writes[i].Key, Delete: true}
		}
		must(t, kv.Apply(writes[1:]))
		must(t, kv.(storage.Compacter).Compact())
		must(t, kv.Close())

		size := 0
		for _, content := range backendtest.Capture(t, path) {
			size += len(content)
		}
		if left, err := contents(mustOpen(t, e, path, true)); len(left) != 1 || err != nil || size > written/4 {
			t.Errorf("%d entries in %d bytes, %v; want one, in a fraction of %d", len(left), size, err, written)
		}
	})
}

func TestLargestBatch(t *testing.T) {
	const entryBytes = 256 << 10
	total := slow.Sized(8<<20, storage.MaxBatchBytes)
	writes := fill(total/entryBytes, make([]byte, entryBytes-len(key(0))))
	each(t, func(t *testing.T, e backends.Backend, path string) {
		kv := mustOpen(t, e, path, false)
		must(t, kv.Apply(writes))
		must(t, kv.Close())
		size := 0
		must(t, mustOpen(t, e, path, true).Scan(nil, nil, func(key, value []byte) bool {
			size += len(key) + len(value)
			return true
		}))
		if size != total {
			t.Errorf("read back %d bytes, want %d", size, total)
		}
	})
}
