package settle_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/kit/task"
	"github.com/tarn-go/tarn/storage"
)

// A rationedKV fails once it has been read too often, which ends a livelock.
type rationedKV struct {
	storage.KV
	left *int
}

func (r rationedKV) Get(key []byte) ([]byte, bool, error) {
	if *r.left--; *r.left < 0 {
		return nil, false, fmt.Errorf("too many reads: %w", scenario.ErrBoom)
	}
	return r.KV.Get(key)
}

func openRationed(t *scenario.Trial, disk *memkv.Disk, reads int, opts ...tarn.Option) *tarn.Engine {
	t.Helper()
	kv, err := disk.Open()
	t.Must(err)
	db, err := tarn.OpenKV(rationedKV{kv, &reads}, opts...)
	t.Must(err)
	t.Cleanup(func() { t.Must(db.Close()) })
	return db
}

func TestAStoredReaderOfPendingWorkWaitsAndDoesNotSpin(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		for _, indexLast := range []bool{false, false, true} {
			db := openRationed(t, disk, 10_000)
			copies := tarn.NewCollection[int](db, "copies")
			var groups collection.Groups[int]
			index := func() {
				groups = collection.GroupBy(db, "groups", copies, func(*tarn.Tx, string, int) (string, error) { return "all", nil })
			}
			if indexLast {
				t.PutItem(db, "a", 1)
			} else {
				index()
			}
			rate := task.Async(db, "rate", func(*tarn.Tx) (int, error) { return 3, nil },
				func(_ context.Context, v int) (int, error) { time.Sleep(time.Second); return v, nil })
			t.Compute(db, "copier", func(tx *tarn.Tx) int {
				for key, v := range tarn.NewCollection[int](db, "items").All(tx) {
					copies.Put(tx, key, v*rate.Get(tx))
				}
				return 0
			}, tarn.Maintains(copies))
			if indexLast {
				index()
				tt.Expect(t, groups.At(collection.JoinKey("all", "a")), 3)
				tt.Expect(t, copies.At("a"), 3)
			}
			t.Must(db.Close())
		}
	})
}

// regrouped counts the even items, after grouping them twice by a total that a child works out.
func regrouped(db *tarn.Engine) tarn.Computed[int] {
	group := func(id string, in tarn.Collection[int]) tarn.Collection[int] {
		tarn.Compute(db, id+" total", func(tx *tarn.Tx) (tarn.Ref[int], error) {
			next := collection.Map(tx, "next", in, func(_ *tarn.Tx, _ string, v int) (int, error) { return v + 1, nil })
			return collection.Reduce(tx, "sum", next, 0, func(a, b int) int { return a + b }).Ref, nil
		})
		total := tarn.NewCell[int](db, id+" total")
		return collection.GroupBy(db, id, in, func(tx *tarn.Tx, _ string, v int) (string, error) {
			return fmt.Sprint((v + total.Get(tx)) % 3), nil
		}).Collection
	}
	grouped := group("first", tarn.NewCollection[int](db, "items"))
	even := collection.Filter(db, "even", grouped, func(_ *tarn.Tx, _ string, v int) (bool, error) { return v%2 == 0, nil })
	return collection.Count(db, "top", group("second", even))
}

func TestABudgetThatIsTooSmallCostsOnlyTime(t *testing.T) {
	for _, c := range []struct{ budget, items int }{{1, 6}, {8 << 10, 6}, {256 << 10, 200}} {
		t.Run(fmt.Sprint(c.budget), func(t *testing.T) {
			scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
				for range 2 {
					db := openRationed(t, disk, 500_000, tarn.WithMemoryBudget(int64(c.budget)),
						tarn.WithErrorHandler(func(err error) { t.Error(err) }))
					top := regrouped(db)
					tt.Update(t, db, func(tx *tarn.Tx) {
						for i := range c.items {
							tarn.NewCollection[int](db, "items").Put(tx, fmt.Sprintf("%03d", i), i)
						}
					})
					tt.Expect(t, top, c.items/2)
					t.Must(db.Close())
				}
			})
		})
	}
}

func TestEndlessWorkHeedsItsContextAndClose(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		endless := t.Cell(db, "endless", 0)
		t.Compute(db, "grind", func(tx *tarn.Tx) int {
			if endless.Get(tx) == 1 {
				time.Sleep(time.Second)
				tx.Again()
			}
			return 0
		}, tarn.Eager())
		ctx, cancel := context.WithTimeout(t.Context(), 4500*time.Millisecond)
		defer cancel()
		start := time.Now()
		if err := endless.Store(ctx, 1); !t.Shared { // which may not have heard from its server by then
			t.Must(err)
		}
		scenario.Equal(t, "the wait", time.Since(start), 5*time.Second)
		scenario.Advance(1200 * time.Millisecond)
		t.Must(db.Close())
		scenario.Equal(t, "the wait", time.Since(start), 7*time.Second)
	})
}
