package lifecycle_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

func reports(db *tarn.Engine) tarn.Pattern[int, collection.Groups[int]] {
	return tarn.Define(db, "report", func(p *tarn.Piece, limit int) collection.Groups[int] {
		return collection.GroupBy(p, "sizes", tarn.NewCollection[int](db, "items"), func(_ *tarn.Tx, _ string, v int) (string, error) {
			return map[bool]string{true: "small", false: "large"}[v < limit], nil
		})
	})
}

func TestAFunctionReadsWhatAPieceThatItSpawnsMaintains(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		t.PutItem(db, "a", 1)
		t.PutItem(db, "b", 9)
		p := reports(db)
		names := func(tx *tarn.Tx, id string, limit int) []string {
			return slices.Collect(p.Spawn(tx, id, limit).Names(tx))
		}
		parent := tarn.Compute(db, "parent", func(tx *tarn.Tx) ([]string, error) { return names(tx, "child", 5), nil })
		tt.Expect(t, parent, []string{"large", "small"})

		var got []string
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error {
			names(tx, "u", 0)
			return scenario.ErrBoom
		}), scenario.ErrBoom)
		t.Must(t.Update(db, func(tx *tarn.Tx) { got = names(tx, "u", 10) }))
		t.Must(db.Sync(t.Context()))
		t.Must(t.Update(db, func(tx *tarn.Tx) { got = append(got, names(tx, "u", 10)...) }))
		if !slices.Equal(got, []string{"small", "small"}) {
			t.Errorf("the groups are %q", got)
		}
		tt.Expect(t, parent, []string{"large", "small"})
		t.ExpectReported()
	})
}

func TestACrashLeavesNothingOfAPieceThatWasBeingSpawned(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		define := func(db *tarn.Engine) tarn.Pattern[string, tarn.Collection[int]] {
			return tarn.Define(db, "tagger", func(p *tarn.Piece, tag string) tarn.Collection[int] {
				tags := tarn.NewCollection[int](p, "tags")
				t.Compute(p, "writer", func(tx *tarn.Tx) int { tags.Put(tx, tag, 1); return 0 }, tarn.Materializes(tags))
				return tags
			})
		}
		db, crashed := t.OpenDisk(disk), disk
		p := define(db)
		t.Must(t.Update(db, func(tx *tarn.Tx) {
			p.Spawn(tx, "x", "old").At("old").Get(tx)
			scenario.Evict(db) // which stores what has been committed
			crashed = disk.Clone()
		}))
		t.Must(db.Close())

		for store, want := range map[*memkv.Disk]int{crashed: 0, disk: 1} {
			db := t.OpenDisk(store)
			tags, err := define(db).Start(t.Context(), "x", "new")
			t.Must(errors.Join(err, db.Verify(t.Context())))
			tt.Expect(t, tags.At("old"), want)
		}
	})
}

func TestOnRemoveIsCalledForAMemberThatIsOnlyInTheStore(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		var removed tt.Log
		define := func(db *tarn.Engine) (items, double tarn.Collection[int], plain tarn.Family[int]) {
			hook := tarn.OnRemove(func(a tarn.Address) { removed.Add(a.ID) })
			items = tarn.NewCollection[int](db, "items")
			double = collection.Map(db, "double", items, func(_ *tarn.Tx, _ string, v int) (int, error) { return 2 * v, nil }, hook)
			return items, double, tarn.NewFamily(db, "plain", func(*tarn.Tx, string) (int, error) { return 1, nil }, hook)
		}
		db := t.Open()
		_, double, plain := define(db)
		t.PutItem(db, "read", 1)
		t.PutItem(db, "unread", 1)
		tt.Expect(t, double.At("read"), 2)
		tt.Expect(t, plain.At("k"), 1)

		db = t.Open()
		items, _, plain := define(db)
		tt.Update(t, db, func(tx *tarn.Tx) { items.Delete(tx, "read"); items.Delete(tx, "unread") })
		for range 2 {
			plain.Discard("", "")
		}
		removed.Expect(t, "double/read", "plain/k")
	})
}
