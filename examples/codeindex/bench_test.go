//go:build unix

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
	"syscall"
	"testing"
	"time"

	"github.com/tarn-go/tarn/internal/testing/tarntest"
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

// A stopwatch adds up time on the clock, and on all cores.
type stopwatch struct{ wall, cpu time.Duration }

func (s *stopwatch) time(b *testing.B, fn func()) {
	cpu := func() time.Duration {
		var u syscall.Rusage
		tarntest.Must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &u))
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	runtime.GC()
	start, used := time.Now(), cpu()
	fn()
	s.wall, s.cpu = s.wall+time.Since(start), s.cpu+cpu()-used
}

func (s *stopwatch) report(b *testing.B, name string, peer stopwatch, peerName string) {
	b.ReportMetric(s.wall.Seconds()*1000/float64(b.N), name+"-ms")
	b.ReportMetric(float64(s.wall)/float64(peer.wall), name+"/"+peerName)
	b.ReportMetric(float64(s.cpu)/float64(peer.cpu), name+"/"+peerName+"-cpu")
}

// BenchmarkStandardLibrary times the program, from opening its store to closing
// it, in turns with its peers.
func BenchmarkStandardLibrary(b *testing.B) {
	dir, err := sourceDir("")
	tarntest.Must(b, err)
	var first, parallel, restart, listing stopwatch
	for b.Loop() {
		c := config{dir: dir, db: filepath.Join(b.TempDir(), "db"), json: true}
		var want report
		var out bytes.Buffer
		parallel.time(b, func() { want = plain(b, dir) })
		first.time(b, func() { tarntest.Must(b, run(b.Context(), c, &out, io.Discard)) })
		listing.time(b, func() { _, err = list(dir, nil) })
		restart.time(b, func() { tarntest.Must(b, run(b.Context(), c, &out, io.Discard)) })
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
	first.report(b, "first", parallel, "parallel")
	restart.report(b, "restart", listing, "listing")
}
