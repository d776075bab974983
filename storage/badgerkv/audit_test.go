package badgerkv

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

// misspell flips a bit of the first occurrence of text in the matching files.
func misspell(t *testing.T, pattern, text string) {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	must(t, err)
	for _, path := range paths {
		content, err := os.ReadFile(path)
		must(t, err)
		if at := bytes.Index(content, []byte(text)); at >= 0 {
			content[at] ^= 1
			must(t, os.WriteFile(path, content, 0o600))
			return
		}
	}
	t.Fatalf("no file %s holds %q", pattern, text)
}

func TestTableThatOpenSkippedIsCheckedBeforeItIsRead(t *testing.T) {
	defer func(budget int64) { auditAtOpen = budget }(auditAtOpen)
	auditAtOpen = 0
	dir := t.TempDir()
	s := mustOpen(t, dir)
	// Badger reads a table's last block on opening it.
	must(t, s.Apply([]storage.Write{put("a", nil), put("needle", nil), put("x", large[:8000]), put("y", large[:8000])}))
	must(t, s.Close())
	misspell(t, filepath.Join(dir, "*.sst"), "needle")

	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	if _, found, err := s.Get([]byte("needle")); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Get = %t, %v; want ErrCorrupt", found, err)
	}
	if err := s.Apply([]storage.Write{put("b", nil)}); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Apply: %v, want ErrCorrupt", err)
	}
}

func TestDamagedLargeValueIsNotAnEmptyOne(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("a", large)}))
	must(t, s.Close())
	misspell(t, filepath.Join(dir, "*.vlog"), "large")

	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	if value, _, err := s.Get([]byte("a")); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Get = %d bytes, %v; want ErrCorrupt", len(value), err)
	}
}
