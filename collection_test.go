package tarn_test

import (
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// firstKeys returns at most so many keys of a loop.
func firstKeys(members iter.Seq2[string, int], limit int) (keys []string) {
	for key := range members {
		if keys = append(keys, key); len(keys) == limit {
			break
		}
	}
	return keys
}

func TestBackwardGivesTheKeysOfRangeReversed(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		r, model := rand.New(rand.NewPCG(1, 2)), make(map[string]bool)
		draw := func() (key string) {
			for range r.IntN(7) {
				key += []string{"\x00", "\x01", "\xff", "/", "0", "a", "a", strings.Repeat("long", 30)}[r.IntN(8)]
			}
			return key
		}
		change := func(tx *tarn.Tx, c tarn.Collection[int], keys []string) {
			for i, key := range keys {
				if model[key] = true; i%4 > 0 {
					c.Put(tx, key, i)
				} else {
					c.Delete(tx, key)
					delete(model, key)
				}
			}
		}
		for round, size := range []int{600, 0, 30, 200} {
			if t.New != nil && round > 0 {
				db = t.Open()
			}
			c, keys := tarn.NewCollection[int](db, "c"), make([]string, size)
			same := tarn.Derive(db, fmt.Sprint("same", round), c, func(_ *tarn.Tx, _ string, v int) (int, bool, error) { return v, true, nil })
			for i := range keys {
				keys[i] = draw()
			}
			tt.Update(t, db, func(tx *tarn.Tx) {
				tarn.NewCell[int](db, "c0").Set(tx, 1) // its neighbours on either side
				tarn.NewCell[int](db, "c").Set(tx, 1)
				change(tx, c, keys)
			})
			for i := range 12 {
				from, to, limit := draw(), draw(), 1+r.IntN(300)
				if i == 0 {
					from, to, limit = "", "", 1000
				}
				want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(key string) bool { return key < from || to != "" && key >= to })
				slices.Reverse(want)
				tt.Update(t, db, func(tx *tarn.Tx) {
					got := firstKeys([]tarn.Collection[int]{c, c, same}[i%3].Backward(tx, from, to), limit)
					if want := want[:min(limit, len(want))]; !slices.Equal(got, want) {
						t.Errorf("round %d: [%q, %q) gives\n%q, want\n%q", round, from, to, got, want)
					}
				})
			}
		}
	})
}

func TestBackwardIsAnInputFromWhereItStopped(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for i, step := range []struct {
			put, want string
			runs      []string
		}{
			{"bdfh", "hf", []string{"latest"}},
			{"ae", "hf", nil},
			{"g", "hg", []string{"latest"}},
			{"f", "hg", nil},
			{"z", "zh", []string{"latest"}},
			{"ag", "zh", nil},
		} {
			db := t.Open()
			c := tarn.NewCollection[int](db, "items")
			latest := tarn.Compute(db, "latest", func(tx *tarn.Tx) (string, error) {
				t.Ran.Add("latest")
				return strings.Join(firstKeys(c.Backward(tx, "", ""), 2), ""), nil
			})
			for _, key := range step.put {
				t.PutItem(db, string(key), i)
			}
			tt.Expect(t, latest, step.want)
			t.PutItem(db, "a", -1) // which finds it in memory
			tt.Expect(t, latest, step.want)
			t.ExpectRuns(step.runs...)
		}
	})
}

func TestTheLastPageCostsLittleMoreInALargerStore(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, _ *memkv.Disk) {
		scans := func(size int) int {
			disk := memkv.NewDisk()
			db := t.OpenDisk(disk)
			tt.Update(t, db, func(tx *tarn.Tx) {
				for i := range size {
					tarn.NewCollection[int](db, "c").Put(tx, fmt.Sprintf("%06d", i), i)
				}
			})
			t.Must(db.Close())
			db = t.OpenDisk(disk)
			before := disk.Counts()
			tt.Update(t, db, func(tx *tarn.Tx) {
				keys := firstKeys(tarn.NewCollection[int](db, "c").Backward(tx, "", ""), 50)
				scenario.Equal(t, "the last key", keys[49], fmt.Sprintf("%06d", size-50))
			})
			if read := disk.Counts().Scanned - before.Scanned; read > 1500 {
				t.Errorf("50 of %d members took %d entries", size, read)
			}
			return disk.Counts().Scans - before.Scans
		}
		if small, large := scans(400), scans(40_000); large > 2*small {
			t.Errorf("a page takes %d scans among 400 members, and %d among 40,000", small, large)
		}
	})
}
