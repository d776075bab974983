package settle_test

import (
	"fmt"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/settle"
)

// A loggingHost says that it has evicted whenever it is asked, if it is tight.
type loggingHost struct {
	calls rig.Log
	tight bool
}

func (h *loggingHost) Relieve() bool   { return h.tight }
func (h *loggingHost) Widen()          { h.calls.Add("widen"); h.tight = false }
func (h *loggingHost) Carry(fn func()) { h.calls.Add("carry"); fn() }

func hosted(k *keeperrig.Rig, h settle.Host) *lifecyclerig.Rig {
	r := lifecyclerig.New(k)
	r.Puller = settle.New(k.Replica, k.Registry, k.Graph, k.Timer, k.Agenda, k.Keeper, r.Runner, r.Definitions, k.Reporter(), &k.Tap, h)
	return r
}

func TestADeepPullAsksForANewStackEveryThousandLevels(t *testing.T) {
	var h loggingHost
	r := hosted(keeperrig.None(t), &h)
	r.Set("2500", 1)
	for i := range 2500 {
		r.Compute(fmt.Sprint(i), sum(fmt.Sprint(i+1)))
	}
	r.Expect("0", 1)
	h.calls.Expect(t, "carry carry")
}

func TestStepsThatEvictionKeepsUndoingGetMoreRoomAndAreNoCycle(t *testing.T) {
	h := loggingHost{tight: true}
	r := hosted(keeperrig.Exclusive(t, memkv.NewDisk()), &h)
	r.Compute("n", func(f *runner.Frame) int64 {
		n := f.Node()
		if n.Runs < 7 {
			r.Agenda.Invalidate(n)
		}
		return int64(n.Runs)
	})
	r.Expect("n", 7)
	h.calls.Expect(t, "widen")
	r.ExpectReported()
}
