package tarn_test

import (
	"context"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestDebounceWaitsUntilTheInputsAreStill(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		t.observe(db, "e", x, tarn.Debounce(time.Second))
		t.saw("e=0") // a first run is never gated
		for i := range 3 {
			tt.Set(t, x, i+1)
			t.idle(db)
			pass(time.Second - 1)
		}
		t.saw()
		pass(1)
		t.saw("e=3")
	})
}

func TestThrottleRunsOnceInAPeriodAndEndsOnTheLastValue(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		t.observe(db, "e", x, tarn.Throttle(time.Second))
		for i := range 7 {
			pass(300 * time.Millisecond)
			tt.Set(t, x, i+1)
		}
		pass(time.Minute)
		tt.Set(t, x, 8)
		t.saw("e=0", "e=3", "e=6", "e=7", "e=8")
	})
}

func TestNodesSeeTheLastValueOfAGatedNodeAndLoadWaits(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		slow := t.compute(db, "slow", times(x, 10), tarn.Debounce(time.Second))
		sum := t.compute(db, "sum", func(tx *tarn.Tx) int { return x.Get(tx) + slow.Get(tx) })
		t.observe(db, "e", sum)
		tt.Set(t, x, 2)
		t.saw("e=11", "e=12")

		start := time.Now()
		go func() { t.seen.Add(sum.Load(t.Context())) }()
		pass(time.Second / 2)
		t.cell(db, "other", 1) // the engine is not held up
		t.saw()
		tt.Expect(t, slow, 20)
		equal(t, "the wait", time.Since(start), time.Second)
		t.saw("e=22", "22 <nil>")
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
			inMemory(t, func(t *trial, db *tarn.Engine) {
				x := t.cell(db, "x", 1)
				tarn.Effect(db, "e", func(tx *tarn.Tx) error {
					t.seen.Add(x.Get(tx))
					time.Sleep(c.takes)
					return nil
				}, c.opt)
				tt.Set(t, x, 2)
				tt.Set(t, x, 3)
				t.saw("1", "2", "3")
				if tt.Set(t, x, 4); c.debounced {
					pass(100*time.Millisecond - 1)
					t.saw()
					pass(1 + c.takes)
				}
				t.saw("4")
			})
		})
	}
}

func TestAnEffectIsNotDebouncedForWhatItPulls(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		t.observe(db, "e", t.compute(db, "slow", func(tx *tarn.Tx) int { time.Sleep(time.Minute); return x.Get(tx) }))
		for i := range 4 {
			tt.Set(t, x, i+1)
		}
		t.saw("e=0", "e=1", "e=2", "e=3", "e=4")
	})
}

func TestGateSettingsOutlastARestart(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (x tarn.Cell[int], paused, throttled tarn.Computed[int]) {
			db := t.Open()
			x = tarn.NewCell[int](db, "x")
			return x, t.compute(db, "paused", plus(x, 1)), t.compute(db, "throttled", plus(x, 2))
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
		equal(t, "the wait", time.Since(began), time.Hour)

		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		_, err := paused.Load(ctx)
		tt.ExpectError(t, err, context.DeadlineExceeded)
		paused.Unpause()
		tt.Expect(t, paused, 3)
	})
}

func TestClearingADebounceLetsTheNodeRun(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		e := t.observe(db, "e", x, tarn.Debounce(time.Hour))
		tt.Set(t, x, 1)
		e.SetDebounce(0)
		t.saw("e=0", "e=1")
	})
}

func TestAGateDoesNotPassOffAPendingNodeAsZeroAfterARestart(t *testing.T) {
	onDisk(t, func(t *trial) {
		for range 2 {
			db := t.Open()
			c, _ := t.outcome(db, "c")
			c.Pause()
			t.observe(db, "e", c)
			t.saw()
		}
	})
}

func TestAnEvictedNodeCanBePaused(t *testing.T) {
	on(t, func(t *trial) {
		db := t.Open()
		x := t.cell(db, "x", 1)
		c := t.compute(db, "c", plus(x, 0), tarn.Eager())
		c.SetThrottle(time.Millisecond)
		engine.Of(db).Inline(engine.Of(db).Evict)
		c.Pause()
		tt.Set(t, x, 2)
		pass(time.Second)
		t.runs("c")
	}, tt.Fake)
}
