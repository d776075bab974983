package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"text/tabwriter"
	"time"
)

type report struct {
	Runs     int64            `json:"runs"`
	Packages map[string]entry `json:"packages"` // by folder
	Errors   []string         `json:"errors,omitempty"`
}

type entry struct {
	Path string `json:"path"`
	pkg
	reach
}

func (r report) print(stdout, stderr io.Writer, asJSON bool) error {
	for _, text := range r.Errors {
		fmt.Fprintln(stderr, printable(text))
	}
	if asJSON {
		return json.NewEncoder(stdout).Encode(r)
	}
	entries := slices.SortedFunc(maps.Values(r.Packages), func(a, b entry) int {
		return cmp.Or(b.Dependents-a.Dependents, cmp.Compare(a.Path, b.Path))
	})
	w := tabwriter.NewWriter(stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "most depended on\tdependents\tdependencies\tfiles\texports")
	files := 0
	for i, e := range entries {
		if files += e.Files; i < 10 {
			fmt.Fprintf(w, "%s\t%d\t%d\t%d\t%d\n", printable(e.Path), e.Dependents, e.Dependencies, e.Files, e.Exports)
		}
	}
	fmt.Fprintf(w, "\npackages: %d, files: %d, computations run: %d\n", len(entries), files, r.Runs)
	return w.Flush()
}

// printable escapes what a terminal would obey, in a file's name or a quote from it.
func printable(text string) string {
	quoted := strconv.QuoteToGraphic(text)
	return strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(quoted[1 : len(quoted)-1])
}

// showProgress keeps a count on the last line of a terminal, until erase is called.
func showProgress(w io.Writer, runs *atomic.Int64) (erase func()) {
	var wg sync.WaitGroup
	done := make(chan struct{})
	wg.Go(func() {
		for {
			select {
			case <-time.After(100 * time.Millisecond):
				fmt.Fprintf(w, "\rcomputations run: %d", runs.Load())
			case <-done:
				fmt.Fprint(w, "\r\x1b[K")
				return
			}
		}
	})
	return func() { close(done); wg.Wait() }
}
