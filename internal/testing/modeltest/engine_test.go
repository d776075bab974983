package modeltest

import (
	"flag"
	"os"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/pgbackend"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The seed is fixed unless -rapid.seed gives another; 0 draws one.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "1000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(pgtest.Main{M: m}.Run())
}

func check(t *testing.T, play func(*rapid.T, *scenario)) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		s := scenarios.Draw(t, "scenario")
		rapid.SyncTest(t, func(t *rapid.T) { play(t, &s) })
	})
}

type fataler interface{ Fatalf(string, ...any) }

func playOn(t fataler, w *world, s *scenario) {
	if i, faults := w.play(s); faults != nil {
		t.Fatalf("after step %d:\n%s", i, describe(faults))
	}
}

func TestMemoryEngineAgreesWithRecomputing(t *testing.T) {
	check(t, func(t *rapid.T, s *scenario) {
		s.Rejects = nil
		playOn(t, new(world), s)
	})
}

func TestDurableEngineAgreesWithRecomputing(t *testing.T) {
	check(t, func(t *rapid.T, s *scenario) { playOn(t, &world{disk: memkv.NewDisk()}, s) })
}

func TestI7ATwinThatRestartsRunsNoMore(t *testing.T) {
	check(t, func(t *rapid.T, s *scenario) {
		s.Gated, s.Rejects = false, nil
		for i := range s.Nodes {
			s.Nodes[i].Gate = ""
		}
		s.Steps = slices.DeleteFunc(s.Steps, func(st step) bool { return st.Op == "upgrade" || st.Op == "shuffle" || st.Op == "pause" })
		for i := range s.Steps {
			if op := s.Steps[i].Op; op == "crash" || op == "offline" || op == "backup" {
				s.Steps[i].Op = "restart"
			}
		}
		restarting := &world{disk: memkv.NewDisk()}
		playOn(t, restarting, s)
		s.Budget = 0
		steady := &world{disk: memkv.NewDisk(), steady: true}
		playOn(t, steady, s)
		for name, runs := range restarting.totals {
			if runs > steady.totals[name] {
				t.Fatalf("%s ran %d times with restarts, and %d without", name, runs, steady.totals[name])
			}
		}
	})
}

func TestEveryBackendAgreesWithRecomputing(t *testing.T) {
	for _, b := range append(slices.Clone(tarntest.Backends[2:]), pgbackend.Backend) {
		for seed := range 10 {
			t.Run(b.Name+"/"+strconv.Itoa(seed), func(t *testing.T) {
				t.Parallel()
				s, open := scenarios.Example(seed), b.Make(t)
				synctest.Test(t, func(t *testing.T) { playOn(t, &world{open: open, shared: b.Shared}, &s) })
			})
		}
	}
}

func TestScenariosCoverEveryKindOfGraph(t *testing.T) {
	counts := make(map[string]int)
	note := func(what string, seen bool) {
		if counts[what] += 0; seen {
			counts[what]++
		}
	}
	for seed := range 200 {
		s := scenarios.Example(seed)
		note("no effect at all", s.Effects == nil)
		note("effects", s.Effects != nil)
		note("gates", s.Gated)
		note("eviction", s.Budget > 0)
		note("rejections", slices.Contains(s.Rejects, true))
		for _, kind := range []nodeKind{eager, sideWriter, materializer, cyclic, recursive, parent, spawner} {
			note(string(kind), slices.ContainsFunc(s.Nodes, func(n nodeSpec) bool { return n.Kind == kind }))
		}
	}
	for what, n := range counts {
		if n < 10 {
			t.Errorf("%d of 200 scenarios have %s", n, what)
		}
	}
}
