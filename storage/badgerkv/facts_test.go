package badgerkv

// These pin the behaviour of Badger that this package is built around. When
// one fails after an upgrade, a precaution may have become needless or wrong.

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/dgraph-io/badger/v4"
)

func openRaw(t *testing.T, dir string) *badger.DB {
	t.Helper()
	db, err := badger.Open(small().WithDir(dir).WithValueDir(dir))
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func setRaw(t *testing.T, db *badger.DB, key string, value []byte) {
	t.Helper()
	must(t, db.Update(func(txn *badger.Txn) error { return txn.Set([]byte(key), value) }))
}

func getRaw(db *badger.DB, key string) (value []byte, err error) {
	err = db.View(func(txn *badger.Txn) error {
		item, err := txn.Get([]byte(key))
		if err == nil {
			value, err = item.ValueCopy(nil)
		}
		return err
	})
	return value, err
}

func TestBadgerByDefaultLogsAndDoesNotSyncOrVerify(t *testing.T) {
	if o := badger.DefaultOptions(""); o.SyncWrites || o.VerifyValueChecksum || o.Logger == nil {
		t.Errorf("the defaults are %+v", o)
	}
}

func TestBadgerLimitsATransaction(t *testing.T) {
	err := openRaw(t, t.TempDir()).Update(func(txn *badger.Txn) (err error) {
		for i := 0; i < 160 && err == nil; i++ { // past 15% of the memtable
			err = txn.Set(fmt.Append(nil, i), large[:1<<10])
		}
		return err
	})
	if !errors.Is(err, badger.ErrTxnTooBig) {
		t.Errorf("Update: %v, want ErrTxnTooBig", err)
	}
}

func TestBadgerCannotReadWhatACrashLeft(t *testing.T) {
	dir := t.TempDir()
	setRaw(t, openRaw(t, dir), "a", nil)
	dir = crashed(t, dir)
	if _, err := badger.Open(small().WithDir(dir).WithValueDir(dir).WithReadOnly(true)); err == nil {
		t.Error("a read-only open succeeded")
	}
}

func TestBadgerDropsADamagedLogInSilence(t *testing.T) {
	dir := t.TempDir()
	db := openRaw(t, dir)
	setRaw(t, db, "needle", nil)
	setRaw(t, db, "later", nil)
	dir = crashed(t, dir)
	misspell(t, filepath.Join(dir, "*.mem"), "needle")
	if _, err := getRaw(openRaw(t, dir), "later"); !errors.Is(err, badger.ErrKeyNotFound) {
		t.Errorf("Get: %v, want ErrKeyNotFound", err)
	}
}

func TestBadgerReadsALostValueAsEmpty(t *testing.T) {
	dir := t.TempDir()
	db := openRaw(t, dir)
	setRaw(t, db, "a", large)
	must(t, db.Close())
	misspell(t, filepath.Join(dir, "*.vlog"), "large")
	if value, err := getRaw(openRaw(t, dir), "a"); len(value) > 0 || err != nil {
		t.Errorf("Get = %d bytes, %v", len(value), err)
	}
}

// The failures cannot be injected, so this reads the source.
func TestBadgerStillWordsItsFailuresSo(t *testing.T) {
	pc := reflect.ValueOf(badger.Open).Pointer()
	file, _ := runtime.FuncForPC(pc).FileLine(pc)
	for name, message := range map[string]string{"value.go": syncFailed, "db.go": flushFailed} {
		source, err := os.ReadFile(filepath.Join(filepath.Dir(file), name))
		if err != nil {
			t.Skip("Badger's source is not at hand:", err)
		}
		if !strings.Contains(string(source), `Errorf("`+message) {
			t.Errorf("%s does not log %q", name, message)
		}
	}
}
