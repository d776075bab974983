package main

import (
	"context"
	"fmt"
	"net/http"
	"unicode/utf8"

	"github.com/tarn-go/tarn"
)

// These keep the sums far from overflow.
const (
	maxPrice = 100_000_000
	maxUnits = 1_000_000
	maxName  = 100
)

// routes returns the shop's API. Its event streams end with ctx.
func (s *shop) routes(ctx context.Context) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("PUT /products/{name}", endpoint(s.putProduct))
	mux.Handle("GET /products/{name}", endpoint(s.getProduct))
	mux.Handle("POST /orders", endpoint(s.placeOrder))
	mux.Handle("GET /orders/{id}", endpoint(s.getOrder))
	mux.Handle("POST /orders/{id}/ship", s.finishOrder(shipped))
	mux.Handle("POST /orders/{id}/cancel", s.finishOrder(cancelled))
	mux.Handle("GET /totals", endpoint(s.getTotals))
	mux.HandleFunc("GET /events", func(w http.ResponseWriter, r *http.Request) { s.streamTotals(ctx, w, r) })
	return mux
}

func (s *shop) putProduct(r *http.Request) (reply, error) {
	name := r.PathValue("name")
	p, err := decode[product](r)
	switch {
	case err != nil:
		return reply{}, err
	case len(name) > maxName || !utf8.ValidString(name):
		return reply{}, refuse(http.StatusBadRequest, "a name is at most %d bytes of UTF-8", maxName)
	case p.Price < 0 || p.Price > maxPrice || p.Supply < 0 || p.Supply > maxUnits:
		return reply{}, refuse(http.StatusBadRequest, "price must be from 0 to %d, and supply from 0 to %d", maxPrice, maxUnits)
	}
	if err := s.db.Update(r.Context(), func(tx *tarn.Tx) error {
		if sold := s.totals.Get(tx).Units[name]; p.Supply < sold {
			return refuse(http.StatusConflict, "%d of %q are already ordered", sold, name)
		}
		s.products.Put(tx, name, p)
		return nil
	}); err != nil {
		return reply{}, err
	}
	return s.getProduct(r)
}

// current answers with what read returns. It is an Update, which unlike a View
// never lags behind another replica.
func current[T any](s *shop, r *http.Request, read func(*tarn.Tx) (T, error)) (reply, error) {
	var body T
	err := s.db.Update(r.Context(), func(tx *tarn.Tx) (err error) {
		body, err = read(tx)
		return err
	})
	return reply{http.StatusOK, body}, err
}

type stocked struct {
	product
	Stock int64 `json:"stock"`
}

func (s *shop) getProduct(r *http.Request) (reply, error) {
	return current(s, r, func(tx *tarn.Tx) (stocked, error) {
		name := r.PathValue("name")
		p, known := s.products.At(name).Lookup(tx)
		if !known {
			return stocked{}, refuse(http.StatusNotFound, "there is no product %q", name)
		}
		return stocked{p, s.stock.At(name).Get(tx)}, nil
	})
}

func (s *shop) placeOrder(r *http.Request) (reply, error) {
	req, err := decode[request](r)
	switch {
	case err != nil:
		return reply{}, err
	case req.Product == "" || len(req.Product) > maxName:
		return reply{}, refuse(http.StatusBadRequest, "product must be a name of 1 to %d bytes", maxName)
	case req.Quantity < 1 || req.Quantity > maxUnits:
		return reply{}, refuse(http.StatusBadRequest, "quantity must be from 1 to %d", maxUnits)
	}
	out, err := s.place.Call(r.Context(), req, tarn.Key(r.Header.Get("Idempotency-Key")))
	if err == nil && out.Order.request != req {
		return reply{}, refuse(http.StatusUnprocessableEntity, "that Idempotency-Key was used for another request")
	}
	return out.reply(http.StatusCreated, err)
}

func (s *shop) getOrder(r *http.Request) (reply, error) {
	piece, err := s.orders.Open(r.Context(), r.PathValue("id"))
	if err != nil {
		return reply{}, err
	}
	return current(s, r, piece.order.Try)
}

// finishOrder needs no key: finishing an order the same way twice changes nothing.
func (s *shop) finishOrder(to state) endpoint {
	return func(r *http.Request) (reply, error) {
		piece, err := s.orders.Open(r.Context(), r.PathValue("id"))
		if err != nil {
			return reply{}, err
		}
		out, err := piece.finish.Call(r.Context(), to)
		return out.reply(http.StatusOK, err)
	}
}

func (o outcome) reply(status int, err error) (reply, error) {
	if o.Refusal != "" {
		err = refuse(http.StatusConflict, "%s", o.Refusal)
	}
	return reply{status, o.Order}, err
}

func (s *shop) getTotals(r *http.Request) (reply, error) {
	return current(s, r, s.totals.Try)
}

// streamTotals sends the totals now and after each change, as server-sent events.
// A slow client skips to the latest, and holds up nobody.
func (s *shop) streamTotals(serving context.Context, w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(serving, cancel)()
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	for t, err := range s.totals.Watch(ctx) {
		if err != nil {
			fmt.Fprintf(w, "event: failure\ndata: %s\n\n", marshal(problem{Text: err.Error()}))
		} else {
			fmt.Fprintf(w, "data: %s\n\n", marshal(t))
		}
		if http.NewResponseController(w).Flush() != nil {
			return
		}
	}
}
