package introspection_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/pprof"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
)

func traceOf(t *testing.T, in *introspection.Inspector, after uint64) (lines []string) {
	t.Helper()
	entries, err := in.Trace(t.Context(), after)
	tarntest.Must(t, err)
	for _, a := range entries {
		lines = append(lines, strings.TrimSpace(fmt.Sprintln(a.Seq, a.Kind, a.Node, a.Causes, a.Error)))
	}
	return lines
}

func TestATraceKeepsTheLatestRunsAndTriggers(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		in := introspection.New(db, introspection.WithTrace(4))
		n := tarn.NewCell[int](db, "n")
		watch(db, sum(db, new(tarntest.Log), "copy", n.Ref).Ref)
		expectLines(t, traceOf(t, in, 0), "1 run copy []", "2 run show []")

		tarntest.Set(t, n, 1)
		latest := []string{"3 trigger copy [n]", "4 run copy [n]", "5 trigger show [copy]", "6 run show [copy]"}
		expectLines(t, traceOf(t, in, 0), latest...)
		expectLines(t, traceOf(t, in, 5), latest[3])
		expectLines(t, traceOf(t, in, 99))

		in.Close()
		tarntest.Set(t, n, 2)
		expectLines(t, traceOf(t, in, 0), latest...)
		if core.Of(db).Tap().Observer() != nil {
			t.Error("the engine still pays for an observer")
		}
	})
}

func TestTopChargesEachNodeItsOwnTime(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db, late := s.Open(), errors.New("late")
		in := introspection.New(db, introspection.WithTrace(100))
		inner := tarn.Compute(db, "inner", func(*tarn.Tx) (int, error) { time.Sleep(5 * time.Nanosecond); return 0, nil })
		outer := tarn.Compute(db, "outer", func(tx *tarn.Tx) (int, error) { time.Sleep(2 * time.Nanosecond); return inner.Get(tx), late })
		tarntest.ExpectFailure(t, outer, late)
		tarntest.ExpectFailure(t, outer, late)

		costs, err := in.Top(t.Context())
		tarntest.Must(t, err)
		expectJSON(t, costs, `[{"node":"inner","runs":1,"total":5,"longest":5},{"node":"outer","runs":2,"failures":2,"total":4,"longest":2}]`)
	}, tarntest.Memory)
}

func TestATracedRunHasAProfilerLabel(t *testing.T) {
	db, err := tarn.OpenMemory()
	tarntest.Must(t, err)
	defer func() { tarntest.Must(t, db.Close()) }()
	introspection.New(db, introspection.WithTrace(1))
	labelled := func(id string) bool {
		var profile bytes.Buffer
		tarntest.Must(t, pprof.Lookup("goroutine").WriteTo(&profile, 1))
		return strings.Contains(profile.String(), fmt.Sprintf(`"tarn.node":%q`, id))
	}
	inner := tarn.Compute(db, "pulled", func(*tarn.Tx) (bool, error) { return labelled("pulled") && !labelled("puller"), nil })
	outer := tarn.Compute(db, "puller", func(tx *tarn.Tx) (bool, error) { return inner.Get(tx) && labelled("puller"), nil })
	tarntest.Expect(t, outer, true)
	if labelled("puller") {
		t.Error("the label outlasts the run")
	}
}

func TestABreakpointComesBeforeTheRunAndMayLook(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db, log := s.Open(), new(tarntest.Log)
		in, n := introspection.New(db), tarn.NewCell[int](db, "n")
		remove, err := in.Break("copy", func(a introspection.Activity) {
			d, err := in.Get(t.Context(), "n")
			log.Add("break ", a.Causes, " ", d.Value, " ", err)
			if len(a.Causes) > 0 {
				panic("in the breakpoint")
			}
		})
		tarntest.Must(t, err)
		tarntest.Set(t, n, 1)
		watch(db, sum(db, log, "other", sum(db, log, "copy", n.Ref).Ref).Ref)
		log.Expect(t, "other", "break [] 1 <nil>", "copy")

		tarntest.Set(t, n, 2)
		log.Expect(t, "break [n] 2 <nil>", "copy", "other")
		expectText(t, fmt.Sprint(s.Reported()), "in the breakpoint")

		remove()
		tarntest.Set(t, n, 3)
		log.Expect(t, "copy", "other")
	})
}

func TestTimeAtABreakpointBringsNoDebounce(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db, log := s.Open(), new(tarntest.Log)
		_, err := introspection.New(db).Break("show", func(introspection.Activity) { time.Sleep(time.Minute) })
		tarntest.Must(t, err)
		n := tarn.NewCell[int](db, "n")
		tarn.Effect(db, "show", func(tx *tarn.Tx) error { log.Add(n.Get(tx)); return nil })
		log.Expect(t, "0")
		for i := 1; i < 8; i++ {
			tarntest.Set(t, n, i)
			log.Expect(t, fmt.Sprint(i))
		}
	}, tarntest.Memory)
}

// schedule plays a random session, and returns all that ran, in order and with
// the times of its effects. It calls attach with each engine, and what that
// returns after each step.
func schedule(t *testing.T, s *tarntest.Store, seed uint64, attach func(*tarn.Engine) func()) []string {
	r, log, start := rand.New(rand.NewPCG(seed, 2)), new(tarntest.Log), time.Now()
	gates := []tarn.NodeOption{tarn.NoAutoDebounce(), tarn.Debounce(30 * time.Millisecond), tarn.Throttle(70 * time.Millisecond)}
	for range 3 {
		db := s.Open()
		look, m := attach(db), newMesh(db, seed, log)
		for i, gate := range gates {
			tarn.Effect(db, fmt.Sprint("e", i), func(tx *tarn.Tx) error {
				log.Add("e", i, " sees ", m.nodes[7+i].Get(tx), " at ", time.Since(start))
				return nil
			}, gate)
		}
		add := tarn.Handle(db, "add", func(tx *tarn.Tx, n int) (int, error) {
			m.cells[0].Set(tx, n+m.nodes[12].Get(tx))
			return 0, nil
		})
		for range 25 {
			var err error
			switch node := m.nodes[r.IntN(len(m.nodes))]; r.IntN(6) {
			case 0:
				_, err = node.Load(t.Context())
			case 1:
				_, err = add.Call(t.Context(), r.IntN(10))
			case 2:
				node.Invalidate()
			case 3:
				time.Sleep(time.Duration(r.IntN(60)) * time.Millisecond)
			default:
				writeMesh(t, db, r)
			}
			tarntest.Must(t, err)
			synctest.Wait()
			look()
		}
		stats, err := introspection.New(db).Stats(t.Context())
		tarntest.Must(t, err)
		log.Add("nodes, edges, runs, trusted, replayed: ", stats.Nodes, stats.Edges, stats.Runs, stats.Trusted, stats.Replayed)
	}
	return log.Take()
}

func TestLookingChangesNoSchedulingDecision(t *testing.T) {
	for seed := range uint64(3) {
		backend := []tarntest.Backend{tarntest.Memory, tarntest.Fake, shared}[seed]
		var unwatched, watched []string
		breaks := 0
		t.Run(fmt.Sprint("unwatched", seed), func(t *testing.T) {
			tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
				unwatched = schedule(t, s, seed, func(*tarn.Engine) func() { return func() {} })
			}, backend)
		})
		t.Run(fmt.Sprint("watched", seed), func(t *testing.T) {
			tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
				watched = schedule(t, s, seed, func(db *tarn.Engine) func() {
					in := introspection.New(db, introspection.WithTrace(16))
					ids := []string{"n07", "n12", "n14", "e1", "c0"}
					for _, id := range ids {
						_, err := in.Break(id, func(introspection.Activity) {
							breaks++
							_, why := ask(t, in, "GET", "why?id="+id)
							expectText(t, why, `"id":"`+id+`"`)
						})
						tarntest.Must(t, err)
					}
					return func() { crawl(t, in, ids[breaks%len(ids)]) }
				})
			}, backend)
		})
		if expectLines(t, watched, unwatched...); breaks == 0 || len(watched) < 50 {
			t.Fatalf("seed %d made only %d runs and %d breaks", seed, len(watched), breaks)
		}
	}
}
