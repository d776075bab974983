package rig

import (
	"context"
	"errors"
	"testing"

	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
)

// Embedded returns the authority of a disk.
func Embedded(t *testing.T, disk *memkv.Disk) storage.Authority {
	t.Helper()
	kv, err := disk.Open()
	Must(t, err)
	return replica.Embedded(kv)
}

// Open returns a replica that is closed when the test ends. To restart, open a clone of the disk.
func Open(t *testing.T, a storage.Authority) *replica.Replica {
	t.Helper()
	_, shared := a.(*Feed)
	r, err := replica.Open(a, shared, func() {})
	Must(t, err)
	t.Cleanup(func() { Must(t, r.Close()) })
	return r
}

// Store takes the open batch to the authority, and returns its rejection.
func Store(r *replica.Replica) error {
	if r.Seal(); r.Sent() != nil {
		r.Sent().Deliver()
	}
	return r.Reap()
}

// Damage overwrites a record of a disk that is not open.
func Damage(t *testing.T, disk *memkv.Disk, key []byte) {
	t.Helper()
	kv, err := disk.Open()
	Must(t, err)
	Must(t, errors.Join(kv.Apply([]storage.Write{{Key: key, Value: []byte("damaged")}}), kv.Close()))
}

// A Feed is a shared store that does as the test says. It finds no conflict by itself.
type Feed struct {
	storage.Authority
	Peer   *Feed // hears of the commits
	Reject error // the fate of each commit, if set
	Lost   bool  // the next Poll is a reset
	unread []storage.Write
}

// NewFeed returns a feed on a disk.
func NewFeed(t *testing.T, disk *memkv.Disk) *Feed {
	t.Helper()
	return &Feed{Authority: Embedded(t, disk)}
}

// Notify does nothing, since the test polls.
func (*Feed) Notify(func()) {}

// Commit stores a batch, unless it is to be rejected.
func (f *Feed) Commit(ctx context.Context, b storage.Batch) error {
	if f.Reject != nil {
		return f.Reject
	}
	if f.Peer != nil {
		f.Peer.unread = append(f.Peer.unread, b.Writes...)
	}
	return f.Authority.Commit(ctx, b)
}

// Poll takes in what the peer has committed.
func (f *Feed) Poll() (writes []storage.Write, reset bool) {
	writes, reset, f.unread, f.Lost = f.unread, f.Lost, nil, false
	for _, w := range writes {
		if f.Authority.Commit(context.Background(), storage.Batch{Writes: []storage.Write{w}}) != nil {
			reset = true
		}
	}
	if reset {
		return nil, true
	}
	return writes, false
}
