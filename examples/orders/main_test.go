package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn/internal/testing/pgtest"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(pgtest.Main{M: m}) }

// A client calls the shop's API.
type client struct {
	*testing.T
	http.Handler
}

// open restarts the shop.
func open(t *testing.T, s *tarntest.Store) client {
	return client{t, localOnly(newShop(s.Open()).routes(t.Context()))}
}

// A process is the program, running in this one.
type process struct {
	client
	addr string
	stop func()
}

// launch runs the program, which is to print nothing but its address.
func launch(t *testing.T, addr, store string) process {
	ctx, cancel := context.WithCancel(t.Context())
	r, w := io.Pipe()
	go func() { w.CloseWithError(run(ctx, addr, store, w)) }()
	stop := sync.OnceFunc(func() {
		cancel()
		if text, err := io.ReadAll(r); len(text) > 0 || err != nil {
			t.Errorf("ended with %q, %v", text, err)
		}
	})
	t.Cleanup(stop)
	_, err := fmt.Fscanf(r, "listening on http://%s\n", &addr)
	tarntest.Must(t, err)
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr})
	relay.Transport = web.Transport
	return process{client{t, relay}, addr, stop}
}

var web = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// do makes a request such as "GET /totals", and returns the status and the body.
func (c client) do(call, body string, headers ...string) string {
	method, path, _ := strings.Cut(call, " ")
	r := httptest.NewRequestWithContext(c.Context(), method, "http://localhost:8080"+path, strings.NewReader(body))
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	w := httptest.NewRecorder()
	c.ServeHTTP(w, r)
	return fmt.Sprint(w.Code, " ", strings.TrimSpace(w.Body.String()))
}

// expect checks how the answer begins.
func (c client) expect(call, body, want string, headers ...string) {
	c.Helper()
	if got := c.do(call, body, headers...); !strings.HasPrefix(got, want) {
		c.Errorf("%.60s %.60s\ngot  %s\nwant %s", call, body, got, want)
	}
}

const (
	tenTeas  = `{"price": 300, "supply": 10}`
	fourTeas = `{"product": "tea", "quantity": 4}`
	noTotals = `{"orders":0,"shipped":0,"revenue":0,"units":{}}`
)

func teas(id int, s state) string {
	return fmt.Sprintf(`{"id":"%d","product":"tea","quantity":4,"price":300,"state":%q}`, id, s)
}

func TestOrdersTakeStockAndOutlastARestart(t *testing.T) {
	tarntest.Durable(t, func(t *testing.T, s *tarntest.Store) {
		c := open(t, s)
		c.expect("GET /totals", "", "200 "+noTotals)
		c.expect("PUT /products/tea", tenTeas, `200 {"price":300,"supply":10,"stock":10}`)
		c.expect("POST /orders", fourTeas, "201 "+teas(1, placed))
		c.expect("POST /orders", fourTeas, "201 "+teas(2, placed))

		c = open(t, s)
		c.expect("POST /orders", fourTeas, `409 {"error":"only 2 of \"tea\" in stock"}`)
		c.expect("PUT /products/tea", `{"price": 1, "supply": 7}`, `409 {"error":"8 of \"tea\" are already ordered"}`)
		c.expect("POST /orders/1/cancel", "", "200 "+teas(1, cancelled))
		c.expect("POST /orders/1/cancel", "", "200 "+teas(1, cancelled))
		c.expect("POST /orders/1/ship", "", `409 {"error":"order 1 is already cancelled"}`)
		c.expect("POST /orders/2/ship", "", "200 "+teas(2, shipped))

		c = open(t, s)
		c.expect("POST /orders", fourTeas, "201 "+teas(3, placed))
		c.expect("PUT /products/tea", `{"price": 999, "supply": 20}`, `200 {"price":999,"supply":20,"stock":12}`)
		c.expect("GET /orders/2", "", "200 "+teas(2, shipped))
		c.expect("GET /totals", "", `200 {"orders":2,"shipped":1,"revenue":2400,"units":{"tea":8}}`)
	})
}

func TestARepeatedKeyGetsTheFirstAnswer(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		c := open(t, s)
		c.expect("POST /orders", fourTeas, `409 {"error":"there is no product`, "Idempotency-Key: early")
		c.expect("PUT /products/tea", tenTeas, "200")
		for range 2 {
			c.expect("POST /orders", fourTeas, "201 "+teas(1, placed), "Idempotency-Key: a")
			c.expect("POST /orders", fourTeas, "201 "+teas(1, placed), "Idempotency-Key: a")
			c.expect("POST /orders", `{"product": "tea", "quantity": 1}`, "422", "Idempotency-Key: a")
			c.expect("POST /orders", fourTeas, `409 {"error":"there is no product`, "Idempotency-Key: early")
			c.expect("GET /products/tea", "", `200 {"price":300,"supply":10,"stock":6}`)
			c = open(t, s)
		}
	}, tarntest.Fake)
}

// rush sends 40 orders at once for a stock that covers 25. Each is sent twice.
func rush(t *testing.T, first, second client) {
	first.expect("PUT /products/tea", `{"price": 300, "supply": 101}`, "200")
	var wg sync.WaitGroup
	var answers [40][2]string
	for i := range answers {
		for j, c := range []client{first, second} {
			wg.Go(func() { answers[i][j] = c.do("POST /orders", fourTeas, fmt.Sprint("Idempotency-Key: ", i)) })
		}
	}
	wg.Wait()
	var got tarntest.Log
	for _, a := range answers {
		if got.Add(a[0]); a[0] != a[1] {
			t.Errorf("one key got two answers: %q", a)
		}
	}
	want := slices.Repeat([]string{`409 {"error":"only 1 of \"tea\" in stock"}`}, 15)
	for id := range 25 {
		want = append(want, "201 "+teas(id+1, placed))
	}
	got.ExpectInAnyOrder(t, want...)
	for _, c := range []client{first, second} {
		c.expect("GET /totals", "", `200 {"orders":25,"shipped":0,"revenue":30000,"units":{"tea":100}}`)
	}
}

func TestConcurrentOrdersNeverOversell(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		c := open(t, s)
		rush(t, c, c)
	}, tarntest.Memory, tarntest.Fake)
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		c, long := open(t, s), strings.Repeat("x", 2000)
		c.expect("PUT /products/tea", tenTeas, "200")
		for _, body := range []string{
			"", "null", "[]", "{", "{}", fourTeas + "{}", strings.Repeat(" ", 5000) + fourTeas,
			`{"product": "tea"}`, `{"product": "tea", "quantity": -1}`, `{"product": "tea", "quantity": 1.5}`,
			`{"product": "tea", "quantity": 9223372036854775807}`, `{"product": "tea", "quantity": 1, "price": 0}`,
			`{"product": "` + long + `", "quantity": 1}`,
		} {
			c.expect("POST /orders", body, `400 {"error":`)
		}
		for _, body := range []string{"null", `{"price": -1}`, `{"supply": -1}`, `{"price": 1e3}`, `{"stock": 1}`} {
			c.expect("PUT /products/tea", body, `400 {"error":`)
		}
		for call, want := range map[string]string{
			"PUT /products/%ff": "400", "PUT /products/" + long: "400", "GET /products/" + long: "400", "GET /orders/" + long: "404",
			"GET /products/jam": "404", "GET /orders/1": "404", "POST /orders/1/ship": "404", "DELETE /orders/1": "405",
		} {
			c.expect(call, tenTeas, want)
		}
		c.expect("GET /totals", "", "200 "+noTotals)
		c.expect("GET /products/tea", "", `200 {"price":300,"supply":10,"stock":10}`)
	}, tarntest.Memory)
}

func TestOnlyThisMachineIsServed(t *testing.T) {
	for _, addr := range []string{":0", "0.0.0.0:0", "[::]:0"} {
		err := run(t.Context(), addr, filepath.Join(t.TempDir(), "db"), io.Discard)
		if err == nil || !strings.Contains(err.Error(), "not a loopback address") {
			t.Errorf("%s: error is %v", addr, err)
		}
	}
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		c := open(t, s)
		c.expect("GET /totals", "", "200", "Host: [::1]:8080")
		c.expect("GET /totals", "", "403", "Host: shop.example:8080")
		c.expect("PUT /products/tea", tenTeas, "403", "Origin: http://shop.example")
	}, tarntest.Memory)
}

func TestTheProgramStreamsTotalsUntilItIsStopped(t *testing.T) {
	p := launch(t, "127.0.0.1:0", filepath.Join(t.TempDir(), "db"))
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+p.addr+"/events", nil)
	tarntest.Must(t, err)
	events, err := web.Do(req)
	tarntest.Must(t, err)
	defer func() { _ = events.Body.Close() }()
	expectEvent := func(data string) {
		t.Helper()
		want := "data: " + data + "\n\n"
		got := make([]byte, len(want))
		if _, err := io.ReadFull(events.Body, got); string(got) != want {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	}
	expectEvent(noTotals)
	p.expect("PUT /products/tea", tenTeas, "200")
	p.expect("POST /orders", fourTeas, "201")
	expectEvent(`{"orders":1,"shipped":0,"revenue":1200,"units":{"tea":4}}`)
	p.expect("POST /orders/1/cancel", "", "200")
	expectEvent(noTotals)
	p.expect("GET /debug/tarn/summary", "", "200")

	p.stop()
	if rest, err := io.ReadAll(events.Body); len(rest) > 0 || err != nil {
		t.Errorf("the stream ended with %q, %v", rest, err)
	}
}
