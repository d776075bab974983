package task_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/task"
)

// chain doubles the sum of the doubles of a collection.
func chain(o tarn.Owner, in tarn.Collection[int]) tarn.Computed[int] {
	work := double(new(tt.Log))
	doubles := task.Map(task.NewPool(o, 2), "doubles", in, perKey(work))
	return task.Async(o, "sum", func(tx *tarn.Tx) (sum int, _ error) {
		for _, n := range doubles.All(tx) {
			sum += n
		}
		return sum, nil
	}, work)
}

func TestRandomEditsWaitsEvictionsAndRestartsGiveNoStaleResult(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			tt.On(t, func(t *testing.T, s *tt.Store) { wander(t, s, rand.New(rand.NewPCG(seed, 0)), seed%2 == 0) }, tt.Fake)
		})
	}
}

func wander(t *testing.T, s *tt.Store, random *rand.Rand, nested bool) {
	var (
		db     *tarn.Engine
		in     tarn.Collection[int]
		result tarn.Computed[int]
		model  [6]int
	)
	open := func() {
		db = s.Open()
		if in = tarn.NewCollection[int](db, "in"); nested {
			result = tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) { return chain(tx, in).Get(tx), nil })
		} else {
			result = chain(db, in)
		}
	}
	open()
	stop := func() {}
	defer func() { stop() }()
	for range 150 {
		switch random.IntN(10) {
		case 0, 1, 2:
			i := random.IntN(len(model))
			model[i] = random.IntN(4)
			tt.Update(t, db, func(tx *tarn.Tx) {
				if in.Delete(tx, strconv.Itoa(i)); model[i] > 0 {
					in.Put(tx, strconv.Itoa(i), model[i])
				}
			})
		case 3:
			stop()
			stop = watch(t, result.Ref, new(tt.Log))
		case 4:
			stop()
		case 5:
			pending(t, db, result.Ref)
		case 6:
			pass(time.Duration(random.IntN(4)) * time.Second / 2)
		case 7:
			core.Of(db).Inline(core.Of(db).Evict)
		case 8:
			open()
		case 9:
			want := 0
			for _, n := range model {
				want += 4 * n
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			got, err := result.Load(ctx)
			if cancel(); got != want || err != nil {
				t.Fatalf("got %d, %v; want %d", got, err, want)
			}
		}
	}
}
