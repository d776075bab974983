// Package rig is the kit for the tests of one component. It knows nothing above package
// registry. Each package beneath it builds the components up to the one in its name,
// so that a test imports nothing above what it is testing.
package rig

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// ErrBoom is the error of a function that fails on purpose.
var ErrBoom = errors.New("boom")

// Key returns the key that is written "id" or "scope:id".
func Key(name string) record.Key {
	if scope, id, ok := strings.Cut(name, ":"); ok {
		return record.NewKey("", scope, id)
	}
	return record.NewKey("", "", name)
}

// Keys is [Key] for several names.
func Keys(names ...string) (keys []record.Key) {
	for _, name := range names {
		keys = append(keys, Key(name))
	}
	return keys
}

// Name is the inverse of [Key].
func Name(k record.Key) string {
	a := k.Address()
	return strings.TrimPrefix(a.Scope+":"+a.ID, ":")
}

// Names returns the names of some nodes, with spaces between them.
func Names(nodes []*registry.Node) string {
	var names []string
	for _, n := range nodes {
		names = append(names, Name(n.Key))
	}
	return strings.Join(names, " ")
}

// TooLong is a name that is past the limit of an address.
var TooLong = strings.Repeat("x", storage.MaxAddressBytes+1)

// Definition returns one with a copy of the first options, if there are any.
func Definition(fn registry.Function, options ...registry.Options) registry.Definition {
	d := registry.Definition{Fn: fn, Fingerprint: "v1", Options: new(registry.Options)}
	if len(options) > 0 {
		*d.Options = options[0]
	}
	return d
}

// JSON parses a value.
func JSON(t *testing.T, text string) (v storage.Value) {
	t.Helper()
	Must(t, v.UnmarshalJSON([]byte(text)))
	return v
}

// Must ends the test if err is not nil.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Equal ends the test unless got is want.
func Equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// ExpectError ends the test unless err wraps want.
func ExpectError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// ExpectRefusal ends the test unless err has the given words in it.
func ExpectRefusal(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got the error %v, want one that says %q", err, words)
	}
}

// A Log is what has happened since it was last checked.
type Log []string

// Add adds an entry.
func (l *Log) Add(parts ...any) { *l = append(*l, fmt.Sprint(parts...)) }

// Expect checks the entries, which want has with spaces between them, and forgets them.
func (l *Log) Expect(t *testing.T, want string) {
	t.Helper()
	Equal(t, "the log", strings.Join(*l, " "), want)
	*l = nil
}
