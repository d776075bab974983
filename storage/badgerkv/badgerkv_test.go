package badgerkv

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/storagetest"
)

func TestContract(t *testing.T) {
	storagetest.Run(t, func(dir string) (storage.KV, error) { return Open(dir) })
}

func TestNativeCannotGiveUpDurability(t *testing.T) {
	s, err := open(t.TempDir(), small().WithSyncWrites(false))
	must(t, err)
	if !s.db.Opts().SyncWrites {
		t.Error("SyncWrites is off")
	}
	must(t, s.Close())
	if _, err := Open(t.TempDir(), Native(func(o *badger.Options) { o.InMemory = true })); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Open with InMemory: %v, want ErrUnsupported", err)
	}
}

func TestStoreOpensWithFewerLevelsThanItWasWrittenWith(t *testing.T) {
	dir := t.TempDir()
	o := small().WithMaxLevels(20).WithCompactL0OnClose(true)
	s, err := open(dir, o)
	must(t, err)
	must(t, errors.Join(s.Apply([]storage.Write{put("a", []byte("1"))}), s.Close()))
	for _, readOnly := range []bool{true, false} {
		s, err := open(dir, small().WithReadOnly(readOnly))
		must(t, err)
		if level := s.db.Tables()[0].Level; level != 19 {
			t.Errorf("the table is at level %d, want 19", level)
		}
		wantContents(t, s, map[string]string{"a": "1"})
		must(t, s.Close())
	}
}

// A crash can leave any of a new store's files missing or without a size.
func TestInterruptedCreationIsFinished(t *testing.T) {
	for _, empty := range []string{"MANIFEST-REWRITE", "00001.mem", "000001.vlog", "DISCARD", "REWRITE-KEYREGISTRY"} {
		dir := t.TempDir()
		for _, name := range []string{"TARN-badger.creating", empty} {
			must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		}
		s := mustOpen(t, dir)
		must(t, s.Apply([]storage.Write{put("a", large)}))
		must(t, s.Close())
		s = mustOpen(t, dir)
		wantContents(t, s, map[string]string{"a": string(large)})
		must(t, s.Close())
	}
}

// small keeps the files of an open store small enough to copy.
func small() badger.Options {
	return defaults().WithMemTableSize(1 << 20).WithValueThreshold(32 << 10).WithValueLogFileSize(2 << 20)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, dir string) *store {
	t.Helper()
	s, err := open(dir, small())
	must(t, err)
	return s
}

// crashed returns a copy of an open store's directory.
func crashed(t testing.TB, dir string) string {
	t.Helper()
	image := t.TempDir()
	must(t, os.CopyFS(image, os.DirFS(dir)))
	return image
}

func put(key string, value []byte) storage.Write {
	return storage.Write{Key: []byte(key), Value: value}
}

func wantContents(t *testing.T, s *store, want map[string]string) {
	t.Helper()
	got := map[string]string{}
	must(t, s.Scan(nil, nil, func(key, value []byte) bool {
		got[string(key)] = string(value)
		return true
	}))
	if !maps.Equal(got, want) {
		t.Errorf("the store holds %d entries, want %d: %.200s", len(got), len(want), fmt.Sprintf("%.10q", got))
	}
}

func TestFailureThatBadgerOnlyLogsFailsTheCommit(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	defer func() { must(t, s.Close()) }()
	s.db.Opts().Logger.Errorf(syncFailed+": %v\n", os.ErrInvalid)
	if err := s.Apply([]storage.Write{put("a", nil)}); err == nil {
		t.Error("Apply succeeded after a failed sync")
	}
}
