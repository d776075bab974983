package gates_test

import (
	"context"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestDebounceWaitsUntilTheInputsAreStill(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		t.Observe(db, "e", x, tarn.Debounce(time.Second))
		t.ExpectSeen("e=0") // a first run is never gated
		for i := range 3 {
			tt.Set(t, x, i+1)
			t.Idle(db)
			scenario.Advance(time.Second - 1)
		}
		t.ExpectSeen()
		scenario.Advance(1)
		t.ExpectSeen("e=3")
	})
}

func TestThrottleRunsOnceInAPeriodAndEndsOnTheLastValue(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		t.Observe(db, "e", x, tarn.Throttle(time.Second))
		for i := range 7 {
			scenario.Advance(300 * time.Millisecond)
			tt.Set(t, x, i+1)
		}
		scenario.Advance(time.Minute)
		tt.Set(t, x, 8)
		t.ExpectSeen("e=0", "e=3", "e=6", "e=7", "e=8")
	})
}

func TestNodesSeeTheLastValueOfAGatedNodeAndLoadWaits(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		slow := t.Compute(db, "slow", scenario.Times(x, 10), tarn.Debounce(time.Second))
		sum := t.Compute(db, "sum", func(tx *tarn.Tx) int { return x.Get(tx) + slow.Get(tx) })
		t.Observe(db, "e", sum)
		tt.Set(t, x, 2)
		t.ExpectSeen("e=11", "e=12")

		start := time.Now()
		go func() { t.Seen.Add(sum.Load(t.Context())) }()
		scenario.Advance(time.Second / 2)
		t.Cell(db, "other", 1) // the engine is not held up
		t.ExpectSeen()
		tt.Expect(t, slow, 20)
		scenario.Equal(t, "the wait", time.Since(start), time.Second)
		t.ExpectSeen("e=22", "22 <nil>")
	})
}

func TestASlowEffectIsDebouncedUnlessItOptsOut(t *testing.T) {
	for name, c := range map[string]struct {
		takes     time.Duration
		opt       tarn.NodeOption
		debounced bool
	}{
		"slow":      {takes: 51 * time.Millisecond, debounced: true},
		"quick":     {takes: 50 * time.Millisecond},
		"opted out": {takes: time.Second, opt: tarn.NoAutoDebounce()},
	} {
		t.Run(name, func(t *testing.T) {
			scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
				x := t.Cell(db, "x", 1)
				tarn.Effect(db, "e", func(tx *tarn.Tx) error {
					t.Seen.Add(x.Get(tx))
					time.Sleep(c.takes)
					return nil
				}, c.opt)
				tt.Set(t, x, 2)
				tt.Set(t, x, 3)
				t.ExpectSeen("1", "2", "3")
				if tt.Set(t, x, 4); c.debounced {
					scenario.Advance(100*time.Millisecond - 1)
					t.ExpectSeen()
					scenario.Advance(1 + c.takes)
				}
				t.ExpectSeen("4")
			})
		})
	}
}

func TestAnEffectIsNotDebouncedForWhatItPulls(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		t.Observe(db, "e", t.Compute(db, "slow", func(tx *tarn.Tx) int { time.Sleep(time.Minute); return x.Get(tx) }))
		for i := range 4 {
			tt.Set(t, x, i+1)
		}
		t.ExpectSeen("e=0", "e=1", "e=2", "e=3", "e=4")
	})
}

func TestGateSettingsOutlastARestart(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (x tarn.Cell[int], paused, throttled tarn.Computed[int]) {
			db := t.Open()
			x = tarn.NewCell[int](db, "x")
			return x, t.Compute(db, "paused", scenario.Plus(x, 1)), t.Compute(db, "throttled", scenario.Plus(x, 2))
		}
		_, paused, throttled := start()
		tt.Expect(t, paused, 1)
		tt.Expect(t, throttled, 2)
		paused.Pause()
		throttled.SetThrottle(time.Hour)

		x, paused, throttled := start()
		began := time.Now()
		for i := 1; i <= 2; i++ {
			tt.Set(t, x, i)
			tt.Expect(t, throttled, i+2)
		}
		scenario.Equal(t, "the wait", time.Since(began), time.Hour)

		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		_, err := paused.Load(ctx)
		tt.ExpectError(t, err, context.DeadlineExceeded)
		paused.Unpause()
		tt.Expect(t, paused, 3)
	})
}

func TestClearingADebounceLetsTheNodeRun(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		e := t.Observe(db, "e", x, tarn.Debounce(time.Hour))
		tt.Set(t, x, 1)
		e.SetDebounce(0)
		t.ExpectSeen("e=0", "e=1")
	})
}

func TestAGateDoesNotPassOffAPendingNodeAsZeroAfterARestart(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for range 2 {
			db := t.Open()
			c, _ := t.Pending(db, "c")
			c.Pause()
			t.Observe(db, "e", c)
			t.ExpectSeen()
		}
	})
}

func TestAnEvictedNodeCanBePaused(t *testing.T) {
	scenario.On(t, func(t *scenario.Trial) {
		db := t.Open()
		x := t.Cell(db, "x", 1)
		c := t.Compute(db, "c", scenario.Plus(x, 0), tarn.Eager())
		c.SetThrottle(time.Millisecond)
		scenario.Evict(db)
		c.Pause()
		tt.Set(t, x, 2)
		scenario.Advance(time.Second)
		t.ExpectRuns("c")
	}, tt.Fake)
}
