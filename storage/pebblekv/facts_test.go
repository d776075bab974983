package pebblekv_test

// These pin the behaviour of Pebble that this package is built around. When
// one fails after an upgrade, a precaution may have become needless or wrong.

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// fatalities is a logger that counts the times Pebble would have exited.
type fatalities int

func (*fatalities) Infof(string, ...any)    {}
func (*fatalities) Errorf(string, ...any)   {}
func (f *fatalities) Fatalf(string, ...any) { *f++ }

func openRaw(t *testing.T, fs vfs.FS, dir string) (*pebble.DB, *fatalities) {
	t.Helper()
	log := new(fatalities)
	db, err := pebble.Open(dir, &pebble.Options{FS: fs, Logger: log})
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db, log
}

func TestPebbleExitsOrSucceedsOnAFailedSync(t *testing.T) {
	fault := failingSyncs()
	db, log := openRaw(t, errorfs.Wrap(vfs.NewMem(), fault), "store")
	fault.On()
	if err := db.Set([]byte("a"), nil, pebble.Sync); err != nil || *log != 1 {
		t.Errorf("Set: %v, with %d calls of Fatalf", err, *log)
	}
}

func TestPebbleSyncsOnlyWhenAsked(t *testing.T) {
	mem := vfs.NewCrashableMem()
	db, _ := openRaw(t, mem, "/store")
	must(t, db.Set([]byte("synced"), nil, pebble.Sync))
	must(t, db.Set([]byte("unsynced"), nil, &pebble.WriteOptions{}))
	db, _ = openRaw(t, mem.CrashClone(vfs.CrashCloneCfg{}), "/store")
	for key, want := range map[string]error{"synced": nil, "unsynced": pebble.ErrNotFound} {
		_, lent, err := db.Get([]byte(key))
		if err == nil {
			must(t, lent.Close())
		}
		if !errors.Is(err, want) {
			t.Errorf("Get(%q): %v, want %v", key, err, want)
		}
	}
}

func TestPebbleExitsOnDamageByDefault(t *testing.T) {
	var listener pebble.EventListener
	var log fatalities
	listener.EnsureDefaults(&log)
	listener.DataCorruption(pebble.DataCorruptionInfo{Details: pebble.ErrCorruption})
	if log != 1 {
		t.Errorf("%d calls of Fatalf", log)
	}
}

func TestPebblesLockMissesAnotherSpelling(t *testing.T) {
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	must(t, os.Symlink(dir, link))
	for _, spelling := range []string{dir, link} {
		lock, err := pebble.LockDirectory(spelling, vfs.Default)
		if err != nil && filepath.Separator == '/' {
			t.Fatalf("the lock held under %s: %v", spelling, err)
		} else if err == nil {
			t.Cleanup(func() { must(t, lock.Close()) })
		}
	}
}
