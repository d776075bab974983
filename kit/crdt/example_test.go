package crdt_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/crdt"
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
	var replicas []*crdt.Replica
	var counters []crdt.Counter
	for _, sold := range []int64{3, 4} {
		db := must(tarn.OpenMemory())
		defer db.Close() //nolint:errcheck // it stores nothing
		r := must(crdt.Open(ctx, db, "stall"))
		counter := crdt.NewCounter(r, "sold")
		must(0, db.Update(ctx, func(tx *tarn.Tx) error {
			counter.Add(tx, sold)
			return nil
		}))
		replicas, counters = append(replicas, r), append(counters, counter)
	}

	all := mirror.Grant{Read: mirror.Keys{"*"}, Write: mirror.Keys{"*"}}
	frame := must(replicas[1].State(ctx, all))
	for range 2 {
		news := must(replicas[0].Merge(ctx, all, frame))
		fmt.Println("news:", news, "sold:", must(counters[0].Load(ctx)))
	}
	// Output:
	// news: 1 sold: 7
	// news: 0 sold: 7
}
