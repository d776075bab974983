package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/slow"
)

// Selling 100 takes enough orders for every kind of fault to strike.
var stock = slow.Sized(100, 300)

// A shop sells numbered tickets, from stock down to 1.
type shop struct {
	db      *tarn.Engine
	sold    tarn.Cell[int]
	left    tarn.Computed[int]
	sales   tarn.Collection[string] // by ticket, the order that got it
	takings tarn.Computed[int]      // the sum of those tickets
	buy     tarn.Stream[string, int]
	squares tarn.Family[int]
	runs    int // of squares
}

func newShop(db *tarn.Engine) *shop {
	s := &shop{db: db, sold: tarn.NewCell[int](db, "sold"), sales: tarn.NewCollection[string](db, "sales")}
	s.left = tarn.Compute(db, "left", func(tx *tarn.Tx) (int, error) { return stock - s.sold.Get(tx), nil })
	s.takings = tarn.Compute(db, "takings", func(tx *tarn.Tx) (sum int, _ error) {
		for key := range s.sales.Keys(tx) {
			ticket, _ := strconv.Atoi(key)
			sum += ticket
		}
		return sum, nil
	})
	s.buy = tarn.Handle(db, "buy", func(tx *tarn.Tx, id string) (int, error) { return s.sell(tx, id), nil })
	s.squares = tarn.NewFamily(db, "squares", func(tx *tarn.Tx, key string) (int, error) {
		s.runs++
		n, err := strconv.Atoi(key)
		return n*n + s.sold.Get(tx), err
	})
	return s
}

// sell returns the ticket, or 0. It reads nothing but a derived value.
func (s *shop) sell(tx *tarn.Tx, id string) int {
	ticket := s.left.Get(tx)
	if ticket > 0 {
		s.sold.Set(tx, stock-ticket+1)
		s.sales.Put(tx, strconv.Itoa(ticket), id)
	}
	return ticket
}

func (s *shop) do(ctx context.Context, o order) (n int, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	switch o.Op {
	case "update":
		err = s.db.Update(ctx, func(tx *tarn.Tx) error { n = s.sell(tx, o.ID); return nil })
	case "call":
		n, err = s.buy.Call(ctx, o.ID)
	case "look":
		err = s.db.Update(ctx, func(tx *tarn.Tx) error { n = s.left.Get(tx); return nil })
	case "await":
		for n, err = range s.takings.Watch(ctx) {
			if n == o.N || err != nil {
				break
			}
		}
	case "squares":
		err = s.db.View(ctx, func(tx *tarn.Tx) error {
			n = 0
			for i := range o.N {
				n += s.squares.At(strconv.Itoa(i)).Get(tx)
			}
			return nil
		})
		err = errors.Join(err, s.db.Sync(ctx))
	case "runs":
		n = s.runs
	case "write", "increment":
		err = s.load(ctx, o)
	}
	return n, err
}

// tickets is the shop with one customer at a time. Its state is the number left.
var tickets = porcupine.Model{
	Init: func() any { return stock },
	Step: func(state, input, output any) (bool, any) {
		left := state.(int)
		if input.(order).Op == "look" {
			return output == left, left
		}
		return output == left, max(left-1, 0)
	},
}

func TestThreeProcessesSellALimitedStockThroughFaults(t *testing.T) {
	server := pgtest.Start(t)
	url := server.URL(t)
	p, start := newProxy(t, url), time.Now()

	var replicas [3]atomic.Pointer[replica]
	var histories [3][]porcupine.Operation
	var revived [3]chan struct{}
	progress := make(chan struct{})
	var customers sync.WaitGroup
	for i := range replicas {
		replicas[i].Store(startReplica(t, p.url))
		revived[i] = make(chan struct{}, stock)
	}
	for i := range replicas {
		customers.Go(func() {
			for n, rng := 0, rand.New(rand.NewPCG(1, uint64(i))); ; n++ {
				o := order{Op: []string{"update", "call", "look"}[rng.IntN(3)], ID: fmt.Sprint(i, "-", n)}
				op := porcupine.Operation{ClientId: i, Input: o, Call: int64(time.Since(start))}
				ticket, err := replicas[i].Load().do(o)
				op.Output, op.Return = ticket, int64(time.Since(start))
				if errors.Is(err, errDied) {
					op.Output, op.Return = nil, math.MaxInt64
					select {
					case <-revived[i]:
					case <-time.After(patience):
						t.Errorf("replica %d died of itself", i)
						return
					}
				} else if err != nil {
					t.Errorf("%v: %v", o, err)
					return
				}
				if histories[i] = append(histories[i], op); op.Output == 0 {
					return
				}
				progress <- struct{}{}
			}
		})
	}
	go func() { customers.Wait(); close(progress) }()

	orders, kills, restarts := 0, 0, 0
	for range progress {
		switch orders++; {
		case orders%200 == 100:
			server.Restart(t)
			restarts++
		case orders%40 == 10:
			i := kills % len(replicas)
			replicas[i].Load().kill()
			replicas[i].Store(startReplica(t, p.url))
			revived[i] <- struct{}{}
			kills++
		case orders%40 == 25:
			p.cut()
		case orders%20 == 15:
			p.loseReplies(1)
		}
	}
	for i := range replicas {
		all := stock * (stock + 1) / 2
		equal(t, "a replica's takings", replicas[i].Load().must(t, order{Op: "await", N: all}), all)
	}
	t.Logf("%d orders, %d kills, %d restarts, %d lost replies", orders, kills, restarts, len(p.lost))
	if kills == 0 || restarts == 0 || len(p.lost) == 0 {
		t.Error("a kind of fault never struck")
	}
	checkHistory(t, newShop(engine(t, url)), slices.Concat(histories[:]...))
}

// checkHistory holds what customers were told against what is stored.
func checkHistory(t *testing.T, s *shop, history []porcupine.Operation) {
	var sales map[string]string
	must(t, s.db.View(t.Context(), func(tx *tarn.Tx) error { sales = maps.Collect(s.sales.All(tx)); return nil }))
	got := make(map[string]int)
	for key, id := range sales {
		got[id], _ = strconv.Atoi(key)
	}
	equal(t, "tickets sold", len(sales), stock)
	equal(t, "orders that got one", len(got), stock)

	var known []porcupine.Operation
	for _, op := range history {
		o := op.Input.(order)
		if op.Output == nil && got[o.ID] > 0 {
			op.Output = got[o.ID] // its replica died before it could say
		}
		if op.Output != nil {
			if known = append(known, op); o.Op != "look" {
				equal(t, "the stored ticket of "+o.ID, got[o.ID], op.Output.(int))
			}
		}
	}
	equal(t, "linearizable", porcupine.CheckOperationsTimeout(tickets, known, patience), porcupine.Ok)
}

func TestASecondProcessAdoptsEveryResult(t *testing.T) {
	n := slow.Sized(500, 10_000)
	sum := (n - 1) * n * (2*n - 1) / 6
	url := pgtest.URL(t)
	first, second := startReplica(t, url), startReplica(t, url)
	equal(t, "the first sum", first.must(t, order{Op: "squares", N: n}), sum)
	equal(t, "runs in the first", first.must(t, order{Op: "runs"}), n)
	first.must(t, order{Op: "write", N: 1})
	second.must(t, order{Op: "increment", N: 1}) // which brings it up to date
	equal(t, "the second sum", second.must(t, order{Op: "squares", N: n}), sum)
	equal(t, "runs in the second", second.must(t, order{Op: "runs"}), 0)
}
