// Package backendtest lets a test copy, damage and compare the files of a store.
package backendtest

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

// An Image is the files under the directory that holds a store, by relative
// path. That of an open store is what killing its process would leave.
type Image map[string][]byte

// Capture returns the image of the store at a path.
func Capture(t *testing.T, store string) Image {
	t.Helper()
	root, im := os.DirFS(filepath.Dir(store)), Image{}
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			im[name], err = fs.ReadFile(root, name)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return im
}

// Restore replaces everything in the store's directory with the image.
func (im Image) Restore(t *testing.T, store string) {
	t.Helper()
	err := os.RemoveAll(filepath.Dir(store))
	for name, content := range im {
		path := filepath.Join(filepath.Dir(store), name)
		err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o700),
			os.WriteFile(path, content[:Used(content)], 0o600), os.Truncate(path, int64(len(content))))
	}
	if err != nil {
		t.Fatal(err)
	}
}

// WantUntouched fails the test unless the store's files are the image.
func (im Image) WantUntouched(t *testing.T, store string) {
	t.Helper()
	if !maps.EqualFunc(im, Capture(t, store), bytes.Equal) {
		t.Error("the files were altered")
	}
}

// Used returns the length of content without the zeros that pad it.
func Used(content []byte) int {
	var zeros [4096]byte
	for bytes.HasSuffix(content, zeros[:]) {
		content = content[:len(content)-len(zeros)]
	}
	return len(bytes.TrimRight(content, "\x00"))
}
