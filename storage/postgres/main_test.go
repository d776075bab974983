package postgres_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"go.uber.org/goleak"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func TestMain(m *testing.M) {
	if url := os.Getenv(replicaURL); url != "" {
		os.Exit(serveReplica(url))
	}
	goleak.VerifyTestMain(pgtest.Main{M: m})
}

// patience is how long a test waits for an event before it fails.
const patience = time.Minute

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await[T any](t testing.TB, what string, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatalf("still waiting for %s", what)
		panic("unreachable")
	}
}

// A handle is the adapter without an engine. Its tests name a document as
// "space/id", and a write as "space/id=value" or, to delete, "space/id".
type handle struct {
	storage.Feed
	t     testing.TB
	woken chan struct{}
}

func plain(t testing.TB, url string, opts ...postgres.Option) *handle {
	t.Helper()
	a, err := postgres.Open(t.Context(), url, opts...)
	must(t, err)
	t.Cleanup(func() { must(t, a.Close()) })
	return &handle{a.(storage.Feed), t, make(chan struct{}, 1)}
}

func follower(t testing.TB, url string, opts ...postgres.Option) *handle {
	t.Helper()
	h := plain(t, url, opts...)
	h.Notify(func() {
		select {
		case h.woken <- struct{}{}:
		default:
		}
	})
	return h
}

func key(name string) []byte {
	space, id, _ := strings.Cut(name, "/")
	return record.NewKey(space, "", id).Own(record.TypeDocument)
}

func show(w storage.Write) string {
	a := record.Parse(w.Key).Key.Address()
	if w.Delete {
		return a.Space + "/" + a.ID
	}
	return fmt.Sprintf("%s/%s=%s", a.Space, a.ID, w.Value)
}

func only(name string) storage.Span { return storage.Span{From: key(name), To: append(key(name), 0)} }

func whole(space string) (s storage.Span) {
	s.From, s.To = record.ScopeSpan(space, "").OwnBounds()
	return s
}

func batch(writes string, reads ...storage.Span) storage.Batch {
	b := storage.Batch{Reads: reads}
	for w := range strings.FieldsSeq(writes) {
		name, value, set := strings.Cut(w, "=")
		b.Writes = append(b.Writes, storage.Write{Key: key(name), Value: []byte(value), Delete: !set})
	}
	slices.SortFunc(b.Writes, func(a, b storage.Write) int { return bytes.Compare(a.Key, b.Key) })
	return b
}

func (h *handle) try(writes string, reads ...storage.Span) error {
	return h.Commit(h.t.Context(), batch(writes, reads...))
}

func (h *handle) write(writes string, reads ...storage.Span) {
	h.t.Helper()
	must(h.t, h.try(writes, reads...))
}

func (h *handle) get(name string) string {
	h.t.Helper()
	value, found, err := h.Get(key(name))
	if must(h.t, err); !found {
		return "absent"
	}
	return string(value)
}

func (h *handle) scan(s storage.Span) string {
	h.t.Helper()
	var all []string
	must(h.t, h.Scan(s.From, s.To, func(key, value []byte) bool {
		all = append(all, show(storage.Write{Key: key, Value: value}))
		return true
	}))
	return strings.Join(all, " ")
}

func (h *handle) poll() string {
	writes, reset := h.Poll()
	if reset {
		return "reset"
	}
	var all []string
	for _, w := range writes {
		all = append(all, show(w))
	}
	return strings.Join(all, " ")
}

// next waits for a Poll that returns something.
func (h *handle) next() string {
	h.t.Helper()
	for {
		await(h.t, "a wake", h.woken)
		if news := h.poll(); news != "" {
			return news
		}
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// connect goes behind the adapter's back.
func connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	must(t, err)
	t.Cleanup(func() { _ = conn.PgConn().Conn().Close() })
	return conn
}

func execute(t testing.TB, conn *pgx.Conn, sql string) {
	t.Helper()
	_, err := conn.Exec(t.Context(), sql)
	must(t, err)
}

// until has the server wait for a condition of its own.
func until(t testing.TB, conn *pgx.Conn, condition string) {
	t.Helper()
	execute(t, conn, `set statement_timeout = '1min'`)
	execute(t, conn, `do $$ begin while not (`+condition+`) loop perform pg_sleep(0.005); commit; end loop; end $$`)
}
