package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
)

// hostile is text that would act if it were taken for HTML, DOT, Mermaid or a
// terminal's command.
const hostile = `<img src=x onerror=alert(1)>"];x\N&lt;` + "\x1b[31m\u202e\n"

type item struct {
	Price int `json:"price"`
}

// A shop is the application that the tests inspect.
type shop struct {
	db  *tarn.Engine
	ran tarntest.Log

	price, qty, divisor, salary tarn.Cell[int]
	results                     []tarn.Ref[int]

	items  tarn.Collection[item]
	orders tarn.Pattern[int, tarn.Computed[int]]
	refund tarn.Stream[int, int]
}

func (s *shop) compute(o tarn.Owner, id string, fn func(*tarn.Tx) int) tarn.Computed[int] {
	return tarn.Compute(o, id, func(tx *tarn.Tx) (int, error) {
		s.ran.Add(tx.Node().Address())
		return fn(tx), nil
	})
}

func newShop(db *tarn.Engine) *shop {
	cell := func(id string) tarn.Cell[int] { return tarn.NewCell[int](db, id) }
	s := &shop{
		db: db, price: cell("price"), qty: cell("qty"), divisor: cell("divisor"), salary: cell("salary"),
		items: tarn.NewCollection[item](db, "items"),
	}
	result := func(id string, fn func(*tarn.Tx) int) tarn.Ref[int] {
		s.results = append(s.results, s.compute(db, id, fn).Ref)
		return s.results[len(s.results)-1]
	}
	subtotal := result("subtotal", func(tx *tarn.Tx) int { return s.price.Get(tx) * s.qty.Get(tx) })
	result("total", func(tx *tarn.Tx) int { return subtotal.Get(tx) + 1 })
	charged := result("charged", func(tx *tarn.Tx) int { return min(s.price.Get(tx), 1) })
	result("banner", charged.Get)
	result("bonus", func(tx *tarn.Tx) int { return s.salary.Get(tx) / 10 })
	result("worth", func(tx *tarn.Tx) (sum int) {
		for _, it := range s.items.All(tx) {
			sum += it.Price
		}
		return sum
	})
	ratio := tarn.Compute(db, "ratio", func(tx *tarn.Tx) (int, error) {
		if s.divisor.Get(tx) == 0 {
			return 0, errors.New("the divisor is 0")
		}
		return 12 / s.divisor.Get(tx), nil
	})
	s.results = append(s.results, tarn.Compute(db, "report", func(tx *tarn.Tx) (int, error) { return ratio.Get(tx), nil }).Ref)

	s.orders = tarn.Define(db, "order", func(p *tarn.Piece, amount int) tarn.Computed[int] {
		paid := tarn.NewCell[int](p, "paid")
		return s.compute(p, "due", func(tx *tarn.Tx) int { return amount - paid.Get(tx) })
	})
	s.refund = tarn.Handle(db, "refund", func(tx *tarn.Tx, amount int) (int, error) {
		if amount > s.price.Get(tx) {
			return 0, errors.New("more than the price")
		}
		s.ran.Add("refund ", amount)
		return amount, nil
	})
	return s
}

// stock gives a new shop its data, and returns the id of an event that failed.
func (s *shop) stock(ctx context.Context) (failed tarn.EventID, _ error) {
	err := s.db.Update(ctx, func(tx *tarn.Tx) error {
		s.price.Set(tx, 5)
		s.qty.Set(tx, 2)
		s.divisor.Set(tx, 0)
		s.items.Put(tx, "pear", item{4})
		s.items.Put(tx, "apple", item{3})
		tarn.NewCell[item](s.db, "favourite").Link(tx, s.items.At("pear"))
		s.orders.Spawn(tx, "1", 10)
		s.orders.Spawn(tx, "2", 20)
		outbox.New[string, string](s.db, "mail").Notify(tx, "hello")
		s.refund.Emit(tx, 1)
		return nil
	})
	err = errors.Join(err, s.db.Update(ctx, func(tx *tarn.Tx) error {
		s.salary.Set(tx, 98760)
		tx.Label(s.salary, "hr")
		return nil
	}))
	failed, sendErr := s.refund.Send(ctx, 7)
	return failed, errors.Join(err, sendErr)
}

// work handles the events and reads every result. It returns what ran, leaving
// out the failed nodes, which run after every restart.
func (s *shop) work(ctx context.Context) (ran string, err error) {
	err = s.db.Idle(ctx)
	results := s.results
	for _, id := range []string{"1", "2"} {
		due, openErr := s.orders.Open(ctx, id)
		if openErr != nil {
			return "", openErr
		}
		results = append(results, due.Ref)
	}
	for _, r := range results {
		if _, loadErr := r.Load(ctx); loadErr != nil && r.Address().ID != "report" {
			err = errors.Join(err, loadErr)
		}
	}
	return fmt.Sprintf("ran: %s.", strings.Join(s.ran.Take(), ", ")), errors.Join(err, s.db.Sync(ctx))
}

// addHostile puts hostile text in an id, a value, an error and an event.
func (s *shop) addHostile(ctx context.Context) error {
	source := tarn.NewCell[string](s.db, "bad "+hostile)
	failing := tarn.Compute(s.db, "worse "+hostile, func(tx *tarn.Tx) (int, error) { return 0, errors.New(source.Get(tx)) })
	stream := tarn.Handle(s.db, "worst "+hostile, func(_ *tarn.Tx, text string) (int, error) { return 0, errors.New(text) })
	if err := source.Store(ctx, hostile); err != nil {
		return err
	}
	_, loadErr := failing.Load(ctx)
	if _, callErr := stream.Call(ctx, hostile); loadErr == nil || callErr == nil {
		return errors.New("the hostile nodes did not fail")
	}
	return s.db.Sync(ctx)
}
