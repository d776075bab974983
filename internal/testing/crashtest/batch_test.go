package crashtest

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

var seeds = flag.Uint64("seeds", slow.Sized[uint64](1, 3), "how many histories to crash after each batch")

// beforeApply calls a function before each batch.
type beforeApply struct {
	storage.KV
	fn func()
}

func (b beforeApply) Apply(writes []storage.Write) error {
	b.fn()
	return b.KV.Apply(writes)
}

func eachBatch(disk *memkv.Disk, fn func()) opener {
	return func() (storage.KV, error) {
		kv, err := disk.Open()
		return beforeApply{kv, fn}, err
	}
}

func TestCrashAfterEachBatch(t *testing.T) {
	t.Parallel()
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				r := rand.New(rand.NewPCG(seed, 0))
				last := wreck{life: firstLife, disk: memkv.NewDisk()}
				for range 12 {
					l, acks := last.life.next(r, last.acked), ledger{progress: last.acked}
					var wrecks []wreck
					crash := func() { wrecks = append(wrecks, wreck{l, last.disk.Clone(), acks.read()}) }
					if err := l.live(t.Context(), eachBatch(last.disk, crash), 8, acks.acknowledge); err != nil {
						t.Fatalf("%+v: %v", l, err)
					}
					crash()
					for _, w := range wrecks {
						w.check(t, r)
					}
					last = wrecks[max(r.IntN(len(wrecks)), r.IntN(len(wrecks)))]
				}
			})
		})
	}
}

// The drain is stored in several batches only if it marks megabytes of nodes.
func TestCrashAtEachPointOfAWideDrain(t *testing.T) {
	t.Parallel()
	const width = 4000
	key := func(i int) string { return strings.Repeat("k", 1200) + strconv.Itoa(i) }
	define := func(db *tarn.Engine) (tarn.Family[int], tarn.Computed[int]) {
		inner := tarn.NewFamily(db, "inner", func(tx *tarn.Tx, _ string) (int, error) { return tarn.NewCell[int](db, "x").Get(tx), nil })
		return tarn.NewFamily(db, "outer", func(tx *tarn.Tx, key string) (int, error) { return inner.At(key).Get(tx) + 1, nil }),
			tarn.Compute(db, "aside", func(*tarn.Tx) (int, error) { return 7, nil })
	}
	expect := func(want, every int) func(*tarn.Engine) error {
		return func(db *tarn.Engine) error {
			outer, aside := define(db)
			return db.View(t.Context(), func(tx *tarn.Tx) error {
				for i := 0; i < width && every > 0; i += every {
					if got := outer.At(key(i)).Get(tx); got != want {
						return fmt.Errorf("member %d is %d, want %d", i, got, want)
					}
				}
				aside.Get(tx) // trusting it takes a whole drain
				return nil
			})
		}
	}
	disk := memkv.NewDisk()
	must(t, firstLife.run(disk.Open, expect(1, 1)))
	var wrecks []*memkv.Disk
	must(t, firstLife.run(disk.Open, func(db *tarn.Engine) error {
		if err := tarn.NewCell[int](db, "x").Store(t.Context(), 1); err != nil {
			return err
		}
		disk = disk.Clone() // before Close drains
		return nil
	}))
	open := eachBatch(disk, func() { wrecks = append(wrecks, disk.Clone()) })
	must(t, firstLife.run(open, expect(2, 0)))

	partial := 0
	for _, w := range append(wrecks, disk) {
		if markers := census(t, w)[record.TypeSuspect]; markers > 0 && markers < 2*width {
			partial++
		}
		must(t, firstLife.run(w.Open, expect(2, 13)))
	}
	if partial < 2 {
		t.Errorf("%d crashes were in mid-drain, want several", partial)
	}
}

// records returns all that a disk holds.
func records(t *testing.T, disk *memkv.Disk) (all []storage.Write) {
	t.Helper()
	kv, err := disk.Clone().Open()
	must(t, err)
	must(t, kv.Scan(nil, nil, func(key, value []byte) bool {
		all = append(all, storage.Write{Key: append([]byte(nil), key...), Value: append([]byte(nil), value...)})
		return true
	}))
	return all
}

func census(t *testing.T, disk *memkv.Disk) map[record.Type]int {
	t.Helper()
	counts := map[record.Type]int{}
	for _, w := range records(t, disk) {
		counts[record.Parse(w.Key).Type]++
	}
	return counts
}
