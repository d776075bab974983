// Package scenario is the kit for tests that drive a whole engine through its public
// API. It runs a test on each backend, and checks exactly what ran and what was seen.
// It links the PostgreSQL driver, which package tarntest does not.
package scenario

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

// Main is the TestMain of a package that has scenarios. After the tests, it removes
// their PostgreSQL server, and fails if a goroutine is left.
func Main(m *testing.M) { goleak.VerifyTestMain(pgtest.Main{M: m}) }

// A Trial is one test on one store, with a log of what ran and what was seen.
type Trial struct {
	*testing.T
	*tt.Store
	Ran, Seen tt.Log
}

// Backends are memory, each embedded engine, and PostgreSQL.
var Backends = append(slices.Clone(tt.Backends), pgbackend.Backend)

// On runs a test in parallel on an empty store of each of the backends.
func On(t *testing.T, test func(*Trial), backends ...tt.Backend) {
	t.Helper()
	t.Parallel()
	tt.On(t, func(t *testing.T, s *tt.Store) { test(&Trial{T: t, Store: s}) }, backends...)
}

// Everywhere runs a test in memory, on each embedded engine, and on PostgreSQL.
func Everywhere(t *testing.T, test func(*Trial, *tarn.Engine)) {
	t.Helper()
	On(t, func(t *Trial) { test(t, t.Open()) }, Backends...)
}

// OnDisk runs a test on every backend that can restart.
func OnDisk(t *testing.T, test func(*Trial)) {
	t.Helper()
	On(t, test, Backends[1:]...)
}

// InMemory is for the tests that are too large to repeat, and store nothing.
func InMemory(t *testing.T, test func(*Trial, *tarn.Engine)) {
	t.Helper()
	On(t, func(t *Trial) { test(t, t.Open()) }, tt.Memory)
}

// Counted runs a test on a disk that counts its work, and that can be cloned as a
// crash would leave it.
func Counted(t *testing.T, test func(*Trial, *memkv.Disk)) {
	t.Helper()
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(&Trial{T: t}, memkv.NewDisk()) })
}

// OpenDisk opens an engine on disk, which is closed when the test ends.
func (t *Trial) OpenDisk(disk *memkv.Disk, opts ...tarn.Option) *tarn.Engine {
	t.Helper()
	kv, err := disk.Open()
	t.Must(err)
	db, err := tarn.OpenKV(kv, opts...)
	t.Must(err)
	t.Cleanup(func() { t.Must(db.Close()) })
	return db
}

// Name returns the name of the test, and not that of its backend.
func (t *Trial) Name() string { return t.T.Name() }

// Must ends the test if err is not nil.
func (t *Trial) Must(err error) {
	t.Helper()
	tt.Must(t, err)
}

// Cell returns a cell that holds v.
func (t *Trial) Cell(o tarn.Owner, id string, v int) tarn.Cell[int] {
	t.Helper()
	c := tarn.NewCell[int](o, id)
	tt.Set(t, c, v)
	return c
}

// Compute defines a computation that logs its runs.
func (t *Trial) Compute(o tarn.Owner, id string, fn func(*tarn.Tx) int, opts ...tarn.NodeOption) tarn.Computed[int] {
	return tarn.Compute(o, id, func(tx *tarn.Tx) (int, error) {
		t.Ran.Add(id)
		return fn(tx), nil
	}, opts...)
}

// A Getter is any handle that reads as an int.
type Getter interface{ Get(*tarn.Tx) int }

// Plus returns a function that reads r and adds n.
func Plus(r Getter, n int) func(*tarn.Tx) int {
	return func(tx *tarn.Tx) int { return r.Get(tx) + n }
}

// Times returns a function that reads r and multiplies it by n.
func Times(r Getter, n int) func(*tarn.Tx) int {
	return func(tx *tarn.Tx) int { return r.Get(tx) * n }
}

// Observe defines an effect that logs what it sees.
func (t *Trial) Observe(o tarn.Owner, id string, r Getter, opts ...tarn.NodeOption) *tarn.Node {
	return tarn.Effect(o, id, func(tx *tarn.Tx) error {
		t.Seen.Add(id, "=", r.Get(tx))
		return nil
	}, opts...)
}

// Watch logs what a Watch yields, until it is stopped or the test ends.
func (t *Trial) Watch(ctx context.Context, r tarn.Ref[int]) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		for v, err := range r.Watch(ctx) {
			if err != nil {
				t.Seen.Add(err)
			} else {
				t.Seen.Add(v)
			}
		}
	}()
	synctest.Wait()
	return func() { cancel(); synctest.Wait() }
}

// ExpectSeen checks the log of what was seen, once all goroutines are at rest.
func (t *Trial) ExpectSeen(want ...string) {
	t.Helper()
	synctest.Wait()
	t.Seen.Expect(t, want...)
}

// ExpectRuns checks the log of what ran, once all goroutines are at rest.
func (t *Trial) ExpectRuns(want ...string) {
	t.Helper()
	synctest.Wait()
	t.Ran.Expect(t, want...)
}

// ExpectReported checks the errors that the engine has handed to its handler.
func (t *Trial) ExpectReported(want ...error) {
	t.Helper()
	synctest.Wait()
	if got := t.Reported(); !slices.EqualFunc(got, want, errors.Is) {
		t.Fatalf("the error handler got %v, want %v", got, want)
	}
}

// Idle waits until db has nothing left to do.
func (t *Trial) Idle(db *tarn.Engine) {
	t.Helper()
	t.Must(db.Idle(t.Context()))
}

// Update commits what fn writes, and returns the error.
func (t *Trial) Update(db *tarn.Engine, fn func(*tarn.Tx)) error {
	return db.Update(t.Context(), func(tx *tarn.Tx) error { fn(tx); return nil })
}

// Equal ends the test unless got is want.
func Equal[T comparable](t *Trial, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

// Advance lets the bubble's clock run.
func Advance(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// PanicOf returns what fn panics with, or nil.
func PanicOf(fn func()) (recovered any) {
	defer func() { recovered = recover() }()
	fn()
	return nil
}

// ErrBoom is the error of a function that fails on purpose.
var ErrBoom = errors.New("boom")
