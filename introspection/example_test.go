package introspection_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/introspection"
)

func ExampleInspector_Why() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	if err != nil {
		log.Fatal(err)
	}
	price := tarn.NewCell[int](db, "price")
	total := tarn.Compute(db, "total", func(tx *tarn.Tx) (int, error) { return 3 * price.Get(tx), nil })
	if _, err := total.Load(ctx); err != nil {
		log.Fatal(err)
	}
	if err := price.Store(ctx, 5); err != nil {
		log.Fatal(err)
	}

	why, err := introspection.New(db).Why(ctx, "total")
	if err != nil {
		log.Fatal(err)
	}
	for _, step := range why.Chain {
		fmt.Printf("%s: %s\n", step.ID, step.Reason)
	}
	if err := db.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// price: changed, and is now 5
	// total: it read price, which has changed since
}
