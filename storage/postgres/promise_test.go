package postgres_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/storage"
	"github.com/tarn-go/tarn/storage/postgres"
)

func doubled(db *tarn.Engine, runs *atomic.Int64) (tarn.Cell[int], tarn.Computed[int]) {
	x := tarn.NewCell[int](db, "x")
	return x, tarn.Compute(db, "double", func(tx *tarn.Tx) (int, error) { runs.Add(1); return 2 * x.Get(tx), nil }, tarn.Eager())
}

func TestLoadMayLagButAnUpdateOfADerivedValueDoesNot(t *testing.T) {
	url := pgtest.URL(t)
	p := newProxy(t, url)
	a, peer := engine(t, p.url), engine(t, url)
	x, double := doubled(a, new(atomic.Int64))
	must(t, x.Store(t.Context(), 1))
	must(t, a.Sync(t.Context()))

	p.refuse(true)
	must(t, tarn.NewCell[int](peer, "x").Store(t.Context(), 2))
	n, err := double.Load(t.Context())
	must(t, err)
	equal(t, "what Load gives while cut off", n, 2)

	var seen []int
	must(t, a.Update(t.Context(), func(tx *tarn.Tx) error {
		seen = append(seen, double.Get(tx))
		p.refuse(false)
		return nil
	}))
	equal(t, "what the attempts of an Update saw", fmt.Sprint(seen), "[2 4]")
}

func TestALiveNodeAdoptsThePeersResult(t *testing.T) {
	url := pgtest.URL(t)
	var here, there atomic.Int64
	db := engine(t, url)
	_, double := doubled(db, &here)
	x, _ := doubled(engine(t, url), &there)
	reaches(t, double.Ref, 0)
	must(t, db.Sync(t.Context())) // or its first result could replace the peer's next
	here.Store(0)
	for n := 1; n <= 5; n++ {
		must(t, x.Store(t.Context(), n))
		reaches(t, double.Ref, 2*n)
	}
	equal(t, "runs in the follower", here.Load(), 0)
}

// Each reader is new, so it fetches the accounts one by one while money moves.
func TestAViewShowsWholeCommitsOfAPeer(t *testing.T) {
	const accounts = 10
	url := pgtest.URL(t)
	account := func(db *tarn.Engine, i int) tarn.Cell[int] {
		return tarn.NewCell[int](db.Space(fmt.Sprint(i%accounts)), "balance")
	}
	bank, moves := engine(t, url), 0
	for range 3 {
		db, sum := engine(t, url), 0
		must(t, db.View(t.Context(), func(tx *tarn.Tx) error {
			for i := range accounts {
				sum += account(db, i).Get(tx)
				moves++
				var moved sync.WaitGroup // since a function may not wait for an engine
				moved.Go(func() {
					if err := bank.Update(t.Context(), func(tx *tarn.Tx) error {
						from, to := account(bank, i), account(bank, i+1)
						from.Set(tx, from.Get(tx)-moves)
						to.Set(tx, to.Get(tx)+moves)
						return nil
					}); err != nil {
						t.Error(err)
					}
				})
				moved.Wait()
			}
			return nil
		}))
		equal(t, "the sum", sum, 0)
	}
}

func TestAPlacedSpaceHasItsOwnLaneAndNoTransactionReachesOut(t *testing.T) {
	home, place := pgtest.URL(t), postgres.Place(pgtest.URL(t), space("far"))
	var db *tarn.Engine
	for want := 1; want <= 3; want++ {
		db = engine(t, home, place)
		count := tarn.NewCell[int](db.Space("far"), "count")
		got, err := tarn.Handle(db.Space("far"), "next", func(tx *tarn.Tx, step int) (int, error) {
			count.Set(tx, count.Get(tx)+step)
			return count.Get(tx), nil
		}).Call(t.Context(), 1)
		must(t, err)
		equal(t, "the result", got, want)
	}
	echo := tarn.Compute(db, "echo", tarn.NewCell[int](db.Space("far"), "count").Try)
	is(t, db.Update(t.Context(), func(tx *tarn.Tx) error {
		tarn.NewCell[int](db, "copy").Set(tx, echo.Get(tx))
		return nil
	}), storage.ErrRejected)
}
