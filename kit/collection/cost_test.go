package collection_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
)

// The most that a restart may ask of the store, to read the result and to change it.
const (
	maxRestartReads = 100
	maxReads        = 1000
)

func itemKey(i int) string { return fmt.Sprintf("item-%07d", i) }

// A ledger is a program on a stored collection, which counts what it does.
type ledger struct {
	db             *tarn.Engine
	items          tarn.Collection[int]
	result         tarn.Computed[int]
	runs, combines int
}

// summed defines the sum of the doubled items, and grouped that of one group.
func summed(l *ledger) {
	kept := collection.Filter(l.db, "kept", l.items, func(_ *tarn.Tx, _ string, v int) (bool, error) { l.runs++; return v >= 0, nil })
	doubled := collection.Map(l.db, "doubled", kept, func(_ *tarn.Tx, _ string, v int) (int, error) { l.runs++; return 2 * v, nil })
	l.result = collection.Reduce(l.db, "sum", doubled, 0, func(a, b int) int { l.combines++; return a + b })
}

func grouped(l *ledger) {
	groups := collection.GroupBy(l.db, "groups", l.items, func(_ *tarn.Tx, _ string, v int) (string, error) { l.runs++; return fmt.Sprint(v), nil })
	l.result = tarn.Compute(l.db, "fives", func(tx *tarn.Tx) (sum int, _ error) {
		for _, v := range groups.Group(tx, "5") {
			sum += v
		}
		return sum, nil
	})
}

func openLedger(t testing.TB, disk *memkv.Disk, define func(*ledger)) *ledger {
	kv, err := disk.Open()
	tarntest.Must(t, err)
	db, err := tarn.OpenKV(kv)
	tarntest.Must(t, err)
	l := &ledger{db: db, items: tarn.NewCollection[int](db, "items")}
	define(l)
	return l
}

// edit calls fn for the keys of n items, in as few transactions as may be.
func (l *ledger) edit(t testing.TB, n int, fn func(tx *tarn.Tx, key string)) {
	const batch = 25_000
	for from := 0; from < n; from += batch {
		tarntest.Update(t, l.db, func(tx *tarn.Tx) {
			for i := from; i < min(n, from+batch); i++ {
				fn(tx, itemKey(i))
			}
		})
	}
}

// stored returns a disk with n items of 1, and the result that define makes of them.
func stored(t testing.TB, n int, define func(*ledger)) (disk *memkv.Disk, result int) {
	disk = memkv.NewDisk()
	l := openLedger(t, disk, func(*ledger) {})
	l.edit(t, n, func(tx *tarn.Tx, key string) { l.items.Put(tx, key, 1) })
	define(l)
	result, err := l.result.Load(t.Context())
	tarntest.Must(t, err)
	tarntest.Must(t, l.db.Close())
	return disk, result
}

type cost struct{ runs, combines, reads, scanned int }

// firstChange restarts on a copy of disk, makes a change, and reads the result.
func firstChange(t testing.TB, disk *memkv.Disk, define func(*ledger), want int, change func(*tarn.Tx, tarn.Collection[int])) cost {
	disk = disk.Clone()
	l := openLedger(t, disk, define)
	tarntest.Update(t, l.db, func(tx *tarn.Tx) { change(tx, l.items) })
	tarntest.Expect(t, l.result, want)
	tarntest.Must(t, l.db.Close())
	counts := disk.Counts()
	return cost{l.runs, l.combines, counts.Gets + counts.Scans, counts.Scanned}
}

// worstChange makes inserts, updates and deletes all over n stored items, each as
// the first after a restart, and returns the most that any of them cost.
func worstChange(t testing.TB, n int, define func(*ledger), runs int, gain func(old, v int) int) (worst cost) {
	disk, base := stored(t, n, define)
	c := firstChange(t, disk, define, base, func(*tarn.Tx, tarn.Collection[int]) {})
	if t.Logf("with no change: %+v", c); c.runs+c.combines > 0 || c.reads+c.scanned > maxRestartReads {
		t.Error("too much work")
	}
	for i := 0; i < n; i += n/16 + 1 {
		for _, change := range []struct {
			key          string
			old, v, runs int
		}{{itemKey(i) + "+", 0, 5, runs}, {itemKey(i), 1, 5, runs}, {itemKey(i), 1, 0, 0}} {
			c := firstChange(t, disk, define, base+gain(change.old, change.v), func(tx *tarn.Tx, items tarn.Collection[int]) {
				if items.Put(tx, change.key, change.v); change.v == 0 {
					items.Delete(tx, change.key)
				}
			})
			if c.runs != change.runs {
				t.Fatalf("%+v: %d runs", change, c.runs)
			}
			worst = cost{max(worst.runs, c.runs), max(worst.combines, c.combines), max(worst.reads, c.reads), max(worst.scanned, c.scanned)}
		}
	}
	return worst
}

func worstSum(t testing.TB, n int) cost {
	return worstChange(t, n, summed, 2, func(old, v int) int { return 2 * (v - old) })
}

func worstGroup(t testing.TB, n int) cost {
	return worstChange(t, n, grouped, 1, func(_, v int) int { return v })
}

func TestTheFirstChangeToAHundredThousandItemsCostsLittle(t *testing.T) {
	t.Parallel()
	c := worstSum(t, slow.Sized(5000, 100_000))
	if t.Logf("%+v", c); c.combines > 170 || c.reads > maxReads || c.scanned > 2*maxReads {
		t.Error("too much work")
	}
}

func TestTheFirstChangeToALargeIndexCostsLittle(t *testing.T) {
	t.Parallel()
	c := worstGroup(t, 15_000)
	if t.Logf("%+v", c); c.reads > maxReads || c.scanned > 2*maxReads {
		t.Error("too much work")
	}
}

func TestDeletedItemsLeaveNothingInTheStore(t *testing.T) {
	for name, define := range map[string]func(*ledger){"sum": summed, "index": grouped} {
		t.Run(name, func(t *testing.T) {
			empty, _ := stored(t, 0, define)
			disk, _ := stored(t, 1000, define)
			l := openLedger(t, disk, define)
			l.edit(t, 1000, l.items.Delete)
			tarntest.Expect(t, l.result, 0)
			tarntest.Must(t, l.db.Close())
			if disk.Len() > empty.Len()+10 {
				t.Errorf("%d records, and %d if there never were items", disk.Len(), empty.Len())
			}
		})
	}
}

func BenchmarkFirstChangeToAMillionItems(b *testing.B) {
	for name, worst := range map[string]func(testing.TB, int) cost{"Reduce": worstSum, "GroupBy": worstGroup} {
		b.Run(name, func(b *testing.B) {
			var c cost
			for b.Loop() {
				c = worst(b, 1_000_000)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(c.reads), "reads")
			b.ReportMetric(float64(c.scanned), "scanned")
			b.ReportMetric(float64(c.combines), "combines")
		})
	}
}

// BenchmarkChangeInMemory compares one change among 100,000 items with one among 1,000.
func BenchmarkChangeInMemory(b *testing.B) {
	for name, define := range map[string]func(*ledger){"Reduce": summed, "GroupBy": grouped} {
		b.Run(name, func(b *testing.B) {
			sizes := [2]int{1000, 100_000}
			var ledgers [2]*ledger
			var took [2]time.Duration
			for i, n := range sizes {
				db, err := tarn.OpenMemory()
				tarntest.Must(b, err)
				defer func() { tarntest.Must(b, db.Close()) }()
				l := &ledger{db: db, items: tarn.NewCollection[int](db, "items")}
				l.edit(b, n, func(tx *tarn.Tx, key string) { l.items.Put(tx, key, 1) })
				define(l)
				_, err = l.result.Load(b.Context())
				tarntest.Must(b, err)
				ledgers[i] = l
			}
			for step := 0; b.Loop(); step++ {
				for i, l := range ledgers {
					start := time.Now()
					tarntest.Update(b, l.db, func(tx *tarn.Tx) { l.items.Put(tx, itemKey(step*7919%sizes[i]), 10+step) })
					_, err := l.result.Load(b.Context())
					tarntest.Must(b, err)
					took[i] += time.Since(start)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(took[1].Seconds()*1e6/float64(b.N), "large-µs")
			b.ReportMetric(float64(took[1])/float64(took[0]), "large/small")
		})
	}
}
