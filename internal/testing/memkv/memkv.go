// Package memkv is an in-memory [storage.KV] for tests. Its contents outlive
// Close, so a test can restart an engine, or crash it, without touching a file.
// It starts no goroutines and works inside testing/synctest.
package memkv

import (
	"bytes"
	"sync"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/internal/data/adapter"
	"github.com/tarn-go/tarn/storage"
)

// A Disk holds the records of one store. It is safe for concurrent use.
type Disk struct {
	mu      sync.Mutex
	records *btree.BTreeG[record] // replaced, never changed, so readers need no lock
	open    bool
	counts  Counts
}

// Counts is the work that a [Disk] has been asked to do since it was made.
// Empty batches and empty key ranges do not reach it.
type Counts struct {
	Gets    int // calls of Get
	Scans   int // calls of Scan
	Scanned int // entries that they visited
	Applies int // calls of Apply
	Written int // writes in them, deletions included
}

type record struct{ key, value []byte }

func (r record) less(s record) bool { return bytes.Compare(r.key, s.key) < 0 }

// NewDisk returns an empty disk.
func NewDisk() *Disk {
	return &Disk{records: btree.NewBTreeGOptions(record.less, btree.Options{NoLocks: true})}
}

// Open returns the store on d, or [storage.ErrLocked] if it is already open.
func (d *Disk) Open() (storage.KV, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.open {
		return nil, storage.ErrLocked
	}
	d.open = true
	return adapter.Guard(store{d}, false), nil
}

// Clone returns, in constant time, what a crash would leave of d now: a disk
// with every batch applied so far, not open, with its counts at zero.
func (d *Disk) Clone() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Disk{records: d.records.Copy()}
}

// Len returns the number of records.
func (d *Disk) Len() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.records.Len()
}

// Counts returns the work done so far.
func (d *Disk) Counts() Counts {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts
}

// count adds n to one of d's counts, and returns the current records.
func (d *Disk) count(counter *int, n int) *btree.BTreeG[record] {
	d.mu.Lock()
	defer d.mu.Unlock()
	*counter += n
	return d.records
}

type store struct{ *Disk }

func (s store) Get(key []byte) ([]byte, bool, error) {
	r, found := s.count(&s.counts.Gets, 1).Get(record{key: key})
	return bytes.Clone(r.value), found, nil
}

func (s store) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	// Lending one buffer, as the real engines do, exposes a caller that keeps it.
	var lent []byte
	visited := 0
	s.count(&s.counts.Scans, 1).Ascend(record{key: from}, func(r record) bool {
		if to != nil && bytes.Compare(r.key, to) >= 0 {
			return false
		}
		visited++
		lent = append(append(lent[:0], r.key...), r.value...)
		defer clear(lent)
		n := len(r.key)
		return visit(lent[:n:n], lent[n:])
	})
	s.count(&s.counts.Scanned, visited)
	return nil
}

func (s store) Apply(writes []storage.Write) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts.Applies++
	s.counts.Written += len(writes)
	s.records = s.records.Copy()
	for _, w := range writes {
		if w.Delete {
			s.records.Delete(record{key: w.Key})
		} else {
			s.records.Set(record{bytes.Clone(w.Key), append([]byte{}, w.Value...)})
		}
	}
	return nil
}

func (store) Compact() error { return nil }

func (s store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open = false
	return nil
}
