package stream_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/stream"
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

	valid := func(_ *tarn.Tx, degrees int) bool { return degrees > -273 }
	mean := func(_ *tarn.Tx, w []int) (int, error) { return (w[0] + w[1]) / 2, nil }
	means := tarn.NewCell[[]int](db, "means")
	readings := stream.Listen(db, "readings",
		stream.Filter(valid,
			stream.WindowCount(db, "pairs", 2,
				stream.Map(mean,
					stream.Reduce(means, nil, func(all []int, m int) []int { return append(all, m) })))))

	for _, degrees := range []int{10, -999, 20, 30, 50, 7} {
		_, err := readings.Send(ctx, degrees)
		check(err)
	}
	check(db.Idle(ctx))
	fmt.Println(means.Load(ctx))
	// Output: [15 40] <nil>
}

func ExampleValve() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	latest := tarn.NewCell[string](db, "latest")
	valve := stream.NewValve(db, "valve", 100, stream.Into(latest))
	news := stream.Listen(db, "news", valve.Push)

	check(db.Update(ctx, func(tx *tarn.Tx) error { valve.Pause(tx); return nil }))
	_, err = news.Call(ctx, "extra")
	check(err)
	kept, err := latest.Load(ctx)
	fmt.Printf("%q %v\n", kept, err)

	check(db.Update(ctx, func(tx *tarn.Tx) error { valve.Resume(tx); return nil }))
	check(db.Idle(ctx))
	fmt.Println(latest.Load(ctx))
	// Output:
	// "" <nil>
	// extra <nil>
}

func ExampleStratify() {
	ctx := context.Background()
	db, err := tarn.OpenMemory()
	check(err)
	defer func() { check(db.Close()) }()

	count := func(n, _ int) int { return n + 1 }
	reviewed, approved := tarn.NewCell[int](db, "reviewed"), tarn.NewCell[int](db, "approved")
	rules := tarn.NewCell[[]stream.Rule[int]](db, "rules")
	claims := stream.Listen(db, "claims", stream.Stratify(rules.Ref,
		func(limit, amount int) bool { return amount > limit },
		map[string]stream.Sink[int]{"review": stream.Reduce(reviewed, 0, count)},
		stream.Reduce(approved, 0, count)))

	for _, limit := range []int{100, 500, 1000} {
		check(rules.Store(ctx, []stream.Rule[int]{{When: limit, To: "review"}}))
		_, err := claims.Call(ctx, 250)
		check(err)
	}
	fmt.Println(reviewed.Load(ctx))
	fmt.Println(approved.Load(ctx))
	// Output:
	// 1 <nil>
	// 2 <nil>
}
