package settle_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/internal/testing/rig/settlerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

// Monotone cycles, with cancellations and removals in mid-solve, against a solution from scratch.
func TestCyclesThatAreInterruptedAgreeWithSolvingFromScratch(t *testing.T) {
	for _, mode := range []string{"plain", "cancel", "cancelpass", "remove", "fail"} {
		bad := 0
		for seed := range uint64(500) {
			if msg := interruptCycles(t, mode, seed); msg != "" {
				if bad++; bad < 3 {
					t.Errorf("%s seed %d: %s", mode, seed, msg)
				}
			}
		}
	}
}

func interruptCycles(t *testing.T, mode string, seed uint64) (msg string) {
	defer func() {
		if p := recover(); p != nil {
			msg = fmt.Sprint("panic ", p)
		}
	}()
	r, random := inMemory(t), rand.New(rand.NewPCG(seed, 1))
	const size = 4
	var reads [size][]int
	var src [size]int64
	var gone [size]bool
	var nodes [size]*registry.Node
	fuse, blow := -1, func() {}
	for i := range size {
		for range 1 + random.IntN(2) {
			reads[i] = append(reads[i], random.IntN(size))
		}
		nodes[i] = r.Compute(fmt.Sprint("n", i), func(f *runner.Frame) int64 {
			v := sum(fmt.Sprint("s", i))(f)
			if mode == "fail" && v == 8 {
				f.Fail(rig.ErrBoom)
			}
			for _, j := range reads[i] {
				if fuse--; fuse == 0 {
					blow()
				}
				v |= sum(fmt.Sprint("n", j))(f)
			}
			return v
		}, registry.Options{Rounds: 30, Eager: random.IntN(4) == 0})
	}
	for step := range 8 {
		i := random.IntN(size)
		src[i] = 1 << random.IntN(4)
		r.Set(fmt.Sprint("s", i), src[i])
		ctx, cancel := context.WithCancel(t.Context())
		switch fuse = 1 + random.IntN(10); mode {
		case "cancel", "cancelpass":
			blow = cancel
		case "remove":
			blow = func() { j := random.IntN(size); gone[j] = true; r.Definitions.Remove(nodes[j]) }
		}
		if mode != "cancelpass" {
			_, _ = r.View(ctx, fmt.Sprint("n", random.IntN(size)))
		}
		r.Settler.Pass(ctx)
		cancel()
		fuse = -1
		r.Settler.Pass(t.Context())
		var want [size]int64
		var fails [size]bool
		for range size + 1 {
			for i := range size {
				if !gone[i] {
					want[i] |= src[i]
					fails[i] = fails[i] || mode == "fail" && src[i] == 8
					for _, j := range reads[i] {
						want[i] |= want[j]
						fails[i] = fails[i] || fails[j]
					}
				}
			}
		}
		for _, i := range random.Perm(size)[:2] {
			if got, err := r.View(t.Context(), fmt.Sprint("n", i)); (err != nil) != fails[i] || err == nil && got != want[i] {
				return fmt.Sprint("step ", step, " n", i, " got ", got, err, " want ", want, reads, src, gone, r.Ran)
			}
		}
	}
	return ""
}

func TestRelabelReachesFamilyMembers(t *testing.T) {
	r := inMemory(t)
	pattern := &registry.Pattern{Name: "pat", Build: func(p *registry.Piece) error {
		r.Owned(&p.Owner, record.Computation, p.Scope+":out", lifecyclerig.Constant(1))
		return r.Definitions.DefineFamily(&registry.Family{Prefix: rig.Key(p.Scope + ":f/"), Owner: &p.Owner, Definition: r.Definition(lifecyclerig.Constant(1))})
	}}
	rig.Must(t, r.Definitions.DefinePattern(pattern))
	r.Set("secret", 1, "pii")
	rig.Must(t, r.Update(func(f *runner.Frame) {
		r.Definitions.Spawn(f, pattern, "1", storage.Int(1))
		sum("pat/1:out", "pat/1:f/early", "secret")(f)
	}))
	for _, name := range []string{"pat/1:out", "pat/1:f/late", "pat/1:f/early"} {
		r.Expect(name, 1)
		rig.Equal(t, "the labels of "+name, fmt.Sprint(r.Site(name).Doc.Labels.Names()), "[pii]")
	}
}

func TestACrashInMidRunDoesNotOrphanClosures(t *testing.T) {
	for _, crash := range []bool{false, true} {
		disk := memkv.NewDisk()
		r := settlerig.New(keeperrig.Exclusive(t, disk))
		var image *memkv.Disk
		r.Compute("p", func(f *runner.Frame) int64 {
			if sum("off")(f) == 0 {
				r.Owned(f.Owner(), record.Computation, "~p:c", lifecyclerig.Constant(7))
			} else {
				rig.Must(t, r.Store(false))
				image = disk.Clone()
			}
			return 0
		})
		r.Expect("~p:c", 7)
		if r.Set("off", 1); crash {
			r.Expect("p", 0)
		} else {
			rig.Must(t, r.Store(false))
			image = disk.Clone()
		}
		r = settlerig.New(keeperrig.Exclusive(t, image))
		p := r.Compute("p", sum("off"))
		r.Expect("p", 1)
		r.Definitions.Remove(p)
		rig.Equal(t, fmt.Sprint("crash=", crash, ": the child's result once its parent is removed"), r.Value("~p:c"), "absent")
	}
}

func TestParkingANodeThatNeverRanDoesNotSilenceTheTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := inMemory(t)
		first, other := r.Compute("first", sum()), r.Compute("other", sum())
		gates.BackOff(first, 1) // as giveUp does
		r.Timer.Park(first)
		r.Timer.Retry(other)
		r.Timer.Set(time.Time{})
		select { // Due is not called, since it would never return
		case <-r.Timer.C():
		case <-time.After(time.Hour):
			t.Fatal("the timer never rings")
		}
	})
}
