package badgerkv

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn/storage"
)

var large = bytes.Repeat([]byte("large"), 120<<10)

// halfGarbage returns a store whose first value log holds the current value of
// "a" and an old one of "b".
func halfGarbage(t *testing.T, dir string) *store {
	s := mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("a", large), put("b", large)}))
	must(t, s.Close())
	s = mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("b", nil)}))
	must(t, s.flatten())
	return s
}

func wantCollected(t *testing.T, dir string) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(dir, "000001.vlog")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the first value log was not collected: %v", err)
	}
}

func TestGarbageIsCollectedUnasked(t *testing.T) {
	dir := t.TempDir()
	s := halfGarbage(t, dir)
	must(t, s.Apply([]storage.Write{put("a", nil)}))
	must(t, s.flatten())
	must(t, s.Close())
	synctest.Test(t, func(t *testing.T) {
		s := mustOpen(t, dir)
		time.Sleep(collectEvery + time.Second)
		must(t, s.Close())
	})
	wantCollected(t, dir)
}

func TestCollectionDoesNotReviveADeletedKey(t *testing.T) {
	for name, before := range map[string][]storage.Write{"large": nil, "once large": {put("a", []byte("small"))}} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := halfGarbage(t, dir)
			if before != nil {
				must(t, s.Apply(before))
			}
			must(t, s.Apply([]storage.Write{{Key: []byte("a"), Delete: true}}))
			must(t, s.Close()) // puts the deletion in a table

			s = mustOpen(t, dir)
			defer func() { must(t, s.Close()) }()
			must(t, s.Apply([]storage.Write{put("c", nil)}))
			must(t, s.collect(t.Context(), 0.1))
			wantCollected(t, dir)
			must(t, s.db.Flatten(1))
			wantContents(t, s, map[string]string{"b": "", "c": ""})
			if _, found, err := s.Get([]byte("a")); found || err != nil {
				t.Errorf("Get of the deleted key = %t, %v", found, err)
			}
		})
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
