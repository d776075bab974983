package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
)

// A source stands in the store for the text of a file.
type source struct {
	Sum   string `json:"sum,omitempty"`
	Error string `json:"error,omitempty"` // why it cannot be read
}

// facts are all that the index takes from a file. They hold no positions, so most
// edits leave them the same, and go no further.
type facts struct {
	Built   bool     `json:"built,omitempty"`
	Imports []string `json:"imports,omitempty"`
	Exports []string `json:"exports,omitempty"`
	Error   string   `json:"error,omitempty"`
}

var errChanged = errors.New("changed while it was being indexed")

func checksum(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:12])
}

// analyze returns the facts of the text that s stands for, and of no other:
// they will be trusted for as long as the file has that sum.
func (s source) analyze(dir, name string) (facts, error) {
	if s.Error != "" {
		return facts{Error: s.Error}, nil
	}
	text, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil || checksum(text) != s.Sum {
		return facts{}, fmt.Errorf("%s %w", name, errChanged)
	}
	return parse(path.Clean(name), text), nil
}

func parse(name string, text []byte) (f facts) {
	context := build.Default
	context.CgoEnabled = false
	context.OpenFile = func(string) (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(text)), nil }
	if match, err := context.MatchFile(path.Split(name)); err != nil {
		return facts{Error: fmt.Sprintf("%s: %v", name, err)}
	} else if !match {
		return facts{}
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
	if err != nil {
		f.Error = err.Error() // and go on with what did parse
	}
	for _, spec := range file.Imports {
		if imported, err := strconv.Unquote(spec.Path.Value); err == nil {
			f.Imports = append(f.Imports, imported)
		}
	}
	if slices.Contains(f.Imports, "C") || file.Name.Name == "documentation" {
		return facts{} // as go list does
	}
	f.Built = true
	for _, decl := range file.Decls {
		for _, id := range declared(decl) {
			if id.IsExported() {
				f.Exports = append(f.Exports, id.Name)
			}
		}
	}
	return f
}

// declared returns the names that decl adds to its package.
func declared(decl ast.Decl) (names []*ast.Ident) {
	switch decl := decl.(type) {
	case *ast.FuncDecl:
		if decl.Recv == nil {
			names = append(names, decl.Name)
		}
	case *ast.GenDecl:
		for _, spec := range decl.Specs {
			switch spec := spec.(type) {
			case *ast.TypeSpec:
				names = append(names, spec.Name)
			case *ast.ValueSpec:
				names = append(names, spec.Names...)
			}
		}
	}
	return names
}

// A pkg is the facts of the files in one folder, taken together.
type pkg struct {
	Files   int      `json:"files"`
	Imports []string `json:"imports"`
	Exports int      `json:"exports"`
	Errors  []string `json:"errors,omitempty"`
}

func merge(prefix string, files []facts) pkg {
	p := pkg{Imports: []string{}}
	for _, f := range files {
		if f.Built {
			p.Files++
		}
		if f.Error != "" {
			p.Errors = append(p.Errors, f.Error)
		}
		for _, imported := range f.Imports {
			p.Imports = append(p.Imports, resolve(prefix, imported))
		}
		p.Exports += len(f.Exports)
	}
	slices.Sort(p.Imports)
	p.Imports = slices.Compact(p.Imports)
	return p
}

// reach counts the packages that one imports, and those of the tree that import
// it, directly or not.
type reach struct {
	Dependencies int `json:"dependencies"`
	Dependents   int `json:"dependents"`
}

func closure(imports map[string][]string) map[string]reach {
	all := map[string]reach{}
	for name := range imports {
		seen := map[string]bool{name: true}
		for queue := slices.Clone(imports[name]); len(queue) > 0; queue = queue[1:] {
			if next := queue[0]; !seen[next] {
				seen[next] = true
				queue = append(queue, imports[next]...)
				all[next] = reach{all[next].Dependencies, all[next].Dependents + 1}
			}
		}
		all[name] = reach{len(seen) - 1, all[name].Dependents}
	}
	return all
}
