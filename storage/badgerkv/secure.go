package badgerkv

import (
	"os"
	"path/filepath"
	"time"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

const clockGrain = 20 * time.Millisecond // of a file's modification time

// secureFiles gives Badger's new files the store's owner and mode, and makes
// their names durable. Badger does not, even for the log of the last commit.
func (s *store) secureFiles() error {
	info, err := os.Stat(s.path)
	if err != nil || info.ModTime().Equal(s.secured) {
		return err
	}
	if time.Since(info.ModTime()) > clockGrain { // or the next change may get the same time
		s.secured = info.ModTime()
	}
	entries, err := os.ReadDir(s.path)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if info, err := e.Info(); err == nil && info.Mode().IsRegular() && adapter.AccessOf(info) != s.dir.Access {
			s.dir.Access.Grant(filepath.Join(s.path, e.Name()))
		}
	}
	return adapter.OS.SyncDir(s.path)
}
