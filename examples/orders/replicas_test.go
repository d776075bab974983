package main

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/pgtest"
)

func replicas(t *testing.T) (a, b process, store string) {
	store = pgtest.URL(t)
	return launch(t, "127.0.0.1:0", store), launch(t, "127.0.0.1:0", store), store
}

func TestEachReplicaShowsAtOnceWhatTheOtherDid(t *testing.T) {
	a, b, store := replicas(t)
	b.expect("GET /products/tea", "", "404")
	a.expect("PUT /products/tea", `{"price": 300, "supply": 100}`, "200")
	b.expect("GET /products/tea", "", `200 {"price":300,"supply":100,"stock":100}`)
	for id := 1; id <= 10; id++ {
		order := fmt.Sprint("/orders/", id)
		b.expect("GET "+order, "", "404")
		a.expect("POST /orders", fourTeas, "201 "+teas(id, placed))
		b.expect("GET "+order, "", "200 "+teas(id, placed))
		b.expect("POST "+order+"/ship", "", "200 "+teas(id, shipped))
		a.expect("GET "+order, "", "200 "+teas(id, shipped))
		a.expect("GET /totals", "", fmt.Sprintf(`200 {"orders":%d,"shipped":%[1]d,`, id))
		a, b = b, a
	}

	a.stop()
	b.expect("POST /orders", fourTeas, "201 "+teas(11, placed), "Idempotency-Key: k")
	b.stop()
	c := launch(t, "127.0.0.1:0", store)
	c.expect("POST /orders", fourTeas, "201 "+teas(11, placed), "Idempotency-Key: k")
	c.expect("GET /products/tea", "", `200 {"price":300,"supply":100,"stock":56}`)
}

func TestTwoReplicasNeverOversellNorFinishAnOrderBothWays(t *testing.T) {
	a, b, _ := replicas(t)
	rush(t, a.client, b.client)

	var wg sync.WaitGroup
	var ship, cancel [25]string
	for i := range ship {
		wg.Go(func() { ship[i] = a.do(fmt.Sprintf("POST /orders/%d/ship", i+1), "") })
		wg.Go(func() { cancel[i] = b.do(fmt.Sprintf("POST /orders/%d/cancel", i+1), "") })
	}
	wg.Wait()
	kept := 0
	for i := range ship {
		switch ship[i][:3] + " " + cancel[i][:3] {
		case "200 409":
			kept++
		case "409 200":
		default:
			t.Errorf("order %d: shipping gave %s, and cancelling %s", i+1, ship[i], cancel[i])
		}
	}
	for _, p := range []process{a, b} {
		p.expect("GET /totals", "", fmt.Sprintf(`200 {"orders":%d,"shipped":%[1]d,"revenue":%d,`, kept, 1200*kept))
	}
}

func TestAnotherKindOfURLIsNotTakenForAFile(t *testing.T) {
	err := run(t.Context(), "127.0.0.1:0", "mysql://"+filepath.Join(t.TempDir(), "db"), io.Discard)
	if err == nil || !strings.Contains(err.Error(), "must start with postgres://") {
		t.Errorf("error is %v", err)
	}
}
