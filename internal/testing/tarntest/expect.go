package tarntest

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync"
	"testing"

	"github.com/tarn-go/tarn"
)

// A Log records what ran, or what was seen. The zero Log is ready for use.
type Log struct {
	mu      sync.Mutex
	entries []string
}

// Add records its arguments, as fmt.Sprint prints them.
func (l *Log) Add(what ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = append(l.entries, fmt.Sprint(what...))
}

// Take returns the entries, and empties the log.
func (l *Log) Take() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	entries := l.entries
	l.entries = nil
	return entries
}

// Expect checks that the log holds exactly these entries, and empties it.
func (l *Log) Expect(t testing.TB, want ...string) {
	t.Helper()
	if got := l.Take(); !slices.Equal(got, want) {
		t.Fatalf("log holds %q, want %q", got, want)
	}
}

// ExpectInAnyOrder is Expect for entries whose order is not promised.
func (l *Log) ExpectInAnyOrder(t testing.TB, want ...string) {
	t.Helper()
	if got := l.Take(); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Fatalf("log holds %q, want %q in any order", got, want)
	}
}

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// ExpectError ends the test unless err is target.
func ExpectError(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("error is %v, want %v", err, target)
	}
}

// A Loader is a handle that can be read outside a transaction.
type Loader[T any] interface {
	tarn.Addressed
	Load(context.Context) (T, error)
}

// Expect ends the test unless r loads as want.
func Expect[T any](t testing.TB, r Loader[T], want T) {
	t.Helper()
	if got, err := r.Load(t.Context()); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("%v is %v, %v; want %v", r.Address(), got, err, want)
	}
}

// ExpectFailure ends the test unless loading r gives the error target.
func ExpectFailure[T any](t testing.TB, r Loader[T], target error) {
	t.Helper()
	if got, err := r.Load(t.Context()); !errors.Is(err, target) {
		t.Fatalf("%v is %v, %v; want the error %v", r.Address(), got, err, target)
	}
}

// Set stores v in a cell.
func Set[T any](t testing.TB, c tarn.Cell[T], v T) {
	t.Helper()
	Must(t, c.Store(t.Context(), v))
}

// Update commits what fn writes.
func Update(t testing.TB, e *tarn.Engine, fn func(*tarn.Tx)) {
	t.Helper()
	Must(t, e.Update(t.Context(), func(tx *tarn.Tx) error { fn(tx); return nil }))
}
