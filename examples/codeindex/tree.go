package main

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
)

// A listing holds the stamps of the Go files in a folder, by name.
type listing map[string]stamp

// proves reports whether no file can have changed since an earlier listing.
func (l listing) proves(earlier listing) bool {
	return maps.EqualFunc(l, earlier, func(a, b stamp) bool { return a == b && a != unsure })
}

// A stamp is a digest of what the file system says about a file.
type stamp uint64

const (
	// unsure is the stamp of a file that has to be read every time.
	unsure stamp = 0
	// A file that changed within a tick of the coarsest file system's clock may
	// change again and keep its times.
	tick = 2 * time.Second
)

func newStamp(changed time.Time, fields ...int64) stamp {
	if time.Since(changed).Abs() < tick {
		return unsure
	}
	s := stamp(changed.UnixNano())
	for _, f := range fields {
		s = (s^s>>29)*0xbf58476d1ce4e5b9 + stamp(f)
	}
	return s
}

// A tree is the folders with Go files that go list would look at.
type tree struct {
	module
	dir     string
	enter   func(dir string) error
	folders map[string]listing
}

func list(dir string, enter func(dir string) error) (*tree, error) {
	m, err := findModule(dir)
	if err != nil {
		return nil, err
	}
	t := &tree{m, dir, enter, map[string]listing{}}
	return t, t.walk(".")
}

func (t *tree) walk(folder string) error {
	dir := filepath.Join(t.dir, folder)
	if t.enter != nil {
		if err := t.enter(dir); err != nil {
			return err
		}
	}
	entries, err := os.ReadDir(dir)
	switch {
	case err != nil && folder == ".":
		return err
	case err != nil:
		t.folders[folder] = listing{".": unsure} // reading it will tell why
		return nil
	case folder != "." && isModule(entries):
		return nil
	}
	files := listing{}
	for _, e := range entries {
		switch name := e.Name(); {
		case name[0] == '.' || name[0] == '_':
		case e.IsDir(): // which a link to a folder is not
			if sub := path.Join(folder, name); !t.skips(sub) {
				if err := t.walk(sub); err != nil {
					return err
				}
			}
		case strings.HasSuffix(name, ".go") && !strings.HasSuffix(name, "_test.go"):
			if s, ok := stampOf(dir + string(filepath.Separator) + name); ok {
				files[name] = s
			}
		}
	}
	if len(files) > 0 {
		t.folders[folder] = files
	}
	return nil
}
