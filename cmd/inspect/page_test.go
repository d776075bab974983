package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/browsertest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// A visit is a test's turn in the browser.
type visit struct {
	t   *testing.T
	tab context.Context
}

func (v visit) do(steps ...chromedp.Action[chromedp.Void]) {
	v.t.Helper()
	tarntest.Must(v.t, chromedp.Do(v.tab, steps...))
}

// click finds an element and clicks it in one go, since the page may replace it at
// any moment.
func (v visit) click(selector string) {
	v.t.Helper()
	const click = `new MouseEvent("click", {bubbles: true, cancelable: true})`
	browsertest.Await(v.t, v.tab, fmt.Sprintf(`typeof document.querySelector(%q)?.dispatchEvent(%s)`, selector, click), "boolean")
}

// sees waits until the elements that a selector finds hold these texts.
func (v visit) sees(selector string, texts ...string) {
	v.t.Helper()
	browsertest.Await(v.t, v.tab, fmt.Sprintf(`Array.from(document.querySelectorAll(%q), e => e.textContent).join("|")`, selector), strings.Join(texts, "|"))
}

func vertex(id string) string { return fmt.Sprintf(`#graph .node[data-id=%q]`, id) }

func TestThePage(t *testing.T) {
	tab := browsertest.Tab(t)
	tarntest.Must(t, chromedp.Do(tab, chromedp.EmulateViewport(1360, 860)))

	t.Run("follows a running application", func(t *testing.T) {
		s, live := liveShop(t)
		v := visit{t, tab}
		v.do(chromedp.Navigate(serving(t, live)))
		v.sees("#mode, #statuses button", "live", "7 clean", "2 failed")
		v.click(vertex("total"))
		v.sees("#panel h2, #value", "total", "11")

		tarntest.Set(t, s.price, 8)
		v.sees("#why a, #why .badge", "price", "source", "subtotal", "stale", "total", "suspect")
		v.sees(vertex("subtotal")+" text", "subtotal", "stale")
		browsertest.Await(t, tab, `document.querySelector('`+vertex("subtotal")+` path').getAttribute("fill")`, palettes["stale"].fill)
		browsertest.Await(t, tab, `String(document.querySelectorAll("#graph .edge.near").length)`, "2")
		browsertest.Screenshot(t, tab, "why")

		v.click(`#statuses [data-is="failed"]`)
		v.sees("#found a", "ratio", "report")
		v.click("#show-events")
		v.sees("#events td:nth-child(3)", "refund", "refund", "outbox.mail")
		browsertest.Await(t, tab, `performance.getEntriesByType("resource").filter(r => !r.name.startsWith(location.origin)).join()`, "")
	})

	t.Run("shows hostile text as text", func(t *testing.T) {
		const spelled = `<img src=x onerror=alert(1)>"];x\N&lt;\u001b[31m\u202e` + "\n"
		v := visit{t, tab}
		v.do(chromedp.Navigate(serving(t, hostileShop(t))))
		v.sees(vertex("total")+" title", "total")
		v.do(chromedp.SendKeys(chromedp.CSS("#search"), "<IMG"))
		v.sees("#found a", hostileSource, hostileNode)
		v.click("#found li:last-child a")
		v.sees("#panel h2, #error", hostileNode, "node "+hostileNode+": "+spelled)
		v.sees("#graph .selected :is(title, text)", hostileNode, elide(hostileNode), "failed")
		v.click("#panel ul a")
		v.sees("#value", `"<img src=x onerror=alert(1)>\"];x\\N&lt;\u001b[31m\u202e\n"`)
		v.click("#show-events")
		v.click("#events .filters button:nth-child(4)")
		v.sees("#events td:first-child", "failed", "failed")
		browsertest.Await(t, tab, `Array.from(document.querySelectorAll("#events td:nth-child(5)"), e => e.textContent).sort().join()`, spelled+",more than the price")
		browsertest.Await(t, tab, `String(document.querySelectorAll("img").length)`, "0")
	})

	t.Run("lets a click overtake a search that is being typed", func(t *testing.T) {
		_, live := liveShop(t)
		v := visit{t, tab}
		v.do(chromedp.Navigate(serving(t, live)))
		v.sees(vertex("total")+" title", "total")
		// Timers of one delay fire in order, so the last sees what the search did.
		browsertest.Await(t, tab, `(search.focus(), search.value = "price", search.dispatchEvent(new Event("input")),
			document.querySelector('`+vertex("total")+`').dispatchEvent(new MouseEvent("click")),
			typeof setTimeout(() => { window.reached = location.hash }, 150))`, "number")
		browsertest.Await(t, tab, `String(window.reached)`, "#node=total")
	})

	t.Run("opens a big closed store on an overview", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "store")
		db, err := tarn.Open(path)
		tarntest.Must(t, err)
		rate := tarn.NewCell[uint64](db.Space("eu"), "rate")
		tarntest.Set(t, rate, 1<<64-1)
		copies := tarn.NewFamily(db.Space("eu"), "copies", func(tx *tarn.Tx, _ string) (uint64, error) { return rate.Get(tx), nil })
		for i := range 100 {
			tarntest.Expect(t, copies.At(fmt.Sprint(100+i)), 1<<64-1)
		}
		tarntest.Must(t, db.Close())

		v := visit{t, tab}
		v.do(chromedp.Navigate(serving(t, path, "--token", "sesame") + "?token=sesame"))
		v.sees("#mode, #space, #graph text", "closed store", "Space eu", "copies/*", "100 clean", "rate")
		v.click(vertex("eu:copies/*"))
		v.sees(vertex("eu:copies/*")+" text", "copies/*", "92 clean")
		v.click(vertex("eu:copies/103"))
		v.sees("#value", "18446744073709551615")
		v.click("#panel > button")
		v.sees("#graph text", "copies/103", "rate")
	})
}
