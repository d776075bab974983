package persistence_test

import (
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// A graveyard counts the deleted keys that a log-structured store would step over.
type graveyard struct {
	storage.KV
	deleted map[string]bool
	crossed int
}

func (g *graveyard) Apply(writes []storage.Write) error {
	for _, w := range writes {
		if w.Delete {
			g.deleted[string(w.Key)] = true
		}
	}
	return g.KV.Apply(writes)
}

func (g *graveyard) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	for key := range g.deleted {
		if string(from) <= key && (to == nil || key < string(to)) {
			g.crossed++
		}
	}
	return g.KV.Scan(from, to, visit)
}

func TestOpeningDoesNotPayForWhatTheJournalOnceHeld(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		const size = 128
		g := &graveyard{deleted: make(map[string]bool)}
		open := func(disk *memkv.Disk) *tarn.Engine {
			var err error
			g.KV, err = disk.Open()
			t.Must(err)
			db, err := tarn.OpenKV(g)
			t.Must(err)
			return db
		}
		db := t.OpenDisk(disk)
		_, root := sumTree(t, db, size)
		tt.Expect(t, root, size)
		t.Must(db.Close())

		db = open(disk)
		leaves, root := sumTree(t, db, size)
		for i := range size {
			tt.Expect(t, root, size+i)
			tt.Update(t, db, func(tx *tarn.Tx) { leaves.Put(tx, strconv.Itoa(size+i), 1) })
		}
		crashed := disk.Clone()
		t.Must(db.Close())
		if len(g.deleted) < size {
			t.Fatalf("only %d keys were deleted", len(g.deleted))
		}

		g.crossed = 0
		db = open(crashed)
		defer func() { t.Must(db.Close()) }()
		if g.crossed > 2 {
			t.Errorf("opening stepped over %d deleted keys", g.crossed)
		}
		t.Ran.Take()
		_, root = sumTree(t, db, size)
		tt.Expect(t, root, 2*size)
		t.ExpectRuns("255", "127", "63", "31", "15", "7", "3", "1")
	})
}
