package engines_test

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/engines"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/badgerkv"
)

// An image is the files under the directory that holds a store, by relative
// path. That of an open store is what killing its process would leave.
type image map[string][]byte

func capture(t *testing.T, store string) image {
	t.Helper()
	root, im := os.DirFS(filepath.Dir(store)), image{}
	must(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			im[name], err = fs.ReadFile(root, name)
		}
		return err
	}))
	return im
}

// restore replaces everything in the store's directory with the image.
func (im image) restore(t *testing.T, store string) {
	t.Helper()
	must(t, os.RemoveAll(filepath.Dir(store)))
	for name, content := range im {
		path := filepath.Join(filepath.Dir(store), name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, content[:used(content)], 0o600))
		must(t, os.Truncate(path, int64(len(content))))
	}
}

func (im image) wantUntouched(t *testing.T, store string) {
	t.Helper()
	if !maps.EqualFunc(im, capture(t, store), bytes.Equal) {
		t.Error("the files were altered")
	}
}

// used returns the length of content without the zeros that pad it.
func used(content []byte) int {
	var zeros [4096]byte
	for bytes.HasSuffix(content, zeros[:]) {
		content = content[:len(content)-len(zeros)]
	}
	return len(bytes.TrimRight(content, "\x00"))
}

// withSmallFiles spares an image the half gigabyte that Badger maps ahead.
func withSmallFiles(e engines.Engine) engines.Engine {
	if e.Name == "badger" {
		e.Open = func(path string, readOnly bool) (storage.KV, error) {
			return badgerkv.Open(path, badgerkv.Native(func(o *badger.Options) {
				*o = o.WithReadOnly(readOnly).WithMemTableSize(512 << 10).WithValueThreshold(4 << 10).WithValueLogFileSize(1 << 20)
			}))
		}
	}
	return e
}
