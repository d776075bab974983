package postgres_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func TestACommitWhoseReplyIsLostIsStoredOnce(t *testing.T) {
	url := pgtest.URL(t)
	p := newProxy(t, url)
	a, b := follower(t, p.url), follower(t, url)
	p.loseReplies(1)
	a.write("s/x=1", only("s/x"))
	await(t, "the lost reply", p.lost)
	a.write("s/y=1", only("s/x"))
	equal(t, "its own Poll", a.poll(), "")
	conflicts(t, b.try("", only("s/y")))
	equal(t, "the peer's Poll", b.poll(), "s/x=1 s/y=1")
}

// Sent again, the batch would conflict with what a peer has done since.
func TestALostReplyIsNotMistakenForAConflict(t *testing.T) {
	url := pgtest.URL(t)
	p := newProxy(t, url)
	a, b := follower(t, p.url), plain(t, url, postgres.KeepLog(time.Millisecond))
	p.locked(func() { p.thenRefuse = true })
	p.loseReplies(1)
	done := make(chan error, 1)
	go func() { done <- a.try("s/x=mine", only("s/x")) }()
	await(t, "the lost reply", p.lost)
	b.write("s/x=theirs")
	until(t, connect(t, url), `not exists (select from tarn_log)`)
	p.refuse(false)
	must(t, await(t, "the commit", done))
	equal(t, "x", b.get("s/x"), "theirs")
}

func TestALostNotificationIsMadeUpFor(t *testing.T) {
	t.Run("on reconnecting", func(t *testing.T) {
		url := pgtest.URL(t)
		p := newProxy(t, url)
		a, b := follower(t, p.url, never), plain(t, url)
		b.write("s/x=1")
		equal(t, "Poll", a.next(), "s/x=1")
		p.locked(func() { p.deaf = true })
		p.refuse(true)
		b.write("s/x=2")
		p.refuse(false)
		equal(t, "Poll", a.next(), "s/x=2")
	})
	t.Run("by polling", func(t *testing.T) {
		url := pgtest.URL(t)
		p := newProxy(t, url)
		p.locked(func() { p.deaf = true })
		a, b := follower(t, p.url, postgres.PollEvery(10*time.Millisecond)), plain(t, url)
		for _, w := range []string{"s/x=1", "s/x=2", "s/x=3"} {
			b.write(w)
			equal(t, "Poll", a.next(), w)
		}
	})
}

func TestAScanGoesOnAfterALostConnectionOnlyIfItCan(t *testing.T) {
	url := pgtest.URL(t)
	p, writer := newProxy(t, url), plain(t, url)
	scan := func(h *handle, s storage.Span, meanwhile string) (string, error) {
		var seen []string
		err := h.Scan(s.From, s.To, func(key, value []byte) bool {
			if seen = append(seen, show(storage.Write{Key: key, Value: value})); len(seen) == 1 {
				p.cut()
				writer.write(meanwhile)
			}
			return true
		})
		return strings.Join(seen, " "), err
	}
	writer.write(numbered(20, "1"))
	backup, engine := plain(t, p.url), follower(t, p.url)

	seen, err := scan(backup, storage.Span{}, "")
	must(t, err)
	equal(t, "an unchanged store", seen, numbered(20, "1"))
	seen, err = scan(engine, whole("s"), numbered(25, "2"))
	must(t, err)
	equal(t, "an engine's range", seen, numbered(20, "1"))
	_, err = scan(backup, storage.Span{}, numbered(20, "3"))
	mentions(t, err, "has changed since the scan began")
}

// A retries handler reports each attempt that failed.
type retries struct {
	slog.Handler
	failed chan struct{}
}

func (retries) Enabled(context.Context, slog.Level) bool { return true }

func (r retries) Handle(context.Context, slog.Record) error {
	select {
	case r.failed <- struct{}{}:
	default:
	}
	return nil
}

func TestRetriesEndWithPatienceOrTheContextOrClose(t *testing.T) {
	p := newProxy(t, pgtest.URL(t))
	log := retries{slog.DiscardHandler, make(chan struct{}, 1)}
	hasty, patient := plain(t, p.url, postgres.RetryFor(20*time.Millisecond)), plain(t, p.url, postgres.Logger(slog.New(log)))
	p.refuse(true)
	mentions(t, hasty.try("s/x=1"), "gave up after 20ms")

	done := make(chan error, 1)
	go func() { done <- patient.try("s/x=1") }()
	await(t, "a failed attempt", log.failed)
	must(t, patient.Close())
	is(t, await(t, "the commit", done), storage.ErrClosed)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	is(t, hasty.Commit(ctx, batch("s/x=1")), context.Canceled)
}

// The loser of a conflict is cut off, silently, while it holds the lock.
func TestAHungProcessLosesItsLocks(t *testing.T) {
	url := pgtest.URL(t)
	p := newProxy(t, url)
	a, b := follower(t, p.url), plain(t, url)
	b.write("s/x=1")
	p.locked(func() { p.muteUnlock = true })
	conflicts(t, a.try("s/x=2", only("s/x")))
	b.write("s/x=3")
	equal(t, "x", b.get("s/x"), "3")
}

func TestAStoreThatWentBackInTimeResetsItsFollowers(t *testing.T) {
	url := pgtest.URL(t)
	a := follower(t, url)
	a.write("s/x=1")
	// A truncate could deadlock with the follower's reads.
	execute(t, connect(t, url), `delete from tarn_records; delete from tarn_log; delete from tarn_spaces`)
	conflicts(t, a.try("s/y=1", only("s/x")))
	equal(t, "Poll", a.poll(), "reset")
	a.write("s/y=1", only("s/x"))
	equal(t, "the store", a.scan(storage.Span{}), "s/y=1")
}

func TestLogsNeverShowThePassword(t *testing.T) {
	p := newProxy(t, pgtest.URL(t))
	var log strings.Builder
	h := follower(t, strings.Replace(p.url, "tarn@", "tarn:sesame@", 1),
		postgres.RetryFor(500*time.Millisecond), postgres.Logger(slog.New(slog.NewTextHandler(&log, nil))))
	p.refuse(true)
	err := h.try("s/x=1")
	mentions(t, err, "gave up")
	must(t, h.Close())
	if said := log.String() + err.Error(); !strings.Contains(said, "trying again") || strings.Contains(said, "sesame") {
		t.Error(said)
	}
}
