package backends_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/storage"
)

func TestNamed(t *testing.T) {
	for _, want := range backends.All {
		if got, err := backends.Named(want.Name); got.Name != want.Name || err != nil {
			t.Errorf("Named(%q) = %q, %v", want.Name, got.Name, err)
		}
	}
	if _, err := backends.Named("level"); err == nil || !strings.Contains(err.Error(), "bolt, badger, pebble") {
		t.Errorf("Named of an unknown engine: %v, want the choices", err)
	}
}

func TestDetectKnowsAStoreOpenOrClosed(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		kv := mustOpen(t, e, path, false)
		for range 2 {
			if got, err := backends.Detect(path); got.Name != e.Name || err != nil {
				t.Errorf("Detect = %q, %v", got.Name, err)
			}
			must(t, kv.Close())
		}
	})
}

func TestDetectTellsNothingFromSomethingElse(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "notes"), []byte(strings.Repeat("notes", 10)), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "empty"), nil, 0o600))
	for path, want := range map[string]error{
		filepath.Join(dir, "missing"): fs.ErrNotExist,
		t.TempDir():                   fs.ErrNotExist,
		dir:                           storage.ErrCorrupt,
		filepath.Join(dir, "notes"):   storage.ErrCorrupt,
		filepath.Join(dir, "empty"):   storage.ErrCorrupt,
	} {
		if _, err := backends.Detect(path); !errors.Is(err, want) {
			t.Errorf("Detect(%s): %v, want %v", path, err, want)
		}
	}
}

// each runs test for every engine, with a path in an empty directory.
func each(t *testing.T, test func(t *testing.T, e backends.Backend, path string)) {
	for _, e := range backends.All {
		t.Run(e.Name, func(t *testing.T) { test(t, e, filepath.Join(t.TempDir(), "store")) })
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, e backends.Backend, path string, readOnly bool) storage.KV {
	t.Helper()
	kv, err := e.Open(path, readOnly)
	must(t, err)
	t.Cleanup(func() { _ = kv.Close() })
	return kv
}

func wantRefused(t *testing.T, e backends.Backend, path string, readOnly bool, want error) {
	t.Helper()
	kv, err := e.Open(path, readOnly)
	if err == nil {
		_ = kv.Close()
	}
	if !errors.Is(err, want) {
		t.Errorf("%s: Open(%s, readOnly %t): %v, want %v", e.Name, path, readOnly, err, want)
	}
}

func key(i int) []byte { return fmt.Appendf(nil, "key%08d", i) }

// fill returns writes of one value to the first n keys.
func fill(n int, value []byte) []storage.Write {
	writes := make([]storage.Write, n)
	for i := range writes {
		writes[i] = storage.Write{Key: key(i), Value: value}
	}
	return writes
}

func contents(kv storage.KV) (map[string]string, error) {
	entries := map[string]string{}
	return entries, kv.Scan(nil, nil, func(key, value []byte) bool {
		entries[string(key)] = string(value)
		return true
	})
}
