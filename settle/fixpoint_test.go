package settle_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/settlerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// climb defines the cycle of a, which is b+1 but at most "top", and of b, which is a.
// Each run of b calls during with what it has read.
func climb(r *settlerig.Rig, during func(f *runner.Frame, a int64)) (a, b *registry.Node) {
	r.Set("top", 3)
	a = r.Compute("a", func(f *runner.Frame) int64 { return min(sum("b")(f)+1, sum("top")(f)) }, registry.Options{Rounds: 10})
	b = r.Compute("b", func(f *runner.Frame) int64 {
		v := sum("a")(f)
		during(f, v)
		return v
	})
	return a, b
}

func TestACycleIsSolvedFromZeroAndPublishesNoStep(t *testing.T) {
	r := inMemory(t)
	published := "absent"
	climb(r, func(*runner.Frame, int64) { rig.Equal(t, "a in mid-solve", r.Value("a"), published) })
	r.Expect("a", 3)
	r.Pass("a b b a b a b a")
	published = "3"
	r.Set("top", 1)
	r.Expect("b", 1)
	r.Expect("a", 1)
}

func TestACycleThatIsCutShortAnywhereIsSolvedAnewLater(t *testing.T) {
	for at := range int64(3) {
		r := inMemory(t)
		ctx, cancel := context.WithCancel(t.Context())
		a, b := climb(r, func(_ *runner.Frame, v int64) {
			if v == at {
				cancel()
			}
		})
		_, err := r.View(ctx, "a")
		rig.ExpectError(t, err, context.Canceled)
		rig.Equal(t, "the results", r.Value("a")+" "+r.Value("b"), "absent absent")
		rig.Equal(t, "the statuses", [2]registry.Status{a.Status(), b.Status()},
			[2]registry.Status{registry.NeverRan | registry.Invalid, registry.NeverRan | registry.Invalid})
		r.Ran = nil
		r.Expect("a", 3)
		r.Pass("a b b a b a b a")
	}
}

func TestAFailingMemberFailsItsCycleUntilTheCauseIsGone(t *testing.T) {
	r := inMemory(t)
	a, b := climb(r, func(f *runner.Frame, v int64) {
		if v == 2 {
			f.Fail(rig.ErrBoom)
		}
	})
	_, err := r.View(t.Context(), "a")
	rig.ExpectError(t, err, rig.ErrBoom)
	rig.Equal(t, "the failure", a.Failure(), b.Failure())
	rig.Equal(t, "its origin", a.Failure().Origin, b)
	r.Set("top", 1)
	r.Expect("a", 1)
	r.Expect("b", 1)
}

func TestACycleThatRunsOutOfRoundsFailsAsOneAndIsReportedOnce(t *testing.T) {
	r := inMemory(t)
	a, b := climb(r, func(*runner.Frame, int64) {})
	for _, top := range []int64{100, 200} {
		r.Set("top", top)
		_, err := r.View(t.Context(), "b")
		rig.ExpectError(t, err, fault.ErrNotSettling)
		rig.Equal(t, "the failure", a.Failure(), b.Failure())
	}
	r.ExpectReported(fault.ErrNotSettling)
}

func TestWhatOneRoundHasSeenLabelsTheWholeCycle(t *testing.T) {
	r := inMemory(t)
	r.Set("secret", 1, "pii")
	a, b := climb(r, func(f *runner.Frame, v int64) {
		if v == 1 {
			sum("secret")(f)
		}
	})
	r.Expect("a", 3)
	rig.Equal(t, "the labels", fmt.Sprint(a.Out.Doc.Labels.Names(), b.Out.Doc.Labels.Names()), "[pii] [pii]")
	r.Set("secret", 2, "pii")
	rig.Equal(t, "the reader of that round is invalid", b.Is(registry.Invalid), true)
}

func TestAMemberThatIsRemovedInMidSolveLeavesNoResult(t *testing.T) {
	for victim, other := range map[string]string{"a": "b", "b": "a"} {
		r := inMemory(t)
		climb(r, func(_ *runner.Frame, v int64) {
			if n := r.Registry.Get(rig.Key(victim)); n != nil && v == 2 {
				r.Definitions.Remove(n)
			}
		})
		_, err := r.View(t.Context(), "a")
		rig.Must(t, err)
		r.Expect(other, map[string]int64{"a": 1, "b": 0}[other])
		rig.Equal(t, "the result of "+victim, r.Value(victim), "absent")
		rig.Equal(t, "the status of "+other, r.Registry.Get(rig.Key(other)).Status(), 0)
	}
}

func TestACycleLagsBehindAGatedInputAndCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := inMemory(t)
		r.Set("x", 2)
		r.Compute("gated", sum("x"), registry.Options{Throttle: time.Second})
		a := r.Compute("a", func(f *runner.Frame) int64 { return min(sum("b")(f)+1, sum("gated", "y")(f)) }, registry.Options{Rounds: 20})
		r.Compute("b", sum("a"))
		var seen rig.Log
		r.Effect("effect", func(f *runner.Frame) int64 { seen.Add(sum("a")(f)); return 0 })
		r.Settler.Pass(t.Context())
		r.Set("x", 4)
		r.Set("y", 1)
		r.Settler.Pass(t.Context())
		seen.Expect(t, "2 3")
		rig.Equal(t, "lagging", a.Is(registry.Lagging), true)
		time.Sleep(time.Second)
		r.Settler.Wake()
		r.Settler.Pass(t.Context())
		seen.Expect(t, "5")
		r.Expect("b", 5)
	})
}

func TestTheGateOfAMemberDoesNotHoldUpACycleThatHasBegun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := inMemory(t)
		_, b := climb(r, func(*runner.Frame, int64) {})
		r.Definitions.Regate(b, func(s *record.GateSettings) { s.Throttle = new(time.Hour) })
		r.Expect("a", 3)
		r.Set("top", 5)
		r.Expect("a", 5)
		r.Expect("b", 5)
	})
}

func TestRandomCyclesGiveTheLeastSolutionHoweverTheyWereCutShort(t *testing.T) {
	const size = 4
	for seed := range uint64(200) {
		r, random := inMemory(t), rand.New(rand.NewPCG(seed, 0))
		var reads [size][2]int
		var sources [size]int64
		var fuse int // how many more reads are made before the caller gives up
		var cancel func()
		for i := range size {
			reads[i] = [2]int{random.IntN(size), random.IntN(size)}
			r.Compute(fmt.Sprint("n", i), func(f *runner.Frame) int64 {
				v := sum(fmt.Sprint("s", i))(f)
				for _, j := range reads[i] {
					if fuse--; fuse == 0 {
						cancel()
					}
					v |= sum(fmt.Sprint("n", j))(f)
				}
				return v
			}, registry.Options{Rounds: 30, Eager: random.IntN(4) == 0})
		}
		for step := range 8 {
			changed, asked := random.IntN(size), random.IntN(size)
			sources[changed] = 1 << random.IntN(4)
			r.Set(fmt.Sprint("s", changed), sources[changed])
			ctx, giveUp := context.WithCancel(t.Context())
			if fuse, cancel = 1+random.IntN(10), giveUp; step%2 == 0 {
				_, _ = r.View(ctx, fmt.Sprint("n", random.IntN(size)))
			}
			r.Settler.Pass(ctx)
			giveUp()
			want := sources
			for round := range size * size {
				i := round % size
				want[i] |= want[reads[i][0]] | want[reads[i][1]]
			}
			got, err := r.View(t.Context(), fmt.Sprint("n", asked))
			rig.Must(t, err)
			rig.Equal(t, fmt.Sprintf("seed %d, step %d", seed, step), got, want[asked])
		}
	}
}

func TestACycleThatALaterRoundLeadsOutOfJoinsTheOneAroundIt(t *testing.T) {
	r := inMemory(t)
	r.Compute("outer", sum("a"), registry.Options{Rounds: 20})
	r.Compute("a", func(f *runner.Frame) int64 { return min(sum("b")(f)+1, 5) }, registry.Options{Rounds: 20})
	r.Compute("b", func(f *runner.Frame) int64 {
		rig.Equal(t, "a in mid-solve", r.Value("a"), "absent")
		if v := sum("a")(f); v < 2 {
			return v
		}
		return max(2, sum("outer")(f))
	})
	for _, name := range []string{"outer", "a", "b"} {
		r.Expect(name, 5)
	}
}
