package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
)

var (
	benchNodes  = flag.Int("nodes", 1_000_000, "how many nodes the big store has")
	benchStores = flag.String("stores", "", "keep the benchmark's stores in this `folder`, and use them again")
)

// scoreStore returns a store of n scores, each of which reads an item and the
// one rate, with a sum for each thousand.
func scoreStore(b *testing.B, dir string, n int) string {
	const batch = 1000
	path := filepath.Join(dir, fmt.Sprint(n, ".db"))
	if _, err := os.Stat(path); err == nil {
		return path
	}
	db, err := tarn.Open(path+".partial", tarn.WithFlushInterval(time.Second))
	tarntest.Must(b, err)
	rate, items := tarn.NewCell[int](db, "rate"), tarn.NewCollection[int](db, "items")
	scores := tarn.NewFamily(db, "scores", func(tx *tarn.Tx, key string) (int, error) {
		return items.At(key).Get(tx) * rate.Get(tx), nil
	})
	sums := tarn.NewFamily(db, "sums", func(tx *tarn.Tx, first string) (sum int, err error) {
		from, err := strconv.Atoi(first)
		for i := range batch {
			sum += scores.At(fmt.Sprintf("%07d", from+i)).Get(tx)
		}
		return sum, err
	})
	tarntest.Set(b, rate, 2)
	for from := 0; from < n; from += batch {
		tarntest.Update(b, db, func(tx *tarn.Tx) {
			for i := range batch {
				items.Put(tx, fmt.Sprintf("%07d", from+i), 1)
			}
		})
		tarntest.Expect(b, sums.At(fmt.Sprintf("%07d", from)), 2*batch)
	}
	tarntest.Must(b, db.Close())
	tarntest.Must(b, os.Rename(path+".partial", path))
	return path
}

// A heapWatch discards lines, and now and then notes how much of the heap is live.
type heapWatch struct {
	writes int
	peak   uint64
}

func (w *heapWatch) Write(p []byte) (int, error) {
	if w.writes++; w.writes%64 == 1 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		w.peak = max(w.peak, m.HeapAlloc)
	}
	return len(p), nil
}

// BenchmarkBigStore times whole commands, opening the store included. Its ratios
// are to the same command on a store a tenth of the size.
func BenchmarkBigStore(b *testing.B) {
	dir := cmp.Or(*benchStores, b.TempDir())
	small, big := scoreStore(b, dir, *benchNodes/10), scoreStore(b, dir, *benchNodes)
	run := func(b *testing.B, command, store string, out io.Writer) time.Duration {
		start, problems := time.Now(), new(strings.Builder)
		words := strings.Fields(command)
		if code := testApp(out, problems).run(b.Context(), append([]string{words[0], store}, words[1:]...)); code != 0 {
			b.Fatal(problems)
		}
		return time.Since(start)
	}
	for _, command := range []string{
		"summary", "node scores/0000500", "node rate", "why sums/0000000",
		"graph --around scores/0000500", "graph --around rate", "graph",
	} {
		b.Run(command, func(b *testing.B) {
			base := run(b, command, small, io.Discard)
			for b.Loop() {
				run(b, command, big, io.Discard)
			}
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)/base.Seconds(), "x-time")
			if command == "summary" { // which would rather stop counting than be late
				var s introspection.Summary
				tarntest.Must(b, json.Unmarshal([]byte(output(b, "summary", big, "--json")), &s))
				b.ReportMetric(float64(s.Nodes), "nodes-counted")
			}
		})
	}
	for _, command := range []string{"nodes", "docs", "export items"} {
		b.Run(command, func(b *testing.B) {
			var base, heap heapWatch
			run(b, command, small, &base)
			for b.Loop() {
				run(b, command, big, &heap)
			}
			b.ReportMetric(float64(heap.peak)/(1<<20), "heap-MiB")
			b.ReportMetric(float64(heap.peak)/float64(base.peak), "x-heap")
		})
	}
}
