package postgres_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

var never = postgres.PollEvery(time.Hour)

func conflicts(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, storage.ErrConflict) {
		t.Fatalf("got %v, want a conflict", err)
	}
}

func TestReadsAreAsOfTheLastPoll(t *testing.T) {
	url := pgtest.URL(t)
	b := plain(t, url)
	b.write("s/a=1 s/b=1 t/a=1")
	a := follower(t, url, never)
	b.write("s/a=2 s/b s/c=2 t/a=2 u/a=2")

	equal(t, "a space that is read for the first time", a.get("t/a"), "1")
	equal(t, "a new space", a.get("u/a"), "absent")
	equal(t, "a range", a.scan(whole("s")), "s/a=1 s/b=1")
	equal(t, "everything", a.scan(storage.Span{}), "s/a=1 s/b=1 t/a=1")
	equal(t, "Poll", a.next(), "s/a=2 s/b s/c=2 t/a=2 u/a=2")
	equal(t, "everything", a.scan(storage.Span{}), "s/a=2 s/c=2 t/a=2 u/a=2")
}

func TestANotificationWakesAPeer(t *testing.T) {
	url := pgtest.URL(t)
	a, b := follower(t, url, never), follower(t, url, never)
	for i := range 3 {
		w := fmt.Sprint("s/x=", i)
		b.write(w)
		equal(t, "Poll", a.next(), w)
	}
	equal(t, "the writer's own Poll", b.poll(), "")
}

func TestALateWriteDoesNotUndoOnesOwn(t *testing.T) {
	url := pgtest.URL(t)
	a, b := follower(t, url, never), plain(t, url)
	b.write("s/x=theirs s/y=theirs")
	a.write("s/x=mine")
	equal(t, "before Poll", a.scan(whole("s")), "s/x=mine")
	equal(t, "Poll", a.poll(), "s/y=theirs")
}

func TestAFollowerThatFellBehindTheLogIsReset(t *testing.T) {
	url := pgtest.URL(t)
	p := newProxy(t, url)
	a, b := follower(t, p.url, never), plain(t, url, postgres.KeepLog(time.Millisecond))
	p.refuse(true)
	b.write("s/x=1")
	until(t, connect(t, url), `not exists (select from tarn_log)`)
	p.refuse(false)

	conflicts(t, a.try("s/y=1", only("s/x")))
	equal(t, "Poll", a.poll(), "reset")
	equal(t, "x", a.get("s/x"), "1")
	a.write("s/y=1", only("s/x"))
}

// A view is what one follower should see, and what it has yet to be told.
type view struct {
	*handle
	state  map[string]string
	unseen []string
}

func apply(state map[string]string, writes []string) {
	for _, w := range writes {
		if name, _, set := strings.Cut(w, "="); set {
			state[name] = w
		} else {
			delete(state, name)
		}
	}
}

func nameOf(write string) string { return strings.Split(write, "=")[0] }

func TestFollowersMatchAModel(t *testing.T) {
	url, rng := pgtest.URL(t), rand.New(rand.NewPCG(1, 2))
	name := func() string { return fmt.Sprintf("%c/%02d", 'a'+rng.IntN(3), rng.IntN(12)) }
	views := make([]*view, 3)
	for i := range views {
		views[i] = &view{handle: follower(t, url), state: map[string]string{}}
	}
	for step := range slow.Sized(200, 600) {
		switch v := views[rng.IntN(len(views))]; rng.IntN(4) {
		case 0:
			polled := strings.Fields(v.poll())
			equal(t, "Poll", fmt.Sprint(polled), fmt.Sprint(v.unseen[:min(len(polled), len(v.unseen))]))
			apply(v.state, polled)
			v.unseen = v.unseen[len(polled):]
		case 1:
			equal(t, "Scan", v.scan(storage.Span{}), strings.Join(slices.Sorted(maps.Values(v.state)), " "))
		default:
			read := name()
			_, value, found := strings.Cut(v.state[read], "=")
			if got := v.get(read); found && got != value || !found && got != "absent" {
				t.Fatalf("step %d: %s is %s, want %q", step, read, got, v.state[read])
			}
			span, prefix := only(read), read
			switch rng.IntN(8) {
			case 0:
				span, prefix = whole(read[:1]), read[:1]
			case 1:
				span, prefix = storage.Span{}, ""
			}
			chosen := map[string]string{}
			for range rng.IntN(4) {
				n := name()
				if chosen[n] = n; rng.IntN(4) > 0 {
					chosen[n] += "=" + strconv.Itoa(step)
				}
			}
			writes := slices.Sorted(maps.Values(chosen))
			err := v.try(strings.Join(writes, " "), span)
			if slices.ContainsFunc(v.unseen, func(w string) bool { return strings.HasPrefix(w, prefix) }) {
				conflicts(t, err)
				equal(t, "Poll after a conflict", v.poll(), strings.Join(v.unseen, " "))
				apply(v.state, v.unseen)
				v.unseen = nil
				continue
			}
			must(t, err)
			apply(v.state, writes)
			v.unseen = slices.DeleteFunc(v.unseen, func(w string) bool { return chosen[nameOf(w)] != "" })
			for _, other := range views {
				if other != v {
					other.unseen = append(other.unseen, writes...)
				}
			}
		}
	}
}

// increment adds one to every name, and returns how many conflicts it met.
func (h *handle) increment(names ...string) (lost int, err error) {
	for ; ; lost++ {
		h.Poll()
		var writes string
		var reads []storage.Span
		for _, name := range names {
			value, _, err := h.Get(key(name))
			if err != nil {
				return lost, err
			}
			n, _ := strconv.Atoi(string(value))
			writes, reads = fmt.Sprintf("%s %s=%d", writes, name, n+1), append(reads, only(name))
		}
		if err := h.try(writes, reads...); !errors.Is(err, storage.ErrConflict) {
			return lost, err
		}
	}
}

func TestWritersOfOverlappingSpacesLoseNothing(t *testing.T) {
	url := pgtest.URL(t)
	var writers sync.WaitGroup
	for _, names := range [][]string{{"a/n", "b/n"}, {"b/n", "c/n"}, {"c/n", "a/n"}} {
		h := follower(t, url)
		writers.Go(func() {
			for range 50 {
				if _, err := h.increment(names...); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	equal(t, "counts", plain(t, url).scan(storage.Span{}), "a/n=100 b/n=100 c/n=100")
}

func TestABusyPeerDoesNotStarveAWriter(t *testing.T) {
	url := pgtest.URL(t)
	starved, busy := follower(t, url), follower(t, url)
	var stop atomic.Bool
	var peer sync.WaitGroup
	defer peer.Wait()
	defer stop.Store(true)
	peer.Go(func() {
		for !stop.Load() {
			if _, err := busy.increment("s/n"); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for range 20 {
		starved.next()
		lost, err := starved.increment("s/n")
		if must(t, err); lost >= 16 {
			t.Fatalf("%d conflicts in a row, and the engine gives up at 32", lost)
		}
	}
}

// A commit is kept open by a row that it has to wait for.
func TestALateCommitIsNotSkippedAndBlocksNoOtherSpace(t *testing.T) {
	url := pgtest.URL(t)
	first, second := plain(t, url), plain(t, url)
	first.write("s/x=0")
	peer, blocker := follower(t, url), connect(t, url)
	execute(t, blocker, `begin; select from tarn_records for update`)
	done := make(chan error, 1)
	go func() { done <- first.try("s/x=1") }()
	until(t, connect(t, url), fmt.Sprintf(`exists (select from pg_stat_activity where %d = any (pg_blocking_pids(pid)))`, blocker.PgConn().PID()))

	second.write("t/x=2")
	equal(t, "Poll", peer.next(), "t/x=2")
	execute(t, blocker, `rollback`)
	must(t, await(t, "the first commit", done))
	equal(t, "Poll", peer.next(), "s/x=1")
}

func TestABatchMaySpanMoreSpacesThanThereAreLocks(t *testing.T) {
	url := pgtest.URL(t)
	a, b := follower(t, url), follower(t, url)
	var writes []string
	for i := range 200 {
		writes = append(writes, fmt.Sprintf("s%03d/x=1", i))
	}
	a.write(strings.Join(writes, " "))
	equal(t, "Poll", b.next(), strings.Join(writes, " "))
}
