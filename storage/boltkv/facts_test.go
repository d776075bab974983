package boltkv

// These pin the behaviour of bbolt that this package is built around. When one
// fails after an upgrade, a precaution may have become needless or wrong.

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

func openRaw(t *testing.T, path string) *bolt.DB {
	t.Helper()
	db, err := bolt.Open(path, 0o600, nil)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

// firstRaw returns the first entry that bbolt finds in a sample after edit.
func firstRaw(t *testing.T, edit func(file []byte) []byte) (key, value []byte) {
	path := sample(t)
	file, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, edit(file), 0o600))
	must(t, openRaw(t, path).View(func(tx *bolt.Tx) error {
		if key, _ = tx.Cursor().First(); key != nil {
			key, value = bytes.Clone(key), bytes.Clone(tx.Cursor().Bucket().Get(key)[tagSize:])
		}
		return nil
	}))
	return key, value
}

func TestBboltTakesAnEmptyFileForANewStore(t *testing.T) {
	if key, _ := firstRaw(t, func([]byte) []byte { return nil }); key != nil {
		t.Errorf("found %q", key)
	}
}

func TestBboltFallsBackOnTheOlderMeta(t *testing.T) {
	_, value := firstRaw(t, func(file []byte) []byte {
		file[testPageSize+metaSize-1] ^= 1
		return file
	})
	if want := entries(1, 1)[0].Value; !bytes.Equal(value, want) {
		t.Errorf("found %v, want the older %v", value, want)
	}
}

func TestBboltDoesNotNoticeADamagedKey(t *testing.T) {
	written := entries(1, 0)[0].Key
	damaged := append([]byte("!"), written[1:]...)
	if key, _ := firstRaw(t, func(file []byte) []byte { return bytes.ReplaceAll(file, written, damaged) }); !bytes.Equal(key, damaged) {
		t.Errorf("found %q, want %q", key, damaged)
	}
}

func TestBboltWaitsForItsLock(t *testing.T) {
	path := sample(t)
	openRaw(t, path)
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		_, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Minute})
		if waited := time.Since(start); !errors.Is(err, bolterrors.ErrTimeout) || waited < time.Minute-time.Second {
			t.Errorf("Open: %v after %v", err, waited)
		}
	})
}
