package outbox_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/outbox"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleOutbox_Serve() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	sent := make(chan string)
	mail := outbox.New[string, struct{}](db, "mail")
	mail.Serve(4, func(_ context.Context, r outbox.Request[string]) error {
		sent <- r.Value
		return nil
	})
	check(db.Resume(ctx))

	check(db.Update(ctx, func(tx *tarn.Tx) error {
		tarn.NewCell[bool](db, "users/ada").Set(tx, true)
		mail.Notify(tx, "Welcome, Ada")
		return nil
	}))
	fmt.Println(<-sent)
	// Output: Welcome, Ada
}

// A test plays the host, and so needs no I/O.
func ExampleOutbox_Take() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	charges := outbox.New[int, string](db, "charges")
	status := tarn.NewCell[string](db, "status")
	charged := tarn.Handle(db, "charged", func(tx *tarn.Tx, a outbox.Answer[int, string]) (struct{}, error) {
		status.Set(tx, fmt.Sprintf("paid %d, receipt %s", a.Request, a.Value))
		return struct{}{}, nil
	})
	checkout := tarn.Handle(db, "checkout", func(tx *tarn.Tx, cents int) (outbox.ID, error) {
		return charges.Ask(tx, cents, charged), nil
	})

	_, err = checkout.Call(ctx, 250)
	check(err)
	r, err := charges.Take(ctx)
	check(err)
	check(charges.Resolve(ctx, r.ID, "A-17"))
	check(db.Idle(ctx))
	fmt.Println(status.Load(ctx))
	// Output: paid 250, receipt A-17 <nil>
}
