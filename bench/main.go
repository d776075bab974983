// Bench measures tarn beside its peers, and prints each ratio with its bar.
//
//	go run . [-run REGEXP] [-nodes N] [-time D] [-cpuprofile FILE]
//
// The two sides of a ratio take turns in one process, and must give the same
// answers. It exits with 1 if they do not. A missed bar is only marked.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"regexp"
	"runtime/pprof"
	"time"
)

// A bench is one run of the program.
type bench struct {
	ctx    context.Context
	out    io.Writer
	dir    string        // for stores
	nodes  int           // what the largest cases call a million
	budget time.Duration // for each side of a comparison
	rounds int           // of which the median counts
	filter *regexp.Regexp
}

// A benchmark is a case, or several that share a costly set-up.
type benchmark struct {
	name string
	run  func(*bench)
}

// Growth is last: Go never frees the records of its 100,000 goroutines, and their
// 47 MiB would count in every later peak of the heap.
func benchmarks() (all []benchmark) {
	for _, group := range [][]benchmark{memoryCases(), durableCases(), storedCases(), ordersCases(), growthCases()} {
		all = append(all, group...)
	}
	return all
}

func main() {
	b := &bench{ctx: context.Background(), out: os.Stdout, rounds: 15, filter: regexp.MustCompile("")}
	flag.TextVar(b.filter, "run", b.filter, "run only the cases whose names match `regexp`")
	flag.IntVar(&b.nodes, "nodes", 1_000_000, "the size of the largest graphs")
	flag.DurationVar(&b.budget, "time", time.Second, "how long each side of a comparison runs")
	profile := flag.String("cpuprofile", "", "write a CPU profile to `file`")
	flag.Parse()
	if err := b.main(*profile); err != nil {
		log.SetFlags(0)
		log.Fatal(err)
	}
}

func (b *bench) main(profile string) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case failure:
			err = r.error
		default:
			panic(r)
		}
	}()
	if profile != "" {
		f := must(os.Create(profile))
		check(pprof.StartCPUProfile(f))
		defer func() { pprof.StopCPUProfile(); check(f.Close()) }()
	}
	b.dir = must(os.MkdirTemp("", "tarn-bench"))
	defer func() { check(os.RemoveAll(b.dir)) }()
	for _, c := range benchmarks() {
		if b.filter.MatchString(c.name) {
			fmt.Fprintln(b.out, c.name)
			c.run(b)
		}
	}
	return nil
}

// A failure ends the run from wherever it arises.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func agree(what string, got, want int) {
	if got != want {
		check(fmt.Errorf("%s is %d, want %d", what, got, want))
	}
}
