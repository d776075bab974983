package main

import (
	_ "embed"
	"io"
	"net/http"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/mirror"
)

//go:embed live.html
var livePage string

// A shelf is one row of the live page.
type shelf struct {
	Name string `json:"name"`
	stocked
}

// mountLive adds a page that follows the shop. The shelves are computed only
// while somebody has it open.
func (s *shop) mountLive(mux *http.ServeMux) {
	shelves := tarn.Compute(s.db, "shelves", func(tx *tarn.Tx) ([]shelf, error) {
		rows := []shelf{}
		for name, p := range s.products.All(tx) {
			rows = append(rows, shelf{name, stocked{p, s.stock.At(name).Get(tx)}})
		}
		return rows, nil
	})
	server := mirror.NewServer(s.db, "orders")
	mirror.Share(server, "totals", s.totals.Ref)
	mirror.Share(server, "shelves", shelves.Ref)

	mux.Handle("GET /mirror", server.Handler(func(*http.Request) (mirror.Grant, error) {
		return mirror.Grant{Read: mirror.Keys{"totals", "shelves"}}, nil
	}))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = io.WriteString(w, livePage)
	})
}
