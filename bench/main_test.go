package main

import (
	"regexp"
	"strings"
	"testing"
)

// Each case checks its own answers, and fails if they differ.
func TestEveryCaseGivesTheRightAnswersAtASmallSize(t *testing.T) {
	var out strings.Builder
	b := &bench{ctx: t.Context(), out: &out, nodes: 1000, rounds: 1, filter: regexp.MustCompile("")}
	if err := b.main(""); err != nil {
		t.Fatalf("%v, after:\n%s", err, &out)
	}
	for _, c := range benchmarks() {
		if !strings.Contains(out.String(), c.name+"\n    ") {
			t.Errorf("%s reported nothing", c.name)
		}
	}
}
