package persistence_test

import (
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestTenThousandPiecesRestartWithNoRun(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		const pieces = 10_000
		start := func(opts ...tarn.NodeOption) (*tarn.Engine, func() []scenario.Counter) {
			db := t.OpenDisk(disk)
			counters := t.Counters(db, opts...)
			t.Must(db.Resume(t.Context()))
			return db, func() (all []scenario.Counter) {
				tt.Update(t, db, func(tx *tarn.Tx) {
					for i := range pieces {
						all = append(all, counters.Spawn(tx, strconv.Itoa(i), i))
					}
				})
				return all
			}
		}
		db, spawn := start(tarn.Eager())
		spawn()
		scenario.Equal(t, "the number of runs", len(t.Ran.Take()), pieces)
		t.Must(db.Close())

		db, spawn = start(tarn.Eager())
		scenario.Equal(t, "the number of pieces in memory", t.Census(db).Pieces, pieces)
		t.ExpectRuns()
		c := spawn()[77]
		tt.Set(t, c.Count, 2)
		t.ExpectRuns("77")
		tt.Expect(t, c.Scaled, 154)
	})
}

func TestAnEventLoadsOnlyThePieceThatItTouches(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk)
		counters := t.Counters(db)
		var add tarn.Address
		tt.Update(t, db, func(tx *tarn.Tx) {
			for i := range 2000 {
				if c := counters.Spawn(tx, strconv.Itoa(i), i); i == 77 {
					add = c.Add.Address()
				}
			}
		})
		t.Must(db.Close())

		disk = disk.Clone()
		db = t.OpenDisk(disk)
		t.Counters(db)
		_, err := db.QueueEvent(t.Context(), add, scenario.ValueOf(t, "2"))
		t.Must(err)
		t.Idle(db)
		t.ExpectRuns("77")
		scenario.Equal(t, "the number of pieces in memory", t.Census(db).Pieces, 1)
		readAtMost(t, disk, 100)
	})
}
