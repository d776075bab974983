package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn/internal/tarntest"
)

// plain makes the same analysis on all cores, and stores nothing.
func plain(t testing.TB, dir string) report {
	tree, err := list(dir, nil)
	tarntest.Must(t, err)
	var mu sync.Mutex
	var wg sync.WaitGroup
	parsed, names := map[string][]facts{}, make(chan string, 256)
	for range runtime.GOMAXPROCS(0) {
		wg.Go(func() {
			for name := range names {
				text, err := os.ReadFile(filepath.Join(dir, name))
				if err != nil {
					t.Error(err)
				}
				f := parse(name, text)
				mu.Lock()
				parsed[path.Dir(name)] = append(parsed[path.Dir(name)], f)
				mu.Unlock()
			}
		})
	}
	for folder, files := range tree.folders {
		for name := range files {
			names <- path.Join(folder, name)
		}
	}
	close(names)
	wg.Wait()

	packages, imports := map[string]pkg{}, map[string][]string{}
	for folder, files := range parsed {
		packages[folder] = merge(tree.prefix, files)
		imports[importPath(tree.prefix, folder)] = packages[folder].Imports
	}
	r, reach := report{Packages: map[string]entry{}}, closure(imports)
	for folder, p := range packages {
		if name := importPath(tree.prefix, folder); p.Files > 0 {
			r.Packages[folder] = entry{name, p, reach[name]}
		}
	}
	return r
}

func timed(total *time.Duration, fn func()) {
	runtime.GC()
	start := time.Now()
	fn()
	*total += time.Since(start)
}

// BenchmarkStandardLibrary times the program, from opening its store to closing
// it, in turns with its peers.
func BenchmarkStandardLibrary(b *testing.B) {
	dir, err := sourceDir("")
	tarntest.Must(b, err)
	var first, parallel, restart, listing time.Duration
	for b.Loop() {
		c := config{dir: dir, db: filepath.Join(b.TempDir(), "db"), json: true}
		var want report
		var out bytes.Buffer
		timed(&parallel, func() { want = plain(b, dir) })
		timed(&first, func() { tarntest.Must(b, run(b.Context(), c, &out, io.Discard)) })
		timed(&listing, func() { _, err = list(dir, nil) })
		timed(&restart, func() { tarntest.Must(b, run(b.Context(), c, &out, io.Discard)) })
		tarntest.Must(b, err)
		for i, reports := 0, json.NewDecoder(&out); i < 2; i++ {
			var got report
			tarntest.Must(b, reports.Decode(&got))
			if !reflect.DeepEqual(got.Packages, want.Packages) || (got.Runs == 0) != (i == 1) {
				b.Fatalf("start %d, with %d runs, differs from the plain program", i+1, got.Runs)
			}
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(first.Seconds()*1000/float64(b.N), "first-ms")
	b.ReportMetric(float64(first)/float64(parallel), "first/parallel")
	b.ReportMetric(restart.Seconds()*1000/float64(b.N), "restart-ms")
	b.ReportMetric(float64(restart)/float64(listing), "restart/listing")
}
