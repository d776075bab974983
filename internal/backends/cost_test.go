package backends_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/dgraph-io/badger/v4"
	bolt "go.etcd.io/bbolt"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/storage"
)

var benchKeys = flag.Int("keys", 2_000_000, "how many keys the benchmarks' stores hold")

// BenchmarkStore measures each adapter on a large store of 80-byte values, and
// then the bare engine on the same files.
func BenchmarkStore(b *testing.B) {
	for _, e := range backends.All {
		b.Run(e.Name, func(b *testing.B) {
			path := filepath.Join(b.TempDir(), "store")
			kv, heap := load(b, e, path)
			b.Run("Get", func(b *testing.B) {
				for b.Loop() {
					if _, found, err := kv.Get(key(rand.IntN(*benchKeys))); !found {
						b.Fatal("missing: ", err)
					}
				}
				b.ReportMetric(max(heap, liveHeap()), "peak-heap-MiB")
			})
			b.Run("Scan4", func(b *testing.B) {
				for b.Loop() {
					i := rand.IntN(*benchKeys)
					must(b, kv.Scan(key(i), key(i+4), func(_, _ []byte) bool { return true }))
				}
			})
			benchApply(b, "Apply16", kv.Apply)
			must(b, kv.Close())
			b.Run("Open", func(b *testing.B) {
				for b.Loop() {
					kv, err := e.Open(path, false)
					must(b, err)
					b.StopTimer()
					must(b, kv.Close())
					b.StartTimer()
				}
			})
			benchApply(b, "BareApply16", bare[e.Name](b, path))
		})
	}
}

// load returns a full store, and the most live heap seen while filling it.
func load(b *testing.B, e backends.Backend, path string) (kv storage.KV, heap float64) {
	const run = 1000 // keys in order; the runs are shuffled
	kv = mustOpen(b, e, path, false)
	for n, first := range rand.Perm((*benchKeys + run - 1) / run) {
		writes := make([]storage.Write, run)
		for i := range writes {
			writes[i] = randomValue(first*run + i)
		}
		must(b, kv.Apply(writes))
		if n%25 == 0 {
			heap = max(heap, liveHeap())
		}
	}
	return kv, heap
}

func randomValue(i int) storage.Write {
	value := make([]byte, 0, 80)
	for range 10 {
		value = binary.BigEndian.AppendUint64(value, rand.Uint64())
	}
	return storage.Write{Key: key(i), Value: value}
}

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / (1 << 20)
}

type applier func([]storage.Write) error

func benchApply(b *testing.B, name string, apply applier) {
	b.Run(name, func(b *testing.B) {
		for b.Loop() {
			writes := make([]storage.Write, 16)
			for i := range writes {
				writes[i] = randomValue(rand.IntN(*benchKeys/16)*16 + i)
			}
			slices.SortFunc(writes, func(a, b storage.Write) int { return bytes.Compare(a.Key, b.Key) })
			must(b, apply(writes))
		}
	})
}

var bare = map[string]func(b *testing.B, path string) applier{
	"bolt": func(b *testing.B, path string) applier {
		db, err := bolt.Open(path, 0o600, &bolt.Options{FreelistType: bolt.FreelistMapType})
		must(b, err)
		b.Cleanup(func() { must(b, db.Close()) })
		return func(writes []storage.Write) error {
			return db.Update(func(tx *bolt.Tx) error { return setAll(writes, tx.Cursor().Bucket().Put) })
		}
	},
	"badger": func(b *testing.B, path string) applier {
		db, err := badger.Open(badger.DefaultOptions(path).WithLogger(nil).WithSyncWrites(true).WithMaxLevels(12))
		must(b, err)
		b.Cleanup(func() { must(b, db.Close()) })
		return func(writes []storage.Write) error {
			return db.Update(func(txn *badger.Txn) error { return setAll(writes, txn.Set) })
		}
	},
	"pebble": func(b *testing.B, path string) applier {
		db, err := pebble.Open(path, &pebble.Options{Logger: quiet{}})
		must(b, err)
		b.Cleanup(func() { must(b, db.Close()) })
		return func(writes []storage.Write) error {
			batch := db.NewBatch()
			err := setAll(writes, func(key, value []byte) error { return batch.Set(key, value, nil) })
			return errors.Join(err, batch.Commit(pebble.Sync), batch.Close())
		}
	},
}

func setAll(writes []storage.Write, set func(key, value []byte) error) (err error) {
	for _, w := range writes {
		err = errors.Join(err, set(w.Key, w.Value))
	}
	return err
}
