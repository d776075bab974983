package modeltest

import (
	"bytes"
	"errors"
	"sync/atomic"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
)

// maxReads is far more than any step needs. Work that goes round in circles reads the
// store, so the bound turns a livelock into an engine that stops.
const maxReads = 200_000

var errLivelock = errors.New("one step keeps reading the store")

// A meter counts the reads of a step.
type meter struct{ reads atomic.Int64 }

func (m *meter) reset() { m.reads.Store(0) }

func (m *meter) open(disk *memkv.Disk) (storage.KV, error) {
	kv, err := disk.Open()
	return metered{kv, m}, err
}

type metered struct {
	storage.KV
	*meter
}

func (m metered) Get(key []byte) ([]byte, bool, error) {
	if m.reads.Add(1) > maxReads {
		return nil, false, errLivelock
	}
	return m.KV.Get(key)
}

func (m metered) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	if m.reads.Add(1) > maxReads {
		return errLivelock
	}
	return m.KV.Scan(from, to, visit)
}

// restored returns a new disk with a backup of db.
func restored(db *tarn.Engine) (*memkv.Disk, error) {
	var backup bytes.Buffer
	disk := memkv.NewDisk()
	kv := must(disk.Open())
	return disk, errors.Join(db.Verify(ctx), db.Backup(ctx, &backup), tarn.Restore(ctx, &backup, kv), kv.Close())
}
