package postgres_test

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func engine(t testing.TB, url string, opts ...postgres.Option) *tarn.Engine {
	t.Helper()
	store, err := postgres.Open(t.Context(), url, opts...)
	must(t, err)
	db, err := tarn.OpenAuthority(store, tarn.WithErrorHandler(func(err error) { t.Error(err) }))
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db
}

// reaches watches r until it is want.
func reaches(t *testing.T, r tarn.Ref[int], want int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var last int
	for n, err := range r.Watch(ctx) {
		if must(t, err); n == want {
			return
		}
		last = n
	}
	t.Fatalf("%s stays %d, want %d", r.Address(), last, want)
}

func add(ctx context.Context, db *tarn.Engine, c tarn.Cell[int]) error {
	return db.Update(ctx, func(tx *tarn.Tx) error { c.Set(tx, c.Get(tx)+1); return nil })
}

func TestAnEngineThatWasCutOffCatchesUp(t *testing.T) {
	for _, name := range []string{"from the log", "without it"} {
		t.Run(name, func(t *testing.T) {
			url := pgtest.URL(t)
			p := newProxy(t, url)
			a, b := engine(t, p.url), engine(t, url)
			double := tarn.Compute(a, "double", func(tx *tarn.Tx) (int, error) { return 2 * tarn.NewCell[int](a, "x").Get(tx), nil })
			x := tarn.NewCell[int](b, "x")
			must(t, x.Store(t.Context(), 1))
			reaches(t, double.Ref, 2)
			must(t, a.Sync(t.Context()))

			p.locked(func() { p.deaf = true })
			p.refuse(true)
			must(t, x.Store(t.Context(), 2))
			if name == "without it" {
				execute(t, connect(t, url), `delete from tarn_log`)
			}
			p.refuse(false)
			reaches(t, double.Ref, 4)
		})
	}
}

func TestCrowdsInTwoEnginesAllGetThrough(t *testing.T) {
	const crowd, each = 64, 5
	url := pgtest.URL(t)
	var writers sync.WaitGroup
	engines := []*tarn.Engine{engine(t, url), engine(t, url)}
	for _, db := range engines {
		for range crowd {
			writers.Go(func() {
				for range each {
					if err := add(t.Context(), db, tarn.NewCell[int](db, "n")); err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
	writers.Wait()
	for _, db := range engines {
		reaches(t, tarn.NewCell[int](db, "n").Ref, 2*crowd*each)
	}
}

func TestEventsAreHandledOnceAndInLaneOrder(t *testing.T) {
	const each = 30
	type event struct{ Sender, N int }
	url := pgtest.URL(t)
	var engines [3]*tarn.Engine
	var places [3][]int // that Call returned, by sender
	var senders sync.WaitGroup
	var streams [3]tarn.Stream[event, int]
	for i := range engines {
		db := engine(t, url)
		handled := tarn.NewCell[[]event](db, "handled")
		engines[i], streams[i] = db, tarn.Handle(db, "note", func(tx *tarn.Tx, e event) (int, error) {
			all := handled.Get(tx)
			handled.Set(tx, append(all, e))
			return len(all), nil
		})
	}
	for i, stream := range streams {
		senders.Go(func() {
			for n := 0; n < each; n += 2 {
				_, sendErr := stream.Send(t.Context(), event{i, n})
				place, err := stream.Call(t.Context(), event{i, n + 1})
				if places[i] = append(places[i], place); err != nil || sendErr != nil {
					t.Error(sendErr, err)
				}
			}
		})
	}
	senders.Wait()

	handled, err := tarn.NewCell[[]event](engine(t, url), "handled").Load(t.Context())
	must(t, err)
	var next [3]int
	for place, e := range handled {
		equal(t, "a sender's next event", e.N, next[e.Sender])
		if next[e.Sender]++; e.N%2 == 1 {
			equal(t, "what Call returned", places[e.Sender][e.N/2], place)
		}
	}
	equal(t, "handled, by sender", next, [3]int{each, each, each})
}

// The sender cannot handle events itself: its handler waits for a pending node.
func TestThePeerHandlesWhatAnEngineLeftQueued(t *testing.T) {
	url := pgtest.URL(t)
	define := func(db *tarn.Engine, ready bool) (tarn.Stream[int, int], tarn.Cell[int]) {
		o := db.Space("new")
		step := tarn.Compute(o, "step", func(*tarn.Tx) (int, error) {
			if !ready {
				return 0, tarn.ErrPending
			}
			return 10, nil
		})
		digits := tarn.NewCell[int](o, "digits")
		return tarn.Handle(o, "append", func(tx *tarn.Tx, d int) (int, error) {
			digits.Set(tx, digits.Get(tx)*step.Get(tx)+d)
			return digits.Get(tx), nil
		}), digits
	}
	sender, peer := engine(t, url), engine(t, url)
	stream, _ := define(sender, false)
	_, digits := define(peer, true)
	must(t, peer.Resume(t.Context()))

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	n, err := stream.Call(ctx, 1)
	must(t, err)
	equal(t, "the result of a Call that the peer handled", n, 1)
	for _, d := range []int{2, 3} {
		_, err := stream.Send(ctx, d)
		must(t, err)
	}
	must(t, sender.Close())
	reaches(t, digits.Ref, 123)
}

func TestEnginesWorkOnPlacedSpaces(t *testing.T) {
	home, place := pgtest.URL(t), postgres.Place(pgtest.URL(t), space("far"))
	engines := []*tarn.Engine{engine(t, home, place), engine(t, home, place)}
	var writers sync.WaitGroup
	for _, db := range slices.Repeat(engines, 2) {
		for _, name := range []string{"near", "far"} {
			writers.Go(func() {
				for range 10 {
					if err := add(t.Context(), db, tarn.NewCell[int](db.Space(name), "n")); err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
	writers.Wait()
	db := engines[0]
	near, far := tarn.NewCell[int](db.Space("near"), "n"), tarn.NewCell[int](db.Space("far"), "n")
	is(t, db.Update(t.Context(), func(tx *tarn.Tx) error { near.Set(tx, 0); far.Set(tx, 0); return nil }), storage.ErrRejected)
	reaches(t, near.Ref, 40)
	reaches(t, far.Ref, 40)
}

func TestAResultMayRestOnSourcesInAnotherDatabase(t *testing.T) {
	home, place := pgtest.URL(t), postgres.Place(pgtest.URL(t), space("far"))
	var runs atomic.Int64
	define := func(db *tarn.Engine) (tarn.Cell[int], tarn.Computed[int]) {
		x := tarn.NewCell[int](db.Space("far"), "x")
		return x, tarn.Compute(db, "double", func(tx *tarn.Tx) (int, error) { runs.Add(1); return 2 * x.Get(tx), nil }, tarn.Eager())
	}
	first := engine(t, home, place)
	x, double := define(first)
	must(t, x.Store(t.Context(), 21))
	reaches(t, double.Ref, 42)
	must(t, first.Close())

	runs.Store(0)
	second := engine(t, home, place)
	x, double = define(second)
	reaches(t, double.Ref, 42)
	equal(t, "runs after a restart", runs.Load(), 0)
	double.Remove()
	must(t, x.Store(t.Context(), 1))
}
