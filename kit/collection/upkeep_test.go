package collection_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	"github.com/tarn-go/tarn/internal/testing/slow"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

func manyIssues(from, to int) map[string]issue {
	issues := make(map[string]issue)
	for i := from; i < to; i++ {
		issues[fmt.Sprintf("%05d", i)] = issue{fmt.Sprint("o", i%2), i}
	}
	return issues
}

func TestAfterARestartAChangeAndAPageCostTheSameAtAnySize(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, _ *memkv.Disk) {
		cost := func(size int) (reads, combines int) {
			disk := memkv.NewDisk()
			start := func() (tracker, tarn.Ref[int]) {
				k := newTracker(t, t.OpenDisk(disk))
				return k, collection.ReduceBy(k.db, "best", k.issues, func(_ string, i issue) (string, int) { return i.Owner, i.Rank },
					0, func(a, b int) int { combines++; return max(a, b) }).At("o0")
			}
			k, best := start()
			putIssues(t, k.db, manyIssues(0, size))
			tt.Expect(t, best, size-2)
			t.Must(k.db.Close())

			before := disk.Counts()
			k, best = start()
			combines = 0
			k.put("00010", "o0", size)
			tt.Expect(t, best, size)
			tt.Update(t, k.db, func(tx *tarn.Tx) {
				p := k.index.Page(tx, collection.Query{Prefix: collection.Key{"o0"}, Limit: 50})
				scenario.Equal(t, "the page", fmt.Sprint(p.Keys[0], len(p.Rows), k.index.Count(tx, "o0")), fmt.Sprint("00010", 50, size/2))
			})
			scenario.Equal(t, "the calls", *k.calls, 2)
			after := disk.Counts()
			return after.Gets + after.Scanned - before.Gets - before.Scanned, combines
		}
		fewReads, fewCombines := cost(400)
		if reads, combines := cost(12_000); reads > 2*fewReads || combines > 4*fewCombines {
			t.Errorf("%d reads and %d combines have become %d and %d", fewReads, fewCombines, reads, combines)
		}
	})
}

func TestWhatAFollowerLeavesBehindIsBounded(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		life := func(fn func(*tarn.Engine)) int {
			db := t.OpenDisk(disk)
			fn(db)
			t.Must(db.Close())
			return disk.Len()
		}
		churn := func(db *tarn.Engine, from, to int) {
			putIssues(t, db, manyIssues(from, to))
			tt.Update(t, db, func(tx *tarn.Tx) {
				for key := range manyIssues(from, to) {
					tarn.NewCollection[issue](db, "issues").Delete(tx, key)
				}
			})
		}
		bare := life(func(db *tarn.Engine) { putIssues(t, db, manyIssues(0, 100)) })
		indexed := life(func(db *tarn.Engine) { newTracker(t, db) })
		for what, fn := range map[string]func(*tarn.Engine){
			"churn":       func(db *tarn.Engine) { newTracker(t, db); churn(db, 100, 2000) },
			"new version": func(db *tarn.Engine) { newTracker(t, db, tarn.Version("2")) },
		} {
			if got := life(fn); got > indexed+3 {
				t.Errorf("%d records have become %d by %s", indexed, got, what)
			}
		}
		if got := life(func(db *tarn.Engine) { churn(db, 100, 9000); churn(db, 9000, 30_000) }); got > indexed+10_010 {
			t.Errorf("the log has grown to %d records", got-indexed)
		}
		if got := life(func(db *tarn.Engine) { t.Must(db.Collect(t.Context())) }); got > bare+3 {
			t.Errorf("Collect leaves %d records, and the rows are %d", got, bare)
		}
	})
}

// A build takes several slices, and a writer that lacks the index comes between them.
func TestABuildThatIsCutShortGoesOn(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		const size = 20_000
		db := t.OpenDisk(disk, tarn.WithMemoryBudget(1))
		putIssues(t, db, manyIssues(0, size))
		crashed, calls := disk, 0
		define := func(db *tarn.Engine) tarn.Ref[int] {
			return collection.SumBy(db, "ranks", tarn.NewCollection[issue](db, "issues"), func(key string, i issue) (string, int) {
				if calls++; key == "10000" && crashed == disk {
					scenario.Evict(db) // which stores what has been committed
					crashed = disk.Clone()
				}
				return "", i.Rank
			}).At("")
		}
		tt.Expect(t, define(db), size*(size-1)/2)

		db = t.OpenDisk(crashed)
		putIssues(t, db, map[string]issue{"00001": {"", 2}, "19999": {"", size + 1}})
		calls = 0
		tt.Expect(t, define(db), size*(size-1)/2+3)
		scenario.Equal(t, "the calls", calls, size-8192+2)
	})
}

func TestAFollowerSeesThatAPieceIsDeleted(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		p := tarn.Define(db, "list", func(p *tarn.Piece, _ int) tarn.Collection[int] { return tarn.NewCollection[int](p, "items") })
		items, err := p.Start(t.Context(), "x", 0)
		t.Must(err)
		total := collection.SumBy(db, "total", items, func(_ string, v int) (string, int) { return "", v }).At("")
		tt.Update(t, db, func(tx *tarn.Tx) { items.Put(tx, "a", 1); items.Put(tx, "b", 2) })
		tt.Expect(t, total, 3)
		t.Must(p.Delete(t.Context(), "x"))
		tt.Expect(t, total, 0)
	})
}

func TestATransactionWithTooManyEntriesForABatchGoesInSlices(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db, rows := t.OpenDisk(disk), slow.Sized(40, 300)
		sizes := tarn.NewCollection[int](db, "sizes")
		index := collection.NewIndex(db, "words", sizes, func(_ string, size int) (keys []collection.Key) {
			for i := range size {
				keys = append(keys, collection.Key{i})
			}
			return keys
		})
		before := disk.Counts().Applies
		tt.Update(t, db, func(tx *tarn.Tx) {
			for i := range rows {
				sizes.Put(tx, fmt.Sprint(i, strings.Repeat("k", 1000)), 1000)
			}
		})
		tt.Update(t, db, func(tx *tarn.Tx) {
			scenario.Equal(t, "the counts", [2]int{index.Count(tx), index.Count(tx, 7)}, [2]int{1000 * rows, rows})
		})
		if batches := disk.Counts().Applies - before; batches < 2 {
			t.Errorf("it took %d batches", batches)
		}
		tt.Update(t, db, func(tx *tarn.Tx) { sizes.Put(tx, "huge", 50_001) })
		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { index.Count(tx) }), tarn.ErrTooLarge)
	})
}
