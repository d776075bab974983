package task_test

import (
	"context"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/task"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleAsync() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	city := tarn.NewCell[string](db, "city")
	forecast := task.Async(db, "forecast",
		func(tx *tarn.Tx) (string, error) { return strings.ToLower(city.Get(tx)), nil },
		task.Timeout(time.Minute, func(_ context.Context, city string) (string, error) {
			fmt.Println("fetching", city)
			return "rain in " + city, nil
		}))

	for _, name := range []string{"Bergen", "BERGEN"} {
		check(city.Store(ctx, name))
		fmt.Println(forecast.Load(ctx))
	}
	// Output:
	// fetching bergen
	// rain in bergen <nil>
	// rain in bergen <nil>
}

func ExampleMap() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	files := tarn.NewCollection[string](db, "files")
	words := task.Map(task.NewPool(db, 4), "words", files, func(_ context.Context, _, text string) (int, error) {
		return len(strings.Fields(text)), nil
	})
	total := tarn.Compute(db, "total", func(tx *tarn.Tx) (sum int, _ error) {
		for _, n := range words.All(tx) {
			sum += n
		}
		return sum, nil
	})

	check(db.Update(ctx, func(tx *tarn.Tx) error {
		files.Put(tx, "a.txt", "one two")
		files.Put(tx, "b.txt", "three")
		return nil
	}))
	fmt.Println(total.Load(ctx))
	// Output: 3 <nil>
}

func ExampleRace() {
	hung := func(ctx context.Context, _ string) (string, error) {
		<-ctx.Done()
		return "", ctx.Err()
	}
	mirror := func(_ context.Context, name string) (string, error) { return name + " from the mirror", nil }
	fmt.Println(task.Race(hung, mirror)(context.Background(), "index"))
	// Output: index from the mirror <nil>
}
