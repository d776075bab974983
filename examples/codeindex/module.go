package main

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"
)

// A module is what the nearest go.mod says about a tree. In the standard library,
// the prefix starts with "std".
type module struct {
	prefix string // the import path of the tree
	within string // its path in the module
	ignore []*modfile.Ignore
}

func findModule(dir string) (module, error) {
	for within := "."; ; within, dir = path.Join(filepath.Base(dir), within), filepath.Dir(dir) {
		name := filepath.Join(dir, "go.mod")
		if text, err := os.ReadFile(name); err == nil {
			mod, err := modfile.ParseLax(name, text, nil)
			if err != nil {
				return module{}, err
			}
			return module{path.Join(modfile.ModulePath(text), within), within, mod.Ignore}, nil
		}
		if dir == filepath.Dir(dir) {
			return module{}, nil
		}
	}
}

func isModule(entries []os.DirEntry) bool {
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return e.Name() == "go.mod" && !e.IsDir() })
}

// skips reports whether "go list ./..." leaves out a folder, or in the standard
// library, whether "go list std" does.
func (m module) skips(folder string) bool {
	switch name := path.Join(m.prefix, folder); {
	case path.Base(folder) == "testdata", name == "std/builtin", name == "std/runtime/cgo":
		return true
	case path.Base(path.Dir(folder)) == "vendor":
		return !isStandard(m.prefix)
	}
	return slices.ContainsFunc(m.ignore, func(i *modfile.Ignore) bool {
		name, pattern := path.Join("/", m.within, folder), path.Join("/", i.Path)
		return name == pattern || !strings.HasPrefix(i.Path, "./") && strings.HasSuffix(name, pattern)
	})
}

func isStandard(prefix string) bool { return prefix == "std" || strings.HasPrefix(prefix, "std/") }

func importPath(prefix, folder string) string {
	return strings.TrimPrefix(path.Join(prefix, folder), "std/")
}

// resolve returns the package that an import means. The standard library has its
// own copies of those from elsewhere.
func resolve(prefix, imported string) string {
	if host, _, _ := strings.Cut(imported, "/"); isStandard(prefix) && strings.Contains(host, ".") {
		return "vendor/" + imported
	}
	return imported
}
