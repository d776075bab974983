package crashtest

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// A filmedKV keeps the disk as each batch leaves it.
type filmedKV struct {
	storage.KV
	disk   *memkv.Disk
	frames *[]*memkv.Disk
}

func (f filmedKV) Apply(writes []storage.Write) error {
	err := f.KV.Apply(writes)
	*f.frames = append(*f.frames, f.disk.Clone())
	return err
}

func openFilmed(t *testing.T, disk *memkv.Disk) (*tarn.Engine, *[]*memkv.Disk) {
	t.Helper()
	kv, err := disk.Open()
	must(t, err)
	film := filmedKV{kv, disk, new([]*memkv.Disk)}
	db, err := tarn.OpenKV(film)
	must(t, err)
	t.Cleanup(func() { must(t, db.Close()) })
	return db, film.frames
}

// hoarded is so many members that erasing them in one batch would pass MaxBatchBytes.
const hoarded = 21_500

func longKey(i int) string { return fmt.Sprintf("%05d", i) + strings.Repeat("k", 1200) }

type hoard struct {
	members tarn.Family[int]
	notes   tarn.Collection[int]
}

func defineHoard(o tarn.Owner) hoard {
	return hoard{tarn.NewFamily(o, "members", func(tx *tarn.Tx, _ string) (sum int, _ error) {
		for i := range 8 {
			sum += tarn.NewCell[int](o.Engine(), fmt.Sprint("input", i)).Get(tx) + 1
		}
		return sum, nil
	}), tarn.NewCollection[int](o, "notes")}
}

func (h hoard) fill(t *testing.T, db *tarn.Engine, size int) {
	t.Helper()
	for from := 0; from < size; from += 500 {
		tt.Update(t, db, func(tx *tarn.Tx) {
			for i := from; i < from+500; i++ {
				h.members.At(longKey(i)).Get(tx)
			}
		})
	}
	must(t, db.Sync(t.Context()))
}

// hoardSize is that which once stopped the engine, or else enough for several batches.
func hoardSize() int {
	return slow.Sized(2000, hoarded)
}

func TestALargeDiscardGoesInPages(t *testing.T) {
	t.Parallel()
	disk := memkv.NewDisk()
	db, _ := openFilmed(t, disk)
	defineHoard(db).fill(t, db, hoardSize())
	must(t, db.Close())

	db, frames := openFilmed(t, disk)
	h := defineHoard(db)
	h.members.Discard("", "")
	must(t, errors.Join(db.Sync(t.Context()), db.Verify(t.Context()), db.Close()))
	if len(*frames) < 3 || disk.Len() > 10 {
		t.Fatalf("%d batches left %d records", len(*frames), disk.Len())
	}

	db, _ = openFilmed(t, (*frames)[len(*frames)/2-1])
	must(t, db.Verify(t.Context()))
	h = defineHoard(db)
	tt.Set(t, tarn.NewCell[int](db, "input0"), 1)
	for _, i := range []int{0, hoardSize() - 1} {
		tt.Expect(t, h.members.At(longKey(i)), 9)
	}
}

func TestALargeDeletionIsFinishedAfterACrash(t *testing.T) {
	t.Parallel()
	start := func(db *tarn.Engine) (tarn.Pattern[int, hoard], hoard) {
		p := tarn.Define(db, "hoard", func(p *tarn.Piece, _ int) hoard { return defineHoard(p) })
		h, err := p.Start(t.Context(), "x", 0)
		must(t, err)
		return p, h
	}
	disk := memkv.NewDisk()
	db, frames := openFilmed(t, disk)
	p, h := start(db)
	h.fill(t, db, hoardSize())
	tt.Update(t, db, func(tx *tarn.Tx) { h.notes.Put(tx, "a", 1) })
	must(t, db.Sync(t.Context()))
	*frames = nil
	must(t, errors.Join(p.Delete(t.Context(), "x"), db.Close()))
	if len(*frames) < 3 || disk.Len() > 10 {
		t.Fatalf("%d batches left %d records", len(*frames), disk.Len())
	}

	for _, crashed := range []*memkv.Disk{(*frames)[0], (*frames)[len(*frames)/2-1].Clone()} {
		db, _ := openFilmed(t, crashed)
		_, h := start(db)
		tt.Expect(t, h.notes.At("a"), 0)
		must(t, errors.Join(db.Verify(t.Context()), db.Close()))
		if crashed.Len() > 10 {
			t.Errorf("%d records are left", crashed.Len())
		}
	}
}
