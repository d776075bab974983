package postgres_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func is(t *testing.T, err error, targets ...error) {
	t.Helper()
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("got %v, want %v", err, target)
		}
	}
}

func mentions(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want an error that says %q", err, text)
	}
}

func TestSeveralCreateTheTablesAtOnce(t *testing.T) {
	url := pgtest.URL(t)
	var openers sync.WaitGroup
	for i := range 6 {
		openers.Go(func() {
			a, err := postgres.Open(t.Context(), url)
			if err == nil {
				err = errors.Join(a.Commit(t.Context(), batch(fmt.Sprintf("s/%d=x", i))), a.Close())
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	openers.Wait()
	equal(t, "the store", plain(t, url).scan(storage.Span{}), "s/0=x s/1=x s/2=x s/3=x s/4=x s/5=x")
}

func TestOpenRefusesWhatItCannotUse(t *testing.T) {
	url := pgtest.URL(t)
	open := func(url string, opts ...postgres.Option) error {
		_, err := postgres.Open(t.Context(), url, opts...)
		return err
	}
	mentions(t, open(url+"_missing"), "no schema")
	mentions(t, open(url, postgres.KeepLog(0)), "positive duration")
	mentions(t, open(url, postgres.Place(url, nil)), "needs a function")
	plain(t, url)
	execute(t, connect(t, url), `update tarn_version set version = 2`)
	is(t, open(url), storage.ErrFormat)
}

func TestReadOnlyCreatesAndChangesNothing(t *testing.T) {
	url := pgtest.URL(t)
	for range 2 {
		_, err := postgres.Open(t.Context(), url, postgres.ReadOnly())
		is(t, err, fs.ErrNotExist)
	}
	writer := plain(t, url)
	writer.write("s/x=1")
	reader := follower(t, url+"&default_transaction_read_only=on", postgres.ReadOnly())
	is(t, reader.try("s/x=2"), storage.ErrReadOnly, storage.ErrRejected)
	reader.write("", only("s/x"))
	writer.write("s/x=3")
	equal(t, "Poll", reader.next(), "s/x=3")
}

func TestErrorsNeverShowThePassword(t *testing.T) {
	p := newProxy(t, pgtest.URL(t))
	p.refuse(true)
	host, _, _ := strings.Cut(strings.TrimPrefix(p.url, "postgres://tarn@"), "/")
	_, port, _ := strings.Cut(host, ":")
	for _, url := range []string{
		"postgres://tarn:sesame@" + host + "/db",
		"postgres://tarn@" + host + "/db?password=sesame",
		"postgres://tarn:sesame@" + host + "/db?sslmode=perhaps",
		"postgres://tarn:sesame%zz@" + host + "/db",
		"postgres://" + host + "/sesame@" + host + "/db", // a password with a slash
		"postgres://tarn:open@sesame@" + host + "/db",
		"postgress://tarn:sesame@" + host + "/db",
		"host=127.0.0.1 port=" + port + " password=sesame",
		"host=127.0.0.1 port=" + port + " password='sesame",
	} {
		if _, err := postgres.Open(t.Context(), url); err == nil || strings.Contains(fmt.Sprintf("%+v", err), "sesame") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestKeysAndValuesAreAnyBytes(t *testing.T) {
	url, rng := pgtest.URL(t), rand.NewChaCha8([32]byte{})
	longest := make([]byte, 2688)
	_, _ = rng.Read(longest)
	longest[0] = 0xfe
	writes := []storage.Write{
		{Key: []byte{0}},
		{Key: []byte{0, 0}, Value: []byte{}},
		{Key: key("/" + strings.Repeat("\x00", storage.MaxAddressBytes)), Value: []byte{0, 0xff}},
		{Key: key(strings.Repeat("\x00", storage.MaxAddressBytes) + "/"), Value: []byte("'")},
		{Key: key("\xff/\xff"), Value: []byte(`\x`)},
		{Key: longest, Value: longest},
	}
	a, b := plain(t, url), follower(t, url)
	must(t, a.Commit(t.Context(), storage.Batch{Writes: writes}))
	await(t, "a wake", b.woken)
	polled, _ := b.Poll()
	var scanned []storage.Write
	must(t, b.Scan(nil, nil, func(key, value []byte) bool {
		scanned = append(scanned, storage.Write{Key: bytes.Clone(key), Value: bytes.Clone(value)})
		return true
	}))
	equal(t, "Poll", fmt.Sprint(polled), fmt.Sprint(writes))
	equal(t, "Scan", fmt.Sprint(scanned), fmt.Sprint(writes))
	for _, w := range writes {
		value, found, err := b.Get(w.Key)
		if must(t, err); !found || !bytes.Equal(value, w.Value) {
			t.Errorf("Get(%.20q) = %.20q, %t", w.Key, value, found)
		}
	}

	err := a.Commit(t.Context(), storage.Batch{Writes: []storage.Write{{Key: append(longest, 0)}}})
	is(t, err, storage.ErrTooLarge, storage.ErrRejected)
}

// numbered returns writes of one value to n documents.
func numbered(n int, value string) string {
	writes := make([]string, n)
	for i := range writes {
		writes[i] = fmt.Sprintf("s/%05d=%s", i, value)
	}
	return strings.Join(writes, " ")
}

func TestAScanIsOneSnapshotAcrossPages(t *testing.T) {
	for name, size := range map[string][2]int{"many": {3000, 1}, "large": {12, 1 << 20}} {
		t.Run(name, func(t *testing.T) {
			h, old := plain(t, pgtest.URL(t)), numbered(size[0], strings.Repeat("o", size[1]))
			h.write(old)
			var seen []string
			must(t, h.Scan(nil, nil, func(key, value []byte) bool {
				if seen = append(seen, show(storage.Write{Key: key, Value: value})); len(seen) == 1 {
					h.write(numbered(size[0]+1, "new"))
				}
				return true
			}))
			equal(t, "it saw just the old entries", strings.Join(seen, " ") == old, true)
		})
	}
}

func TestAScanStopsWhenToldAndPassesOnAPanic(t *testing.T) {
	h, visits := plain(t, pgtest.URL(t)), 0
	h.write("s/a=1 s/b=2 s/c=3")
	must(t, h.Scan(nil, nil, func(_, _ []byte) bool { visits++; return visits < 2 }))
	equal(t, "visits", visits, 2)
	equal(t, "an empty span", h.scan(storage.Span{To: []byte{}}), "")
	defer func() {
		equal(t, "recovered", recover(), "visitor")
		h.write("s/d=4")
	}()
	must(t, h.Scan(nil, nil, func(_, _ []byte) bool { panic("visitor") }))
}

func TestUseAfterClose(t *testing.T) {
	h := follower(t, pgtest.URL(t))
	must(t, h.Close())
	_, _, err := h.Get(key("s/x"))
	is(t, err, storage.ErrClosed)
	is(t, h.Scan(nil, nil, func(_, _ []byte) bool { return true }), storage.ErrClosed)
	is(t, h.try("s/x=1"), storage.ErrClosed)
}

func space(name string) func(string) bool { return func(s string) bool { return s == name } }

func TestSpacesArePlacedOnDatabases(t *testing.T) {
	home, away := pgtest.URL(t), pgtest.URL(t)
	place := postgres.Place(away, space("b"))
	a, peer := follower(t, home, place), follower(t, home, place)
	a.write("a/x=1 c/x=1")
	equal(t, "Poll", peer.next(), "a/x=1 c/x=1")
	a.write("b/x=1")
	conflicts(t, peer.try("a/y=1", storage.Span{}))
	equal(t, "Poll", peer.poll(), "b/x=1")
	equal(t, "both", peer.scan(storage.Span{}), "a/x=1 b/x=1 c/x=1")
	equal(t, "away", plain(t, away).scan(storage.Span{}), "b/x=1")

	is(t, a.try("a/x=2 b/x=2"), storage.ErrRejected)
	is(t, a.try("a/x b/x"), storage.ErrRejected)
	is(t, a.try("a/x=2", only("b/x")), storage.ErrRejected)

	journal := record.Seal(record.JournalKey(0, record.Everything), nil)
	must(t, a.Commit(t.Context(), storage.Batch{Writes: append(batch("b/x=3").Writes, journal)}))
	_, found, err := plain(t, home).Get(journal.Key)
	must(t, err)
	equal(t, "the journal is at home", found, true)
	equal(t, "b/x", a.get("b/x"), "3")

	_, err = postgres.Open(t.Context(), home, postgres.Place(away, space("d")))
	mentions(t, err, `space "b" is stored in`)
}
