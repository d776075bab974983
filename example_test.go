package tarn_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"

	"github.com/tarn-go/tarn"
)

func orExit[T any](v T, err error) T {
	exitOn(err)
	return v
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A result outlives the process that computed it.
func Example() {
	dir := orExit(os.MkdirTemp("", "shop"))
	defer func() { exitOn(os.RemoveAll(dir)) }()

	ctx := context.Background()
	for _, today := range []int{5, 5, 6} {
		db := orExit(tarn.Open(filepath.Join(dir, "shop.db")))
		price := tarn.NewCell[int](db, "price")
		dozen := tarn.Compute(db, "dozen", func(tx *tarn.Tx) (int, error) {
			fmt.Println("computing")
			return 12 * price.Get(tx), nil
		}, tarn.Version("1"))

		exitOn(price.Store(ctx, today))
		fmt.Println(orExit(dozen.Load(ctx)))
		exitOn(db.Close())
	}
	// Output:
	// computing
	// 60
	// 60
	// computing
	// 72
}

func ExampleEffect() {
	db, ctx := orExit(tarn.OpenMemory()), context.Background()
	defer func() { exitOn(db.Close()) }()

	stock := tarn.NewCell[int](db, "stock")
	low := tarn.Compute(db, "low", func(tx *tarn.Tx) (bool, error) { return stock.Get(tx) < 10, nil })
	tarn.Effect(db, "report", func(tx *tarn.Tx) error {
		fmt.Println("low:", low.Get(tx))
		return nil
	})
	for _, n := range []int{50, 40, 5, 4} {
		exitOn(stock.Store(ctx, n))
	}
	// Output:
	// low: true
	// low: false
	// low: true
}

func ExampleNewFamily() {
	db := orExit(tarn.OpenMemory())
	defer func() { exitOn(db.Close()) }()

	runs := 0
	var fib tarn.Family[int]
	fib = tarn.NewFamily(db, "fib", func(tx *tarn.Tx, key string) (int, error) {
		runs++
		n, err := strconv.Atoi(key)
		if n < 2 {
			return n, err
		}
		return fib.At(strconv.Itoa(n-1)).Get(tx) + fib.At(strconv.Itoa(n-2)).Get(tx), nil
	})
	fmt.Println(orExit(fib.At("40").Load(context.Background())), "in", runs, "runs")
	// Output: 102334155 in 41 runs
}

func ExampleDefine() {
	db, ctx := orExit(tarn.OpenMemory()), context.Background()
	defer func() { exitOn(db.Close()) }()

	accounts := tarn.Define(db, "account", func(p *tarn.Piece, limit int) tarn.Stream[int, int] {
		spent := tarn.NewCell[int](p, "spent")
		left := tarn.Compute(p, "left", func(tx *tarn.Tx) (int, error) { return limit - spent.Get(tx), nil })
		return tarn.Handle(p, "pay", func(tx *tarn.Tx, amount int) (int, error) {
			if amount > left.Get(tx) {
				return 0, errors.New("over the limit")
			}
			spent.Set(tx, spent.Get(tx)+amount)
			return spent.Get(tx), nil
		})
	})
	pay := orExit(accounts.Start(ctx, "a1", 100))
	fmt.Println(pay.Call(ctx, 60, tarn.Key("invoice 1")))
	fmt.Println(pay.Call(ctx, 60, tarn.Key("invoice 1")))
	fmt.Println(pay.Call(ctx, 60, tarn.Key("invoice 2")))
	// Output:
	// 60 <nil>
	// 60 <nil>
	// 0 node account/a1@pay: over the limit
}
