package persistence_test

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// A pairing is a way to derive the member k of the collection c, and a way to read it.
type pairing struct {
	name   string
	writer func(*tarn.Engine)
	read   func(*tarn.Tx, tarn.Collection[int]) int
}

func pairings() []pairing {
	result := func(db *tarn.Engine) { tarn.Compute(db, "c/k", func(*tarn.Tx) (int, error) { return 7, nil }) }
	family := func(db *tarn.Engine) { tarn.NewFamily(db, "c", func(*tarn.Tx, string) (int, error) { return 7, nil }) }
	side := func(db *tarn.Engine) { putting(db, "w", "k", 7, tarn.Writes(membersOf(db).At("k"))) }
	materializer := func(db *tarn.Engine) { putting(db, "w", "k", 7, tarn.Materializes(membersOf(db))) }
	byKey := func(tx *tarn.Tx, c tarn.Collection[int]) int { return c.At("k").Get(tx) }
	byRange := func(tx *tarn.Tx, c tarn.Collection[int]) (sum int) {
		for _, v := range c.All(tx) {
			sum += v
		}
		return sum
	}
	return []pairing{
		{"a result by key", result, byKey},
		{"a result by range", result, byRange},
		{"a family by key", family, byKey},
		{"a side-write by key", side, byKey},
		{"a side-write by range", side, byRange},
		{"an envelope by key", materializer, byKey},
		{"an envelope by range", materializer, byRange},
	}
}

func membersOf(db *tarn.Engine) tarn.Collection[int] { return tarn.NewCollection[int](db, "c") }

func putting(db *tarn.Engine, id, key string, v int, opt tarn.NodeOption) {
	c := membersOf(db)
	tarn.Compute(db, id, func(tx *tarn.Tx) (int, error) { c.Put(tx, key, v); return 0, nil }, opt)
}

// readers returns the end of a chain of two that starts with the read.
func (p pairing) readers(t *scenario.Trial, db *tarn.Engine) tarn.Computed[int] {
	c := membersOf(db)
	return t.Compute(db, "end", scenario.Plus(t.Compute(db, "reader", func(tx *tarn.Tx) int { return p.read(tx, c) }), 1))
}

func eachPairing(t *testing.T, test func(*scenario.Trial, *memkv.Disk, pairing)) {
	t.Helper()
	for _, p := range pairings() {
		t.Run(p.name, func(t *testing.T) {
			scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) { test(t, disk, p) })
		})
	}
}

func TestAWriterDefinedAfterItsReaderIsNotLostInACrash(t *testing.T) {
	eachPairing(t, func(t *scenario.Trial, disk *memkv.Disk, p pairing) {
		db := t.OpenDisk(disk)
		tt.Expect(t, p.readers(t, db), 1)
		p.writer(db)
		t.Cell(db, "other", 1) // stores the readers, though the writer has yet to run

		db = t.OpenDisk(disk.Clone())
		end := p.readers(t, db)
		p.writer(db)
		tt.Expect(t, end, 8)
		t.ExpectRuns("end", "reader", "reader", "end")
	})
}

func TestAWriterThatJoinsAMaterializerReachesItsStoredReaders(t *testing.T) {
	for name, c := range map[string]struct{ whole, writerFirst bool }{
		"within, after": {true, false}, "within, before": {true, true}, "beside, after": {false, false}, "beside, before": {false, true},
	} {
		materializer := func(db *tarn.Engine) {
			within := tarn.Materializes(membersOf(db).At("j"))
			if c.whole {
				within = tarn.Materializes(membersOf(db))
			}
			putting(db, "old", "j", 0, within)
		}
		t.Run(name, func(t *testing.T) {
			eachPairing(t, func(t *scenario.Trial, disk *memkv.Disk, p pairing) {
				db := t.OpenDisk(disk)
				materializer(db)
				tt.Expect(t, p.readers(t, db), 1)
				t.ExpectRuns("end", "reader")
				t.Must(db.Close())

				for _, runs := range [][]string{{"reader", "end"}, nil} {
					db = t.OpenDisk(disk)
					if c.writerFirst {
						p.writer(db)
						materializer(db)
					} else {
						materializer(db)
						p.writer(db)
					}
					tt.Expect(t, p.readers(t, db), 8)
					t.ExpectRuns(runs...)
					t.Must(db.Close())
				}
			})
		})
	}
}
