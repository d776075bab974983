// Package backends lists the embedded storage engines, for code that handles
// them all. Importing it links all three.
package backends

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/badgerkv"
	"github.com/tarn-go/tarn/storage/boltkv"
	"github.com/tarn-go/tarn/storage/pebblekv"
)

// A Backend opens stores of one kind, with its adapter's defaults.
type Backend struct {
	Name string
	Open func(path string, readOnly bool) (storage.KV, error)
}

// All holds every engine.
var All = []Backend{
	{"bolt", opener(boltkv.Open, boltkv.ReadOnly())},
	{"badger", opener(badgerkv.Open, badgerkv.ReadOnly())},
	{"pebble", opener(pebblekv.Open, pebblekv.ReadOnly())},
}

func opener[O any](open func(string, ...O) (storage.KV, error), reader O) func(string, bool) (storage.KV, error) {
	return func(path string, readOnly bool) (storage.KV, error) {
		if readOnly {
			return open(path, reader)
		}
		return open(path)
	}
}

// Named returns the engine with the given name.
func Named(name string) (Backend, error) {
	var names []string
	for _, e := range All {
		if e.Name == name {
			return e, nil
		}
		names = append(names, e.Name)
	}
	return Backend{}, fmt.Errorf("unknown engine %q: want one of %s", name, strings.Join(names, ", "))
}

// Detect returns the engine whose store is at path, without opening it. The
// error is [fs.ErrNotExist] if nothing is there, or only an empty directory,
// and [storage.ErrCorrupt] if something else is.
func Detect(path string) (Backend, error) {
	name, err := detect(path)
	if err != nil {
		return Backend{}, fmt.Errorf("no store at %s: %w", path, err)
	}
	return Named(name)
}

func detect(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", errors.Unwrap(err) // the path is named already
	case info.IsDir():
		return detectDir(path)
	case !info.Mode().IsRegular():
		return "", adapter.Corrupt("not a regular file")
	}
	return detectFile(path)
}

func detectDir(dir string) (string, error) {
	names, err := adapter.OS.List(dir)
	if err != nil {
		return "", err
	}
	for _, name := range names {
		if engine, ok := adapter.WitnessOf(name); ok {
			return engine, nil
		}
	}
	if len(names) == 0 {
		return "", fmt.Errorf("the directory is empty: %w", fs.ErrNotExist)
	}
	return "", adapter.Corrupt("the directory holds something else")
}

func detectFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = f.Close() }()
	var magic [4]byte
	if _, err := f.ReadAt(magic[:], 16); err != nil || binary.NativeEndian.Uint32(magic[:]) != 0xED0CDAED {
		return "", adapter.Corrupt("not a bbolt file")
	}
	return "bolt", nil
}
