package introspection_test

import (
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// shared is a store that its engine takes for one with other writers, and so
// gives no reader index and no markers.
var shared = tarntest.Backend{Name: "shared", Shared: true, New: tarntest.Fake.New}

// onStores runs a test on both kinds of store, and onEngines on memory as well.
func onStores(t *testing.T, test func(*testing.T, *tarntest.Store)) {
	tarntest.On(t, test, tarntest.Fake, shared)
}

func onEngines(t *testing.T, test func(*testing.T, *tarntest.Store)) {
	tarntest.On(t, test, tarntest.Memory, tarntest.Fake, shared)
}

// closed closes the engine of s, and looks at the store.
func closed(t *testing.T, s *tarntest.Store, look func(*introspection.Inspector), opts ...introspection.Option) {
	t.Helper()
	store := s.Authority()
	defer func() { tarntest.Must(t, store.Close()) }()
	in, err := introspection.OfStore(store, opts...)
	tarntest.Must(t, err)
	look(in)
}

// liveAndClosed looks at the engine of s, and then at its store.
func liveAndClosed(t *testing.T, s *tarntest.Store, db *tarn.Engine, look func(*introspection.Inspector), opts ...introspection.Option) {
	t.Helper()
	look(introspection.New(db, opts...))
	if s.New != nil {
		closed(t, s, look, opts...)
	}
}

// sum defines a computation that adds up what it reads, and logs its runs.
func sum(o tarn.Owner, log *tarntest.Log, id string, of ...tarn.Ref[int]) tarn.Computed[int] {
	return tarn.Compute(o, id, func(tx *tarn.Tx) (n int, _ error) {
		log.Add(id)
		for _, r := range of {
			n += r.Get(tx)
		}
		return n, nil
	})
}

func collect[T any](t *testing.T, items iter.Seq2[T, error], format func(T) string) (texts []string) {
	t.Helper()
	for item, err := range items {
		tarntest.Must(t, err)
		texts = append(texts, format(item))
	}
	return texts
}

func expectLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func expectJSON[T any](t *testing.T, v T, want string) {
	t.Helper()
	if got, err := json.Marshal(v); err != nil || string(got) != want {
		t.Fatalf("got  %s, %v\nwant %s", got, err, want)
	}
}

func expectNodes(t *testing.T, in *introspection.Inspector, q introspection.NodeQuery, want ...string) {
	t.Helper()
	expectLines(t, collect(t, in.Nodes(t.Context(), q), func(n introspection.Node) string {
		return strings.TrimSpace(fmt.Sprint(n.ID, " ", n.Status))
	}), want...)
}

// expectWhy checks the chain of an explanation, and returns its notes.
func expectWhy(t *testing.T, in *introspection.Inspector, id string, want ...string) (notes string) {
	t.Helper()
	x, err := in.Why(t.Context(), id)
	tarntest.Must(t, err)
	var steps []string
	for _, s := range x.Chain {
		steps = append(steps, fmt.Sprintf("%s [%s] %s", s.ID, s.Status, s.Reason))
	}
	expectLines(t, steps, want...)
	return strings.Join(x.Notes, " ")
}

func expectText(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Fatalf("%q does not hold %q", text, part)
	}
}
