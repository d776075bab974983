package main

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/collection"
)

// A product's supply is all that the shop has ever had of it.
type product struct {
	Price  int64 `json:"price"` // in cents
	Supply int64 `json:"supply"`
}

// A request asks for an order.
type request struct {
	Product  string `json:"product"`
	Quantity int64  `json:"quantity"`
}

type state string

const (
	placed    state = "placed"
	shipped   state = "shipped"
	cancelled state = "cancelled"
)

type order struct {
	ID string `json:"id,omitempty"`
	request
	Price int64 `json:"price"` // of one, when it was placed
	State state `json:"state,omitempty"`
}

// An outcome is a handler's answer. A refusal is an answer too, and not an error:
// it is stored whole, and a repeated request gets it again.
type outcome struct {
	Order   order  `json:"order"`
	Refusal string `json:"refusal,omitempty"`
}

// totals sum up the orders that are not cancelled.
type totals struct {
	Orders  int64            `json:"orders"`
	Shipped int64            `json:"shipped"`
	Revenue int64            `json:"revenue"`
	Units   map[string]int64 `json:"units"` // by product
}

func (t totals) plus(u totals) totals {
	for name, n := range u.Units {
		t.Units[name] += n
	}
	return totals{t.Orders + u.Orders, t.Shipped + u.Shipped, t.Revenue + u.Revenue, t.Units}
}

// An orderPiece is what the piece of one order offers.
type orderPiece struct {
	order  tarn.Computed[order]
	share  tarn.Computed[totals]
	finish tarn.Stream[state, outcome]
}

// buildOrder runs whenever an order is needed in memory, so the shop may have more
// orders than fit there.
func buildOrder(p *tarn.Piece, asPlaced order) (o orderPiece) {
	final := tarn.NewCell[state](p, "final")
	o.order = tarn.Compute(p, "order", func(tx *tarn.Tx) (order, error) {
		now := asPlaced
		now.State = cmp.Or(final.Get(tx), placed)
		return now, nil
	})
	o.share = tarn.Compute(p, "share", func(tx *tarn.Tx) (totals, error) {
		now, t := o.order.Get(tx), totals{Units: map[string]int64{}}
		if now.State != cancelled {
			t.Orders, t.Revenue, t.Units[now.Product] = 1, now.Price*now.Quantity, now.Quantity
		}
		if now.State == shipped {
			t.Shipped = 1
		}
		return t, nil
	})
	o.finish = tarn.Handle(p, "finish", func(tx *tarn.Tx, to state) (outcome, error) {
		now := o.order.Get(tx)
		if now.State != placed && now.State != to {
			return outcome{now, fmt.Sprintf("order %s is already %s", now.ID, now.State)}, nil
		}
		final.Set(tx, to)
		now.State = to
		return outcome{Order: now}, nil
	})
	return o
}

type shop struct {
	db       *tarn.Engine
	products tarn.Collection[product]
	orders   tarn.Pattern[order, orderPiece]
	totals   tarn.Computed[totals]
	stock    tarn.Family[int64] // by product
	place    tarn.Stream[request, outcome]
}

func newShop(db *tarn.Engine) *shop {
	s := &shop{db: db, products: tarn.NewCollection[product](db, "products")}
	s.orders = tarn.Define(db, "order", buildOrder)

	// Each member is a link to the share of an order. One order more, or one that
	// changes, costs O(log n) of them.
	shares := tarn.NewCollection[totals](db, "shares")
	s.totals = collection.Reduce(db, "totals", shares, totals{Units: map[string]int64{}}, totals.plus)
	s.stock = tarn.NewFamily(db, "stock", func(tx *tarn.Tx, name string) (int64, error) {
		return s.products.At(name).Get(tx).Supply - tarn.Field[int64](s.totals, "units", name).Get(tx), nil
	})

	// Events are handled one by one, and each sees the stock that the last one left.
	last := tarn.NewCell[int](db, "last order")
	s.place = tarn.Handle(db, "place", func(tx *tarn.Tx, r request) (outcome, error) {
		p, known := s.products.At(r.Product).Lookup(tx)
		if !known {
			return outcome{order{request: r}, fmt.Sprintf("there is no product %q", r.Product)}, nil
		}
		if left := s.stock.At(r.Product).Get(tx); left < r.Quantity {
			return outcome{order{request: r}, fmt.Sprintf("only %d of %q in stock", left, r.Product)}, nil
		}
		n := last.Get(tx) + 1
		last.Set(tx, n)
		o := order{strconv.Itoa(n), r, p.Price, placed}
		tarn.NewCell[totals](db, "shares/"+o.ID).Link(tx, s.orders.Spawn(tx, o.ID, o).share)
		return outcome{Order: o}, nil
	})
	return s
}
