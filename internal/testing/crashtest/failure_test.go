package crashtest

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

var errDisk = errors.New("the disk has failed")

// A flaky store fails one call, and works again afterwards.
type flaky struct {
	storage.KV
	at int64
	// late has the call do its work first: a Scan visits one record, and an
	// Apply lands.
	late bool

	calls         atomic.Int64
	failedGet     atomic.Bool
	failedApply   atomic.Bool
	appliedAnyway atomic.Bool
}

func (f *flaky) fails() bool { return f.calls.Add(1) == f.at }

func (f *flaky) Get(key []byte) ([]byte, bool, error) {
	if f.fails() {
		f.failedGet.Store(true)
		return nil, false, errDisk
	}
	return f.KV.Get(key)
}

func (f *flaky) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	switch {
	case !f.fails():
		return f.KV.Scan(from, to, visit)
	case f.late:
		return errors.Join(errDisk, f.KV.Scan(from, to, func(key, value []byte) bool { visit(key, value); return false }))
	}
	return errDisk
}

func (f *flaky) Apply(writes []storage.Write) error {
	if !f.fails() {
		f.appliedAnyway.Store(f.failedApply.Load())
		return f.KV.Apply(writes)
	}
	if f.failedApply.Store(true); f.late {
		return errors.Join(errDisk, f.KV.Apply(writes))
	}
	return errDisk
}

// established returns a store with some history, as a crash left it.
func established(t *testing.T) wreck {
	t.Helper()
	disk, w := memkv.NewDisk(), wreck{life: firstLife}
	var acks ledger
	must(t, w.life.run(disk.Open, func(db *tarn.Engine) error {
		err := w.life.work(t.Context(), db, 40, acks.acknowledge)
		w.acked, w.disk = acks.read(), disk.Clone()
		return err
	}))
	return w
}

func TestEachCallOfTheStoreMayFail(t *testing.T) {
	t.Parallel()
	for name, l := range map[string]life{"roomy": {Seed: 1, Watched: true}, "cramped": {Seed: 2, Cramped: true, Lazy: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				start, r := established(t), rand.New(rand.NewPCG(l.Seed, 0))
				l.Build, l.From = start.life.Build, start.acked
				for at := int64(1); ; at += slow.Sized[int64](3, 1) {
					f := &flaky{at: at}
					if !failOnce(t, r, l, start, f) {
						t.Logf("fewer than %d calls", at)
						return
					}
					if !f.failedGet.Load() {
						failOnce(t, r, l, start, &flaky{at: at, late: true})
					}
				}
			})
		})
	}
}

// failOnce reports whether the life came as far as the call that fails.
func failOnce(t *testing.T, r *rand.Rand, l life, start wreck, f *flaky) bool {
	t.Helper()
	disk, acks := start.disk.Clone(), ledger{progress: start.acked}
	open := func() (_ storage.KV, err error) {
		f.KV, err = disk.Open()
		return f, err
	}
	err := l.run(open, func(db *tarn.Engine) error {
		err := l.work(t.Context(), db, 4, acks.acknowledge)
		if err == nil {
			return nil
		}
		if later := tarn.NewCell[int](db, "later").Store(t.Context(), 1); !errors.Is(err, errDisk) || !errors.Is(later, errDisk) {
			t.Errorf("call %d failed: the work ended with %q, and a later write with %v", f.at, err, later)
		}
		return nil // Close has to say so too
	})
	if f.calls.Load() < f.at {
		must(t, err)
		return false
	}
	if !errors.Is(err, errDisk) || f.appliedAnyway.Load() {
		t.Fatalf("call %d failed: the engine ended with %v; it wrote again: %t", f.at, err, f.appliedAnyway.Load())
	}
	wreck{l, disk, acks.read()}.check(t, r)
	return true
}

func TestFailedCommitReachesAllWhoWait(t *testing.T) {
	for _, lands := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ctx, disk, release := t.Context(), memkv.NewDisk(), make(chan struct{})
			kv, err := disk.Open()
			must(t, err)
			f, stalled := &flaky{KV: kv, late: lands}, false
			db, err := tarn.OpenKV(beforeApply{f, func() {
				if stalled {
					<-release
					f.at = f.calls.Load() + 1
				}
			}})
			must(t, err)
			x, y := tarn.NewCell[int](db, "x"), tarn.NewCell[int](db, "y")
			echo := tarn.Handle(db, "echo", func(_ *tarn.Tx, n int) (int, error) { return n, nil })
			must(t, db.Idle(ctx))
			stalled = true
			calls := []func() error{
				func() error { return x.Store(ctx, 1) }, // in the batch that fails
				func() error { return y.Store(ctx, 1) }, // in the one behind it
				func() error { _, err := echo.Send(ctx, 1); return err },
				func() error { _, err := echo.Call(ctx, 2); return err },
				func() error { return db.Sync(ctx) },
			}
			errs := make(chan error)
			for _, call := range calls {
				go func() { errs <- call() }()
				synctest.Wait()
			}
			close(release)
			for i, call := range calls {
				if waiting, later := <-errs, call(); !errors.Is(waiting, errDisk) || !errors.Is(later, errDisk) {
					t.Errorf("a waiting call returned %v, and later call %d %v", waiting, i, later)
				}
			}
			if err := db.Close(); !errors.Is(err, errDisk) {
				t.Errorf("Close returned %v", err)
			}
			must(t, firstLife.run(disk.Open, func(db *tarn.Engine) error {
				return db.Update(ctx, func(tx *tarn.Tx) error {
					x, y := tarn.NewCell[int](db, "x"), tarn.NewCell[int](db, "y")
					if (x.Get(tx) == 1) != lands || y.Get(tx) != 0 {
						return fmt.Errorf("x is %d and y is %d; the commit landed: %t", x.Get(tx), y.Get(tx), lands)
					}
					y.Set(tx, 2)
					return nil
				})
			}))
		})
	}
}
