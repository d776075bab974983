// Package replica holds the documents that are in memory. It applies
// transactions, announces each change on one channel, and hands commits to the
// authority in groups.
//
// A replica belongs to whoever holds the engine's turn. A failed read or a
// commit of unknown outcome stops it for good: see [Replica.Err]. Its methods
// therefore return no I/O errors; what could not be read looks damaged.
package replica

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Doc is a document in memory. An absent one has a Doc too, while somebody
// needs it.
type Doc struct {
	Key record.Key
	record.Document

	// Index is what the scheduler keeps for the document.
	Index interface{ InUse() bool }
	// Probed is when the journal last dealt with the document's stored readers.
	Probed uint32

	slot int32 // in Replica.unsorted, or -1 once in Replica.sorted
	pins int32

	// Damaged says that the stored record could not be read.
	Damaged bool
	// Gone says that the Doc has left memory: look its key up again.
	Gone bool
	// Stub says that the stored record has not been read: see [Replica.Fill].
	Stub   bool
	System bool
	// Listed says that the journal has heard of a change since the last checkpoint.
	Listed bool

	dirty, inFlight, loose, secluded bool
	unborn                           bool // it is dirty, and was absent when the open batch began
}

// Readable reports whether a node may have read the document. Of the engine's own,
// that goes only for the records of pieces and the lists of followers.
func (d *Doc) Readable() bool {
	return !d.System || strings.HasPrefix(string(d.Key), pieceRecords) || strings.HasPrefix(string(d.Key), followerLists)
}

var pieceRecords, followerLists = string(record.PieceKey("")), string(record.NewKey("", record.ScopeFollowers, ""))

// Corrupt returns the error for a document that is Damaged.
func (d *Doc) Corrupt() error {
	return fmt.Errorf("%w: the record of %s is damaged", storage.ErrCorrupt, d.Key)
}

// Pin keeps the document in memory until the matching Unpin.
func (d *Doc) Pin() { d.pins++ }

// Unpin undoes Pin.
func (d *Doc) Unpin() { d.pins-- }

// Pinned reports whether somebody is working on the document.
func (d *Doc) Pinned() bool { return d.pins > 0 }

// Unconfirmed reports whether the document has changes that are not durable.
func (d *Doc) Unconfirmed() bool { return d.dirty || d.inFlight }

func (d *Doc) needed() bool {
	return d.pins > 0 || d.Unconfirmed() || d.secluded && !d.Empty() || d.Index != nil && d.Index.InUse()
}

// A Replica is the in-memory side of a store.
type Replica struct {
	docs map[record.Key]*Doc
	peak int // the most that docs has held; Go's maps do not shrink

	// Documents are put in order only when a range is read.
	sorted   *btree.Map[record.Key, *Doc]
	unsorted []*Doc

	loose   []*Doc // absent, and perhaps needed by nobody
	partial bool   // the authority holds documents that docs does not
	drops   uint64 // counts documents that left memory
	bytes   int64
	recent  stretch

	secluded map[record.Key]int // by the start of a span, how many have asked for it

	channel
	ledger *ledger // nil in a memory engine
	err    error
}

// NewMemory returns a replica that stores nothing.
func NewMemory() *Replica {
	return &Replica{docs: make(map[record.Key]*Doc), sorted: new(btree.Map[record.Key, *Doc])}
}

// Durable reports whether there is an authority behind the replica.
func (r *Replica) Durable() bool { return r.ledger != nil }

// Partial reports whether the store may hold what is not in memory.
func (r *Replica) Partial() bool { return r.partial }

// Err returns the failure that stopped the replica, if any.
func (r *Replica) Err() error { return r.err }

func (r *Replica) stop(err error) {
	if r.err == nil {
		r.err = Stopped(err)
	}
}

type stopped struct{ error }

func (s stopped) Error() string {
	return "tarn: the engine has stopped, and must be reopened: " + s.error.Error()
}

func (s stopped) Unwrap() error { return s.error }

// Stopped returns the error of a replica that cause has stopped.
func Stopped(cause error) error {
	if _, ok := errors.AsType[stopped](cause); ok {
		return cause
	}
	return stopped{cause}
}

// Bytes estimates the memory that the documents of a durable replica take.
func (r *Replica) Bytes() int64 { return r.bytes }

// Len returns how many documents are in memory.
func (r *Replica) Len() int { return len(r.docs) }

// Resident returns the document if it is in memory.
func (r *Replica) Resident(k record.Key) *Doc { return r.docs[k] }

// Doc returns a document, loading it if need be. Unless it is pinned or in
// use, it stays in memory only until the next Sweep or Evict.
func (r *Replica) Doc(k record.Key) *Doc {
	d := r.Stub(k)
	r.Fill(d)
	return d
}

// Stub is Doc without the loading, for those who only attach an index.
func (r *Replica) Stub(k record.Key) *Doc {
	if d := r.docs[k]; d != nil {
		return d
	}
	secluded := r.Secluded(k)
	return r.admit(&Doc{Key: k, Stub: r.partial && !secluded, secluded: secluded})
}

// Absent is Doc for a document that the store is known not to have.
func (r *Replica) Absent(k record.Key) *Doc {
	d := r.Stub(k)
	d.Stub = false
	return d
}

// Fill loads d if it is a stub.
func (r *Replica) Fill(d *Doc) {
	if d.Stub {
		r.load(d)
	}
}

func (r *Replica) load(d *Doc) {
	d.Stub = false
	d.Document, d.Damaged = r.fetch(d.Key)
	r.bytes += weight(d.Value)
}

func (r *Replica) fetch(k record.Key) (doc record.Document, damaged bool) {
	key := k.Own(record.TypeDocument)
	value, found := r.get(key)
	if !found {
		return doc, r.err != nil
	}
	doc, err := record.DecodeDocument(k, key, value)
	return doc, err != nil
}

func (r *Replica) admit(d *Doc) *Doc {
	d.System = d.Key.System()
	d.slot = int32(len(r.unsorted))
	r.unsorted = append(r.unsorted, d)
	r.docs[d.Key] = d
	r.peak = max(r.peak, len(r.docs))
	r.bytes += d.footprint()
	r.Release(d)
	return d
}

func (d *Doc) footprint() int64 {
	const overhead = 280 // the Doc, its index and its map entry
	return overhead + int64(len(d.Key)) + weight(d.Value)
}

// weight estimates a value's size in memory from its size on disk.
func weight(v storage.Value) int64 {
	switch {
	case v.Kind() < storage.KindString:
		return 0
	case v.Depth() > 0:
		return 5 * int64(v.Size())
	}
	return int64(v.Size())
}
