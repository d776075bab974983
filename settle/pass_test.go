package settle_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/internal/testing/rig/settlerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/settle"
)

var sum = lifecyclerig.Sum

func inMemory(t *testing.T) *settlerig.Rig { return settlerig.New(keeperrig.None(t)) }

func TestAPassRunsWhatIsLiveByRankAndStopsWhereNothingChanges(t *testing.T) {
	r := inMemory(t)
	r.Effect("effect", sum("join"))
	r.Compute("join", sum("right", "left"))
	r.Compute("left", sum("x"))
	r.Compute("right", sum("y"))
	r.Compute("dormant", sum("x"))
	r.Pass("effect join right left")
	r.Set("y", 1)
	r.Set("x", 1)
	r.Pass("left right join effect")
	r.Set("y", 2)
	r.Set("x", 0)
	r.Pass("left right join")
	r.Pass("")
	rig.Equal(t, "the passes that had work", r.Settler.Passes, 3)
}

func TestACheckStopsAtTheFirstReadThatHasChanged(t *testing.T) {
	r := inMemory(t)
	r.Compute("off", sum("switch"))
	r.Compute("branch", sum("x"))
	r.Compute("n", func(f *runner.Frame) int64 {
		if sum("off")(f) != 0 {
			return -1
		}
		return sum("branch")(f)
	})
	r.Expect("n", 0)
	r.Pass("n off branch")
	r.Set("x", 1)
	r.Set("switch", 1)
	r.Expect("n", -1)
	r.Pass("off n")
}

func TestHintsPutLiveWritersBeforeAFirstRunAndCreateNoDemand(t *testing.T) {
	r := inMemory(t)
	r.Compute("hinted", sum("x"), registry.Options{Eager: true, Hints: rig.Keys("hinted", "missing", "effect", "dormant", "live")})
	r.Effect("effect", sum())
	r.Compute("dormant", sum("x"))
	r.Compute("live", sum("x"), registry.Options{Eager: true})
	r.Pass("live hinted effect")
	r.Set("x", 1)
	r.Pass("hinted live")
}

func TestAPassThatIsCutShortLeavesTheRestToTheNext(t *testing.T) {
	r := inMemory(t)
	ctx, cancel := context.WithCancel(t.Context())
	r.Compute("first", func(f *runner.Frame) int64 { cancel(); return sum("inner")(f) }, registry.Options{Eager: true})
	r.Compute("inner", lifecyclerig.Constant(1))
	r.Effect("last", sum())
	r.Settler.Pass(ctx)
	r.Ran.Expect(t, "first")
	rig.Equal(t, "its result", r.Value("first"), "absent")
	r.Pass("first inner last")
	r.Expect("first", 1)
}

func TestAParentRunsBeforeTheChildThatItMayRemove(t *testing.T) {
	r := inMemory(t)
	r.Compute("deep", sum("x"))
	r.Effect("p", func(f *runner.Frame) int64 {
		if sum("deep")(f) == 0 {
			r.Owned(f.Owner(), record.Effect, "~p:c", sum("x"))
		}
		return 0
	})
	r.Pass("p deep ~p:c")
	r.Set("x", 1)
	r.Pass("deep p")
}

func TestAHoldKeepsAGatedNodeInDemandUntilItsGateOpens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := inMemory(t)
		n := r.Compute("n", sum("x"), registry.Options{Throttle: time.Second})
		r.Expect("n", 0)
		r.Set("x", 1)
		_, err := r.View(t.Context(), "n")
		blocked, _ := errors.AsType[*runner.Blocked](err)
		var hold settle.Hold
		r.Settler.Block(&hold, blocked)
		r.Pass("n")
		rig.Equal(t, "unblocked", r.Settler.Unblocked(&hold), false)
		time.Sleep(time.Second)
		r.Settler.Wake()
		r.Pass("n")
		rig.Equal(t, "unblocked", r.Settler.Unblocked(&hold), true)
		r.Definitions.Invalidate(n)
		r.Definitions.Remove(n)
		rig.Equal(t, "unblocked by its removal", r.Settler.Unblocked(&hold), true)
		r.Settler.Release(&hold)
		rig.Equal(t, "live", n.Live(), false)
	})
}
