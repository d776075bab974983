package badgerkv

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	sst "github.com/dgraph-io/badger/v4/table"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// files is what a survey found in the directory.
type files struct {
	dir       string
	audit     *audit
	sizes     map[string]int64 // of every file
	logs      []fs.FileInfo    // the memtables' logs, oldest first
	logEnds   map[string]int64 // where each one's last whole transaction ends
	valueLogs []fs.FileInfo    // oldest first
	stillborn []string         // files that a crash left before they had a size
	levels    int              // as many as the tables need
	newest    uint64           // the version of the last transaction
}

// survey checks that the files hold every commit. It only reads, and
// leaves the tables with the audit.
func survey(path string, dir *adapter.Dir, a *audit, o badger.Options) (*files, error) {
	f := &files{dir: path, audit: a, sizes: map[string]int64{}, logEnds: map[string]int64{}}
	if err := f.list(); err != nil || dir.New {
		a.finished.Store(true)
		return f, err
	}
	if err := f.checkTables(o); err != nil {
		return nil, err
	}
	for _, log := range f.logs {
		if err := f.checkLog(log); err != nil {
			return nil, err
		}
	}
	for _, log := range f.valueLogs {
		if err := checkLogHeader(f.path(log.Name())); err != nil {
			return nil, err
		}
	}
	registry, err := badger.OpenKeyRegistry(badger.KeyRegistryOptions{Dir: path, ReadOnly: true})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", badger.KeyRegistryFileName, err)
	}
	return f, errors.Join(registry.Close(), dir.Check(f.newest))
}

func (f *files) path(name string) string { return filepath.Join(f.dir, name) }

func (f *files) list() error {
	entries, err := os.ReadDir(f.dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		info, err := e.Info()
		if errors.Is(err, fs.ErrNotExist) {
			continue // Badger is open, and has merged it away
		} else if err != nil {
			return err
		}
		f.sizes[e.Name()] = info.Size()
		switch ext := filepath.Ext(e.Name()); {
		case (ext == ".mem" || ext == ".vlog") && info.Size() < logHeaderSize:
			f.stillborn = append(f.stillborn, e.Name())
		case ext == ".mem":
			f.logs = append(f.logs, info)
		case ext == ".vlog":
			f.valueLogs = append(f.valueLogs, info)
		}
	}
	slices.SortFunc(f.logs, byNumber)
	slices.SortFunc(f.valueLogs, byNumber)
	return nil
}

func totalSize(files []fs.FileInfo) (size int64) {
	for _, info := range files {
		size += info.Size()
	}
	return size
}

// byNumber orders files whose names are numbers, some wider than their padding.
func byNumber(a, b fs.FileInfo) int {
	return cmp.Or(cmp.Compare(len(a.Name()), len(b.Name())), cmp.Compare(a.Name(), b.Name()))
}

func (f *files) checkTables(o badger.Options) error {
	file, err := os.Open(f.path(badger.ManifestFilename))
	if err != nil {
		return err
	}
	manifest, _, err := badger.ReplayManifestFile(file, o.ExternalMagicVersion, o)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	for id, m := range manifest.Tables {
		f.levels = max(f.levels, int(m.Level)+1)
		name := sst.IDToFilename(id)
		f.audit.tables = append(f.audit.tables, &table{
			id: id, path: f.path(name), size: f.sizes[name],
			options: sst.Options{Compression: m.Compression, BlockSize: o.BlockSize},
		})
	}
	budget := auditAtOpen
	if o.ReadOnly {
		budget = 0 // a reader may still save what the sound tables hold
	}
	if err := f.audit.start(budget); err != nil {
		return err
	}
	for _, t := range f.audit.tables {
		f.newest = max(f.newest, t.newest)
	}
	return nil
}

// prepare readies the directory for Badger to write in.
func (f *files) prepare(o badger.Options) error {
	for _, name := range f.stillborn {
		if err := os.Remove(f.path(name)); err != nil {
			return err
		}
	}
	// The statistics have no checksum, but are only a hint. A file of another
	// size than Badger gives it was cut short.
	if info, err := os.Stat(f.path("DISCARD")); err == nil && info.Size()%(1<<20) != 0 {
		if err := os.Remove(f.path("DISCARD")); err != nil {
			return err
		}
	}
	if len(f.valueLogs) == 0 {
		return nil
	}
	// Badger reads the last value log through and cuts it off at any damage.
	// Only one that a crash left at its full size needs that; an empty
	// successor spares any other.
	last := f.valueLogs[len(f.valueLogs)-1]
	if last.Size() == logHeaderSize || last.Size() >= 2*o.ValueLogFileSize {
		return nil
	}
	var id uint32
	if _, err := fmt.Sscanf(last.Name(), "%d.vlog", &id); err != nil {
		return adapter.Corrupt("%s is not a value log", last.Name())
	}
	return adapter.WriteFile(adapter.OS, f.path(fmt.Sprintf("%06d.vlog", id+1)), make([]byte, logHeaderSize))
}

// shadow returns a temporary directory of links to the store's files, with
// trimmed copies of its logs. Even read-only, Badger deletes files that it
// does not know, and it refuses a log that a crash left untrimmed.
func (f *files) shadow() (string, error) {
	dir, err := os.MkdirTemp("", "tarn-badger-")
	if err != nil {
		return "", err
	}
	names := []string{badger.ManifestFilename, badger.KeyRegistryFileName}
	for _, t := range f.audit.tables {
		names = append(names, filepath.Base(t.path))
	}
	for _, log := range f.valueLogs {
		names = append(names, log.Name())
	}
	for _, name := range names {
		err = errors.Join(err, os.Symlink(f.path(name), filepath.Join(dir, name)))
	}
	for name, end := range f.logEnds {
		err = errors.Join(err, copyStart(f.path(name), filepath.Join(dir, name), end))
	}
	return dir, err
}

func copyStart(from, to string, n int64) error {
	start, err := readStart(from, n)
	if err != nil {
		return err
	}
	return os.WriteFile(to, start, adapter.FileMode)
}

func readStart(path string, n int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	start := make([]byte, n)
	_, err = io.ReadFull(f, start)
	return start, errors.Join(err, f.Close())
}
