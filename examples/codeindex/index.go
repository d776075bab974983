package main

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/collection"
)

// An index is what is stored about a tree, and what is derived from that:
//
//	sources -> files -> packages -> reach -> report
//
// None of these functions knows what has changed. The engine runs one again only
// if something that it read is different.
//
// The report is one document, so that a restart reads little. That bounds a tree to
// what fits in 4 MiB, which is several thousand packages.
type index struct {
	db   *tarn.Engine
	dir  string
	runs atomic.Int64
	// The engine runs one function at a time, so a refresh parses changed files
	// ahead of it, on all cores. Their facts wait here, by key and sum.
	ahead sync.Map

	// A refresh writes these.
	prefix  tarn.Cell[string]        // the import path of dir
	folders tarn.Collection[listing] // by their path in dir
	sources tarn.Collection[source]  // by folder, a zero byte, and name

	files    tarn.Collection[facts]
	packages tarn.Family[pkg]
	reach    tarn.Computed[map[string]reach]
	report   tarn.Computed[report]
}

func newIndex(o tarn.Owner, dir string) *index {
	x := &index{
		db:      o.Engine(),
		dir:     dir,
		prefix:  tarn.NewCell[string](o, "prefix"),
		folders: tarn.NewCollection[listing](o, "folders"),
		sources: tarn.NewCollection[source](o, "sources"),
	}
	x.files = collection.Map(o, "files", x.sources, x.file)
	x.packages = tarn.NewFamily(o, "packages", x.summarize)
	x.reach = tarn.Compute(o, "reach", x.follow)
	x.report = tarn.Compute(o, "report", x.compile)
	return x
}

func (x *index) file(_ *tarn.Tx, key string, s source) (facts, error) {
	x.runs.Add(1)
	if f, ok := x.ahead.LoadAndDelete(key + s.Sum); ok {
		return f.(facts), nil
	}
	return s.analyze(x.dir, strings.Replace(key, "\x00", "/", 1))
}

func (x *index) summarize(tx *tarn.Tx, folder string) (pkg, error) {
	x.runs.Add(1)
	var files []facts
	for _, f := range x.files.Range(tx, folder+"\x00", folder+"\x01") {
		files = append(files, f)
	}
	return merge(x.prefix.Get(tx), files), nil
}

// follow reads one field of each package, so a change to another does not concern it.
func (x *index) follow(tx *tarn.Tx) (map[string]reach, error) {
	x.runs.Add(1)
	imports, prefix := map[string][]string{}, x.prefix.Get(tx)
	for folder := range x.folders.Keys(tx) {
		imports[importPath(prefix, folder)] = tarn.Field[[]string](x.packages.At(folder), "imports").Get(tx)
	}
	return closure(imports), nil
}

func (x *index) compile(tx *tarn.Tx) (report, error) {
	x.runs.Add(1)
	r, reach, prefix := report{Packages: map[string]entry{}}, x.reach.Get(tx), x.prefix.Get(tx)
	for folder := range x.folders.Keys(tx) {
		p, name := x.packages.At(folder).Get(tx), importPath(prefix, folder)
		if r.Errors = append(r.Errors, p.Errors...); p.Files > 0 {
			r.Packages[folder] = entry{name, p, reach[name]}
		}
	}
	return r, nil
}
