package mirror_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/mirror"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func Example() {
	ctx := context.Background()
	source, copied := must(tarn.OpenMemory()), must(tarn.OpenMemory())
	defer source.Close() //nolint:errcheck // it stores nothing
	defer copied.Close() //nolint:errcheck // likewise

	qty := tarn.NewCell[int](source, "qty")
	total := tarn.Compute(source, "total", func(tx *tarn.Tx) (int, error) { return 5 * qty.Get(tx), nil })
	server := mirror.NewServer(source, "shop")
	mirror.ShareCell(server, "qty", qty)
	mirror.Share(server, "total", total.Ref)
	web := httptest.NewServer(server.Handler(func(*http.Request) (mirror.Grant, error) {
		return mirror.Grant{Read: mirror.Keys{"total"}, Write: mirror.Keys{"qty"}}, nil
	}))
	defer web.Close()

	client := mirror.Connect(copied, "shop", mirror.WebSocket(web.URL, nil, nil))
	must(0, mirror.Store(ctx, client, "qty", 3))
	fmt.Println(must(mirror.Follow[int](client, "total").Load(ctx)))
	// Output: 15
}
