package crashtest

import (
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/pebblekv"
)

func pebbleOn(fs vfs.FS) opener {
	return func() (storage.KV, error) {
		return pebblekv.Open("/store", pebblekv.Native(func(o *pebble.Options) { o.FS, o.MemTableSize = fs, 64<<10 }))
	}
}

func TestPowerLossLosesNothing(t *testing.T) {
	t.Parallel()
	type loss struct {
		fs    *vfs.MemFS
		acked progress
	}
	r := rand.New(rand.NewPCG(1, 0))
	l, last, checked := firstLife, loss{fs: vfs.NewCrashableMem()}, 0
	for range 3 * *seeds {
		l = l.next(r, last.acked)
		acks := ledger{progress: last.acked}
		var mu sync.Mutex
		var losses []loss
		cut := func(op errorfs.Op) error {
			mu.Lock()
			defer mu.Unlock()
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && r.IntN(5) == 0 {
				acked := acks.read()
				losses = append(losses, loss{last.fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * r.IntN(2), RNG: r}), acked})
			}
			return nil
		}
		if err := l.live(t.Context(), pebbleOn(errorfs.Wrap(last.fs, errorfs.InjectorFunc(cut))), 12, acks.acknowledge); err != nil {
			t.Fatalf("%+v: %v", l, err)
		}
		for _, lost := range losses {
			image := lost.fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: r})
			wreck{l, copyOf(t, pebbleOn(image)), lost.acked}.check(t, r)
		}
		last, checked = losses[len(losses)/2+r.IntN(len(losses)/2)], checked+len(losses)
	}
	t.Logf("%d losses; %+v acknowledged", checked, last.acked)
}
