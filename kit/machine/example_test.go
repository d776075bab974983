package machine_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/machine"
)

func Example() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = db.Close() }()

	coins := tarn.NewCell[int](db, "coins")
	turnstile := machine.New(db, "turnstile", "locked",
		func(state, event string) (string, bool) {
			if state == "locked" {
				return "open", event == "coin"
			}
			return "locked", event == "push"
		},
		machine.OnEnter("open", func(tx *tarn.Tx, _ machine.Transition[string, string]) error {
			coins.Set(tx, coins.Get(tx)+1)
			return nil
		}))

	fmt.Println(turnstile.Send(ctx, "push"))
	fmt.Println(turnstile.Send(ctx, "coin"))
	fmt.Println(turnstile.Is("open").Load(ctx))
	fmt.Println(coins.Load(ctx))
	// Output:
	// false <nil>
	// true <nil>
	// true <nil>
	// 1 <nil>
}
