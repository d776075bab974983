package tarn_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/pgbackend"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(pgtest.Main{M: m}) }

// A trial is one test on one store, with a log of what ran and what was seen.
type trial struct {
	*testing.T
	*tt.Store
	ran, seen tt.Log
}

var allBackends = append(slices.Clone(tt.Backends), pgbackend.Backend)

func on(t *testing.T, test func(*trial), backends ...tt.Backend) {
	t.Helper()
	t.Parallel()
	tt.On(t, func(t *testing.T, s *tt.Store) { test(&trial{T: t, Store: s}) }, backends...)
}

// everywhere runs a test in memory, on each embedded engine, and on PostgreSQL.
func everywhere(t *testing.T, test func(*trial, *tarn.Engine)) {
	t.Helper()
	on(t, func(t *trial) { test(t, t.Open()) }, allBackends...)
}

// onDisk runs a test on every backend that can restart.
func onDisk(t *testing.T, test func(*trial)) {
	t.Helper()
	on(t, test, allBackends[1:]...)
}

// inMemory is for the tests that are too large to repeat, and store nothing.
func inMemory(t *testing.T, test func(*trial, *tarn.Engine)) {
	t.Helper()
	on(t, func(t *trial) { test(t, t.Open()) }, tt.Memory)
}

// counted runs a test on a disk that counts its work, and that can be cloned as a
// crash would leave it.
func counted(t *testing.T, test func(*trial, *memkv.Disk)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(&trial{T: t}, memkv.NewDisk()) })
}

func (t *trial) openDisk(disk *memkv.Disk, opts ...tarn.Option) *tarn.Engine {
	t.Helper()
	kv, err := disk.Open()
	t.must(err)
	db, err := tarn.OpenKV(kv, opts...)
	t.must(err)
	t.Cleanup(func() { t.must(db.Close()) })
	return db
}

func (t *trial) Name() string { return t.T.Name() }

func (t *trial) must(err error) {
	t.Helper()
	tt.Must(t, err)
}

// cell returns a cell that holds v.
func (t *trial) cell(o tarn.Owner, id string, v int) tarn.Cell[int] {
	t.Helper()
	c := tarn.NewCell[int](o, id)
	tt.Set(t, c, v)
	return c
}

// compute defines a computation that logs its runs.
func (t *trial) compute(o tarn.Owner, id string, fn func(*tarn.Tx) int, opts ...tarn.NodeOption) tarn.Computed[int] {
	return tarn.Compute(o, id, func(tx *tarn.Tx) (int, error) {
		t.ran.Add(id)
		return fn(tx), nil
	}, opts...)
}

type getter interface{ Get(*tarn.Tx) int }

func plus(r getter, n int) func(*tarn.Tx) int {
	return func(tx *tarn.Tx) int { return r.Get(tx) + n }
}

func times(r getter, n int) func(*tarn.Tx) int {
	return func(tx *tarn.Tx) int { return r.Get(tx) * n }
}

// observe defines an effect that logs what it sees.
func (t *trial) observe(o tarn.Owner, id string, r getter, opts ...tarn.NodeOption) *tarn.Node {
	return tarn.Effect(o, id, func(tx *tarn.Tx) error {
		t.seen.Add(id, "=", r.Get(tx))
		return nil
	}, opts...)
}

// watch logs what a Watch yields, until it is stopped or the test ends.
func (t *trial) watch(ctx context.Context, r tarn.Ref[int]) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		for v, err := range r.Watch(ctx) {
			if err != nil {
				t.seen.Add(err)
			} else {
				t.seen.Add(v)
			}
		}
	}()
	synctest.Wait()
	return func() { cancel(); synctest.Wait() }
}

// saw checks the log of what was seen, once all goroutines are at rest.
func (t *trial) saw(want ...string) {
	t.Helper()
	synctest.Wait()
	t.seen.Expect(t, want...)
}

func (t *trial) runs(want ...string) {
	t.Helper()
	synctest.Wait()
	t.ran.Expect(t, want...)
}

// reported checks the errors that the engine has handed to its handler.
func (t *trial) reported(want ...error) {
	t.Helper()
	synctest.Wait()
	if got := t.Reported(); !slices.EqualFunc(got, want, errors.Is) {
		t.Fatalf("the error handler got %v, want %v", got, want)
	}
}

func (t *trial) idle(db *tarn.Engine) {
	t.Helper()
	t.must(db.Idle(t.Context()))
}

func (t *trial) update(db *tarn.Engine, fn func(*tarn.Tx)) error {
	return db.Update(t.Context(), func(tx *tarn.Tx) error { fn(tx); return nil })
}

func equal[T comparable](t *trial, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

// pass lets the bubble's clock run.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func panicOf(fn func()) (recovered any) {
	defer func() { recovered = recover() }()
	fn()
	return nil
}

var errBoom = errors.New("boom")
