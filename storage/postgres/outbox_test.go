package postgres_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func mail(db *tarn.Engine) outbox.Outbox[int, int] { return outbox.New[int, int](db, "mail") }

func request(t *testing.T, db *tarn.Engine, n int) (id outbox.ID) {
	t.Helper()
	must(t, db.Update(t.Context(), func(tx *tarn.Tx) error { id = mail(db).Notify(tx, n); return nil }))
	return id
}

// host has an engine serve the outbox, into deliveries.
func host(t *testing.T, url string, deliveries chan<- outbox.Request[int]) *tarn.Engine {
	db := engine(t, url)
	mail(db).Serve(2, func(_ context.Context, r outbox.Request[int]) error { deliveries <- r; return nil })
	must(t, db.Resume(t.Context()))
	return db
}

func TestHostsDeliverEachRequestOnce(t *testing.T) {
	const n = 30
	url, deliveries := pgtest.URL(t), make(chan outbox.Request[int], 3*n)
	hosts, maker := []*tarn.Engine{host(t, url, deliveries), host(t, url, deliveries)}, engine(t, url)
	open := tarn.Compute(maker, "open", func(tx *tarn.Tx) (count int, _ error) {
		for range mail(maker).Open(tx) {
			count++
		}
		return count, nil
	})
	for i := range n {
		request(t, maker, i)
	}
	reaches(t, open.Ref, 0)
	for _, db := range hosts {
		must(t, db.Close())
	}
	close(deliveries)
	var times [n]int
	for r := range deliveries {
		times[r.Value]++
	}
	for i, count := range times {
		equal(t, fmt.Sprint("deliveries of request ", i), count, 1)
	}
}

// The first holder lives on a bubble's clock, so that its lease has long run out
// by the real one.
func TestAPeerTakesOverARequestWhoseLeaseRanOut(t *testing.T) {
	url := pgtest.URL(t)
	open := tarntest.Backend{New: func(t *testing.T) func() (storage.Authority, error) {
		ctx := t.Context()
		return func() (storage.Authority, error) { return postgres.Open(ctx, url) }
	}}.Make(t)
	var id outbox.ID
	synctest.Test(t, func(t *testing.T) {
		store, err := open()
		must(t, err)
		db, err := tarn.OpenAuthority(store)
		must(t, err)
		defer func() { must(t, db.Close()) }()
		id = request(t, db, 7)
		must(t, db.Resume(t.Context()))
		r, err := mail(db).Take(t.Context())
		must(t, err)
		equal(t, "the request that is held", r.ID, id)
	})

	deliveries := make(chan outbox.Request[int], 1)
	host(t, url, deliveries)
	r := await(t, "the takeover", deliveries)
	equal(t, "id, value and attempts", fmt.Sprint(r.ID, r.Value, r.Attempts), fmt.Sprint(id, 7, 2))
}
