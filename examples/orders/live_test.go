package main

import (
	"context"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tarn-go/tarn/internal/testing/browsertest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// A page is the live page in a browser.
type page struct {
	t   *testing.T
	tab context.Context
}

func visit(t *testing.T, p process) page {
	tab := browsertest.Tab(t)
	tarntest.Must(t, chromedp.Do(tab, chromedp.Navigate("http://"+p.addr)))
	return page{t, tab}
}

// shows waits for the status, the totals and the cells of the table.
func (p page) shows(want string) {
	p.t.Helper()
	browsertest.Await(p.t, p.tab, `Array.from(document.querySelectorAll("#status, dd, td"), e => e.textContent).join(" ")`, want)
}

func TestThePageFollowsChangesAndRecoversAfterARestart(t *testing.T) {
	store := filepath.Join(t.TempDir(), "db")
	p := launch(t, "127.0.0.1:0", store)
	page := visit(t, p)
	page.shows("live 0 0 0.00")
	p.expect("PUT /products/tea", tenTeas, "200")
	p.expect("PUT /products/<b>thé", `{"price": 5, "supply": 1}`, "200")
	p.expect("POST /orders", fourTeas, "201")
	page.shows("live 1 0 12.00 <b>thé 0.05 0 1 tea 3.00 4 6")
	browsertest.Screenshot(t, page.tab, "live")

	p.stop()
	page.shows("reconnecting 1 0 12.00 <b>thé 0.05 0 1 tea 3.00 4 6")
	browsertest.Screenshot(t, page.tab, "reconnecting")
	elsewhere := launch(t, "127.0.0.1:0", store)
	elsewhere.expect("POST /orders/1/ship", "", "200")
	elsewhere.stop()

	p = launch(t, p.addr, store)
	page.shows("live 1 1 12.00 <b>thé 0.05 0 1 tea 3.00 4 6")
	p.expect("POST /orders", fourTeas, "201")
	page.shows("live 2 1 24.00 <b>thé 0.05 0 1 tea 3.00 8 2")
}

func TestThePageOfOneReplicaFollowsTheOther(t *testing.T) {
	a, b, _ := replicas(t)
	page := visit(t, a)
	page.shows("live 0 0 0.00")
	b.expect("PUT /products/tea", tenTeas, "200")
	b.expect("POST /orders", fourTeas, "201")
	page.shows("live 1 0 12.00 tea 3.00 4 6")
	b.expect("POST /orders/1/cancel", "", "200")
	page.shows("live 0 0 0.00 tea 3.00 0 10")
}
