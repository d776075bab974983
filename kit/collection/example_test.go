package collection_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/collection"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	type line struct{ Price, Quantity int }
	lines := tarn.NewCollection[line](db, "lines")
	costs := collection.Map(db, "costs", lines, func(_ *tarn.Tx, key string, l line) (int, error) {
		fmt.Println("pricing", key)
		return l.Price * l.Quantity, nil
	})
	total := collection.Reduce(db, "total", costs, 0, func(a, b int) int { return a + b })

	check(db.Update(ctx, func(tx *tarn.Tx) error {
		lines.Put(tx, "jam", line{5, 1})
		lines.Put(tx, "tea", line{3, 2})
		return nil
	}))
	fmt.Println(total.Load(ctx))

	check(db.Update(ctx, func(tx *tarn.Tx) error {
		lines.Put(tx, "tea", line{3, 4})
		return nil
	}))
	fmt.Println(total.Load(ctx))
	// Output:
	// pricing jam
	// pricing tea
	// 11 <nil>
	// pricing tea
	// 17 <nil>
}

// A function that reads other data makes a join.
func ExampleFilter() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	stock := tarn.NewCollection[int](db, "stock")
	minimum := tarn.NewCell[int](db, "minimum")
	low := collection.Filter(db, "low", stock, func(tx *tarn.Tx, _ string, n int) (bool, error) {
		return n < minimum.Get(tx), nil
	})
	toOrder := collection.Count(db, "to order", low)

	check(db.Update(ctx, func(tx *tarn.Tx) error {
		stock.Put(tx, "jam", 2)
		stock.Put(tx, "tea", 8)
		minimum.Set(tx, 5)
		return nil
	}))
	fmt.Println(toOrder.Load(ctx))
	check(minimum.Store(ctx, 10))
	fmt.Println(toOrder.Load(ctx))
	// Output:
	// 1 <nil>
	// 2 <nil>
}

// FlatMap and GroupBy together make an inverted index.
func ExampleGroupBy() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	notes := tarn.NewCollection[string](db, "notes")
	words := collection.FlatMap(db, "words", notes, func(_ *tarn.Tx, _, text string) ([]string, error) {
		return strings.Fields(text), nil
	})
	byWord := collection.GroupBy(db, "by word", words, func(_ *tarn.Tx, _, word string) (string, error) {
		return strings.ToLower(word), nil
	})

	check(db.Update(ctx, func(tx *tarn.Tx) error {
		notes.Put(tx, "monday", "buy tea")
		notes.Put(tx, "tuesday", "buy jam")
		notes.Put(tx, "wednesday", "Tea with Ann")
		return nil
	}))
	check(db.View(ctx, func(tx *tarn.Tx) error {
		for key, word := range byWord.Group(tx, "tea") {
			note, _ := collection.SplitKey(key)
			fmt.Println(note, word)
		}
		return nil
	}))
	// Output:
	// monday tea
	// wednesday Tea
}
