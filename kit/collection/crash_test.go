package collection_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/storage"
)

// A filmed store keeps what a crash after each batch would leave.
type filmed struct {
	storage.KV
	disk   *memkv.Disk
	frames []*memkv.Disk
}

func (f *filmed) Apply(writes []storage.Write) error {
	err := f.KV.Apply(writes)
	f.frames = append(f.frames, f.disk.Clone())
	return err
}

func TestAnIndexThatACrashLeftHalfBuiltIsFinished(t *testing.T) {
	const lists, length = 100, 100
	flatten := func(l *ledger) tarn.Collection[int] {
		return collection.FlatMap(l.db, "flat", l.items, func(_ *tarn.Tx, _ string, n int) ([]int, error) { return make([]int, n), nil })
	}
	film := &filmed{disk: memkv.NewDisk()}
	var err error
	film.KV, err = film.disk.Open()
	tarntest.Must(t, err)
	db, err := tarn.OpenKV(film, tarn.WithMemoryBudget(256<<10))
	tarntest.Must(t, err)
	l := &ledger{db: db, items: tarn.NewCollection[int](db, "items")}
	l.edit(t, lists, func(tx *tarn.Tx, key string) { l.items.Put(tx, key, length) })
	first := len(film.frames)
	flatten(l)
	tarntest.Must(t, db.Idle(t.Context()))
	tarntest.Must(t, db.Close())

	keys := func(l *ledger, c tarn.Collection[int]) (keys []string) {
		tarntest.Update(t, l.db, func(tx *tarn.Tx) { keys = slices.Collect(c.Domain(tx, "", "")) })
		return keys
	}
	var want []string
	for i := 1; i < lists; i++ {
		for j := range length {
			want = append(want, collection.JoinKey(itemKey(i), fmt.Sprintf("%07d", j)))
		}
	}
	stages := map[int]bool{}
	for _, disk := range film.frames[first:] {
		l := openLedger(t, disk, func(*ledger) {})
		if built := len(keys(l, tarn.NewCollection[int](l.db, "flat"))); !stages[built] {
			stages[built] = true
			tarntest.Update(t, l.db, func(tx *tarn.Tx) { l.items.Delete(tx, itemKey(0)) })
			if got := keys(l, flatten(l)); !slices.Equal(got, want) {
				t.Errorf("after a crash at %d links: %d keys, want %d", built, len(got), len(want))
			}
		}
		tarntest.Must(t, l.db.Close())
	}
	if len(stages) < 3 {
		t.Errorf("crashes came only at %v links", stages)
	}
}
