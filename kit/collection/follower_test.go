package collection_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/storage"
)

func sumOfItems(o tarn.Owner, factor int) tarn.Ref[int] {
	return collection.SumBy(o, "sum", tarn.NewCollection[int](o.Engine(), "items"), func(_ string, v int) (string, int) { return "", factor * v }).At("")
}

func TestAFollowerIsBuiltAnewForOtherArgumentsOfItsPiece(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		factor := t.Cell(db, "factor", 2)
		p := tarn.Define(db, "scaled", func(p *tarn.Piece, factor int) tarn.Ref[int] { return sumOfItems(p, factor) })
		scaled := tarn.Compute(db, "parent", func(tx *tarn.Tx) (int, error) { return p.Spawn(tx, "x", factor.Get(tx)).Get(tx), nil })
		t.PutItem(db, "a", 1)
		tt.Expect(t, scaled, 2)
		tt.Set(t, factor, 10)
		tt.Expect(t, scaled, 10)
		t.PutItem(db, "a", 3)
		tt.Expect(t, scaled, 30)
	})
}

func TestAWriteThatMeetsDamageHasTheFollowerBuiltAnew(t *testing.T) {
	for name, damaged := range map[string]func(tarn.Address) bool{
		"head": func(a tarn.Address) bool { return strings.HasSuffix(a.ID, "/!") },
		"sum":  func(a tarn.Address) bool { return strings.HasSuffix(a.ID, "+/") },
		"list": func(a tarn.Address) bool { return a.Scope == record.ScopeFollowers },
		"row":  func(a tarn.Address) bool { return a.ID == "items/a" },
	} {
		for _, defined := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " ", defined), func(t *testing.T) {
				scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
					db := t.OpenDisk(disk)
					t.PutItem(db, "a", 1)
					t.PutItem(db, "b", 10)
					tt.Expect(t, sumOfItems(db, 1), 11)
					t.Must(db.Close())

					kv, err := disk.Open()
					t.Must(err)
					var writes []storage.Write
					t.Must(kv.Scan(nil, nil, func(key, _ []byte) bool {
						if e := record.Parse(key); e.Type == record.TypeDocument && damaged(e.Key.Address()) {
							writes = append(writes, storage.Write{Key: e.Key.Own(e.Type), Value: []byte("damaged")})
						}
						return true
					}))
					scenario.Equal(t, "the number of damaged records", len(writes), 1)
					t.Must(kv.Apply(writes))
					t.Must(kv.Close())

					if db = t.OpenDisk(disk); defined {
						sumOfItems(db, 1)
						collection.NewUnique(db, "by value", tarn.NewCollection[int](db, "items"), func(_ string, v int) collection.Key { return collection.Key{v} })
					}
					t.PutItem(db, "a", 2)
					t.Must(db.Close())
					tt.Expect(t, sumOfItems(t.OpenDisk(disk), 1), 12)
				})
			})
		}
	}
}

func TestLargeRowsAreNotLogged(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		const rows = 40
		texts := func(db *tarn.Engine) tarn.Collection[string] { return tarn.NewCollection[string](db, "texts") }
		count := func(db *tarn.Engine) tarn.Ref[int] {
			return collection.SumBy(db, "count", texts(db), func(string, string) (string, int) { return "", 1 }).At("")
		}
		db, text := t.OpenDisk(disk), strings.Repeat("x", 1<<20)
		for i := range rows + 1 {
			tt.Update(t, db, func(tx *tarn.Tx) { texts(db).Put(tx, fmt.Sprint(i), text) })
		}
		tt.Expect(t, count(db), rows+1)
		t.Must(db.Close())

		db = t.OpenDisk(disk)
		tt.Update(t, db, func(tx *tarn.Tx) {
			for i := range rows {
				texts(db).Delete(tx, fmt.Sprint(i))
			}
		})
		if t.Must(db.Close()); disk.Len() >= rows {
			t.Errorf("the store has %d records", disk.Len())
		}
		tt.Expect(t, count(t.OpenDisk(disk)), 1)
	})
}

func TestARowWhoseOwnKeyIsTooLongIsNotLeftOut(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		items, long := tarn.NewCollection[int](db, "items"), strings.Repeat("k", 1270)
		for key, v := range map[string]int{"a": 1, "b": 2, long: 3} {
			t.PutItem(db, key, v)
		}
		most := collection.ReduceBy(db, "most", items, func(_ string, v int) (string, int) { return fmt.Sprint(v % 2), v }, 0, func(a, b int) int { return max(a, b) })
		byValue := collection.NewUnique(db, "by value", items, func(_ string, v int) collection.Key { return collection.Key{v} })
		tt.Expect(t, most.At("0"), 2)
		tt.ExpectFailure(t, most.At("1"), tarn.ErrTooLarge)
		t.Must(t.Update(db, func(tx *tarn.Tx) { byValue.Lookup(tx, 2) }))
		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { byValue.Lookup(tx, 3) }), tarn.ErrTooLarge)
		tt.Update(t, db, func(tx *tarn.Tx) { items.Delete(tx, long) })
		tt.Expect(t, most.At("1"), 1)
	})
}

func TestAFollowerNeverLeavesOutARowThatANodeWrites(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		t.PutItem(db, "a", 1)
		early, side := sumOfItems(db, 1), tarn.NewCell[int](db, "items/b")
		tt.Expect(t, early, 1)
		t.Compute(db, "writer", func(tx *tarn.Tx) int { side.Set(tx, 10); return 0 }, tarn.Writes(side), tarn.Eager())
		if _, err := early.Load(t.Context()); err == nil || !strings.Contains(err.Error(), "define what derives items before") {
			t.Errorf("a follower that was defined first gives %v", err)
		}
		tt.Expect(t, sumOfItems(db.Space("later"), 1), 11)
	})
}
