package gates_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/registry"
)

const ms = time.Millisecond

// effect returns one that has made its first run just now.
func effect(seq uint64, o registry.Options) *registry.Node {
	n := registry.NewNode(rig.Key(fmt.Sprint(seq)), rig.Definition(nil, o), nil)
	n.Seq = seq
	gates.Install(n)
	runFor(n, 0)
	return n
}

func runFor(n *registry.Node, d time.Duration) {
	start := time.Now()
	n.MarkClean()
	n.Runs++
	time.Sleep(d)
	gates.Ran(n, start)
}

func opensAfter(t *testing.T, n *registry.Node, d time.Duration) {
	t.Helper()
	time.Sleep(d - time.Nanosecond)
	rig.Equal(t, "closed just before", gates.Closed(n), true)
	time.Sleep(time.Nanosecond)
	rig.Equal(t, "closed on time", gates.Closed(n), false)
}

func TestAGateOpensAtTheLatestOfItsPolicies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := effect(1, registry.Options{Debounce: 30 * ms, Throttle: 100 * ms})
		gates.Invalidated(n)
		opensAfter(t, n, 100*ms)

		gates.Invalidated(n)
		time.Sleep(20 * ms)
		gates.Invalidated(n)
		opensAfter(t, n, 30*ms)

		for i, d := range []time.Duration{250, 500, 1000, 2000, 2000} {
			gates.BackOff(n, i+1)
			opensAfter(t, n, d*ms)
		}
		gates.BackOff(n, 1000)
		runFor(n, 0)
		opensAfter(t, n, 100*ms)
	})
}

func TestSettingsOverrideOptionsButNoneHoldsUpAFirstRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := effect(1, registry.Options{Debounce: time.Hour, Throttle: time.Hour})
		n.Gate.Set = record.GateSettings{Debounce: new(5 * ms), Throttle: new(0 * ms)}
		gates.Invalidated(n)
		opensAfter(t, n, 5*ms)
		n.Gate.Set.Paused = true
		time.Sleep(1000 * time.Hour)
		rig.Equal(t, "closed while paused", gates.Closed(n), true)
		n.SetNeverRan(true)
		rig.Equal(t, "closed to a first run", gates.Closed(n), false)
	})
}

func TestAnEffectIsDebouncedOnceItHasProvedSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			options    registry.Options
			each, want time.Duration
		}{{each: 75 * ms}, {each: 76 * ms, want: 100 * ms}, {options: registry.Options{NoAutoDebounce: true}, each: time.Second}} {
			n := effect(1, c.options)
			runFor(n, c.each)
			rig.Equal(t, "the debounce after two runs", gates.Debounce(n), 0)
			runFor(n, c.each)
			rig.Equal(t, "the debounce after three", gates.Debounce(n), c.want)
		}
	})
}

func TestOneSlowRunCostsAGateOnlyForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plain, throttled := effect(1, registry.Options{}), effect(2, registry.Options{Throttle: ms})
		rig.Equal(t, "the gate of a quick effect", plain.Gate, nil)
		for _, n := range []*registry.Node{plain, throttled} {
			runFor(n, 3*ms)
			for range 13 {
				runFor(n, 0)
			}
			rig.Equal(t, "gated while it is remembered", n.Gate != nil, true)
			runFor(n, 0)
			rig.Equal(t, "gated after that", n.Gate != nil, n == throttled)
		}
	})
}

func TestTheTimerRingsForTheEarliestThatStillWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		timer, start := gates.NewTimer(), time.Now()
		park := func(seq uint64, d time.Duration) *registry.Node {
			n := effect(seq, registry.Options{Throttle: d})
			timer.Park(n)
			return n
		}
		rings := func(other time.Time, after time.Duration, due string) {
			t.Helper()
			timer.Set(other)
			<-timer.C()
			timer.Fired()
			rig.Equal(t, "the time", time.Since(start), after)
			rig.Equal(t, "those due", rig.Names(timer.Due()), due)
		}
		park(3, 20*ms)
		park(2, 20*ms)
		late := park(1, 30*ms)
		timer.Forget(park(4, 5*ms))
		paused := park(5, 5*ms)
		paused.Gate.Set.Paused = true
		timer.Park(paused)

		rings(start.Add(10*ms), 10*ms, "")
		rings(start.Add(time.Hour), 20*ms, "2 3")
		rings(time.Time{}, 30*ms, "1")
		timer.Retry(late)
		rings(time.Time{}, 280*ms, "1")
		timer.Retry(late)
		rings(time.Time{}, 780*ms, "1")
	})
}
