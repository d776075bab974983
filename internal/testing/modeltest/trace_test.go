package modeltest

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn/internal/testing/memkv"
)

var traceFile = flag.String("trace", "", "write what runs in each step of 1,000 scenarios to this `file`")

// Two commits that should behave alike can be compared by their files.
func TestWriteTraces(t *testing.T) {
	if *traceFile == "" {
		t.Skip("no -trace file is named")
	}
	var traces strings.Builder
	for seed := range 1000 {
		for _, w := range []*world{{}, {disk: memkv.NewDisk()}} {
			s, durable := scenarios.Example(seed), w.disk != nil
			if !durable {
				s.Rejects = nil
			}
			synctest.Test(t, func(t *testing.T) { playOn(t, w, &s) })
			fmt.Fprintf(&traces, "seed %d, durable %v: %v\n", seed, durable, w.trace)
		}
	}
	if err := os.WriteFile(*traceFile, []byte(traces.String()), 0o600); err != nil {
		t.Fatal(err)
	}
}
