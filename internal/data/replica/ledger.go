package replica

// Group commit. Every commit joins the open batch. At most one other batch is
// with the authority; when it has landed, the open one is sealed and follows.
// A batch is sealed only between commits, so what is stored is always a prefix
// of the commit order, in whole transactions.
//
// A document stays in memory until its last change is confirmed. Reads of
// documents therefore never look into a batch.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A batch is sealed early once it is this large, to bound memory.
const fullBatch = 4 << 20

// A Batch is a group of commits that share a fate.
type Batch struct {
	docs    []*Doc
	states  []record.Document // of docs, when sealed
	records btree.Map[string, storage.Write]
	size    int

	// In a shared store, what docs were before, and the spans relied on.
	before []Arrival
	reads  map[record.Span]struct{}

	// Transactions counts the commits that somebody answers for: those of
	// Updates and handlers.
	Transactions int

	// carrier is set from Seal until somebody takes the batch to the authority.
	carrier atomic.Pointer[ledger]
	landed  chan struct{}
	err     error
}

func newBatch() *Batch { return &Batch{landed: make(chan struct{})} }

// Landed is closed once the batch's fate is known.
func (b *Batch) Landed() <-chan struct{} { return b.landed }

// Err returns that fate.
func (b *Batch) Err() error { return b.err }

// Reverted reports whether err says that a batch was rejected and undone.
func Reverted(err error) bool {
	return errors.Is(err, storage.ErrConflict) || errors.Is(err, storage.ErrRejected)
}

func (b *Batch) land(err error) {
	b.err = err
	close(b.landed)
}

type ledger struct {
	authority storage.Authority
	feed      storage.Feed // the authority, if others write to it too
	shared    bool
	// outdated says that the store is not known to have this release's format. An earlier one
	// holds nothing that this one does not, so the first batch only has to say so.
	outdated bool
	open     *Batch
	sent     *Batch // with the authority, or landed and not yet reaped

	outbox  chan *Batch
	stopped chan struct{}
	wake    func()
	wanted  atomic.Bool // somebody waits for the open batch
}

// Open returns a replica of the authority's store, which it then owns. It
// calls wake, from any goroutine, when Reap or Poll should not wait. Only a
// shared authority may reject a commit.
func Open(a storage.Authority, shared bool, wake func()) (*Replica, error) {
	feed, _ := a.(storage.Feed)
	if feed != nil {
		feed.Notify(wake)
	}
	empty, err := record.CheckFormat(a)
	if err == nil && empty {
		err = a.Commit(context.Background(), storage.Batch{Writes: []storage.Write{record.Format()}})
	}
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	r := NewMemory()
	r.partial = !empty || feed != nil
	r.ledger = &ledger{
		authority: a, feed: feed, shared: shared, outdated: !empty, wake: wake,
		open: newBatch(), outbox: make(chan *Batch, 1), stopped: make(chan struct{}),
	}
	go func() {
		defer close(r.ledger.stopped)
		for b := range r.ledger.outbox {
			b.Deliver()
		}
	}()
	return r, nil
}

// Deliver takes a sealed batch to the authority, unless somebody else has. It
// needs no turn.
func (b *Batch) Deliver() {
	l := b.carrier.Swap(nil)
	if l == nil {
		return
	}
	err := errors.New("tarn: the store's Commit did not return")
	defer func() {
		if b.land(err); err != nil || l.wanted.Load() || l.feed != nil {
			l.wake()
		}
	}()
	err = l.authority.Commit(context.Background(), storage.Batch{Writes: b.encode(), Reads: b.spans()})
	if !l.shared && Reverted(err) {
		err = fmt.Errorf("an embedded store may not reject a commit: %s", err.Error())
	}
}

// Dispatch has the Sent batch delivered beside the engine.
func (r *Replica) Dispatch() {
	if b := r.ledger.sent; b != nil {
		r.ledger.outbox <- b
	}
}

// encode runs beside the engine: values and keys are immutable.
func (b *Batch) encode() []storage.Write {
	writes := make([]storage.Write, 0, len(b.docs)+b.records.Len())
	for i, d := range b.docs {
		writes = append(writes, record.EncodeDocument(d.Key, b.states[i]))
	}
	b.records.Scan(func(_ string, w storage.Write) bool {
		writes = append(writes, w)
		return true
	})
	slices.SortFunc(writes, func(a, b storage.Write) int { return bytes.Compare(a.Key, b.Key) })
	return writes
}

func (l *ledger) note(d *Doc) {
	if !d.dirty && !d.secluded {
		d.dirty, d.unborn = true, d.Empty() && !d.Damaged && !d.Stub && !l.shared
		l.open.docs = append(l.open.docs, d)
		l.open.size += recordOverhead + len(d.Key) + d.Value.Size()
		if l.shared {
			l.open.before = append(l.open.before, Arrival{d.Document, d.Damaged})
		}
	}
}

const recordOverhead = 128

// Stage adds a record that is not a document to the open batch.
func (r *Replica) Stage(w storage.Write) {
	b := r.ledger.open
	b.records.Set(string(w.Key), w)
	b.size += recordOverhead + len(w.Key) + len(w.Value)
}

// Record returns a record that is not a document, as last staged or stored.
func (r *Replica) Record(key []byte) (value []byte, found bool) {
	for _, b := range [...]*Batch{r.ledger.open, r.ledger.sent} {
		if b != nil {
			if w, ok := b.records.Get(string(key)); ok {
				return w.Value, !w.Delete
			}
		}
	}
	return r.get(key)
}

// Observation returns that of a node, as last staged or stored. It is nil if it is damaged.
func (r *Replica) Observation(node record.Key) (o *record.Observation, found bool) {
	key := node.Own(record.TypeObservation)
	value, found := r.Record(key)
	if found {
		if o, _ = record.Decode[record.Observation](key, value); o != nil && o.Status > record.Unproven {
			o = nil
		}
	}
	return o, found
}

func (r *Replica) get(key []byte) ([]byte, bool) {
	value, found, err := r.ledger.authority.Get(key)
	if err != nil {
		r.stop(err)
	}
	return value, found && err == nil
}

// ScanRecords scans what the authority holds. It does not see the records of
// batches that have not landed.
func (r *Replica) ScanRecords(from, to []byte, visit func(key, value []byte) bool) {
	if err := r.ledger.authority.Scan(from, to, visit); err != nil {
		r.stop(err)
	}
}

// ReadJournal is [record.ReadJournal] on what the authority holds.
func (r *Replica) ReadJournal(visit func(key []byte, s record.Span, sound bool) bool) record.Epoch {
	epoch, err := record.ReadJournal(r.ledger.authority, visit)
	if err != nil {
		r.stop(err)
	}
	return epoch
}

// StagedKeys returns the keys in [from, to) of the records that ScanRecords
// may not see yet.
func (r *Replica) StagedKeys(from, to []byte) (keys [][]byte) {
	for _, b := range [...]*Batch{r.ledger.open, r.ledger.sent} {
		if b == nil {
			continue
		}
		b.records.Ascend(string(from), func(key string, w storage.Write) bool {
			if key < string(to) {
				keys = append(keys, w.Key)
			}
			return key < string(to)
		})
	}
	return keys
}

// Open returns the batch that commits are joining.
func (r *Replica) Open() *Batch { return r.ledger.open }

// Sent returns the sealed batch that is yet to be reaped, or nil.
func (r *Replica) Sent() *Batch { return r.ledger.sent }

// Expect adds to the batch's size what will be staged when it is sealed.
func (b *Batch) Expect(bytes int) { b.size += bytes }

// Empty reports whether nothing has joined the batch.
func (b *Batch) Empty() bool { return b.size == 0 }

// Full reports whether the batch should be sealed without delay.
func (b *Batch) Full() bool { return b.size >= fullBatch }

// Want says that somebody waits for the open batch.
func (r *Replica) Want() { r.ledger.wanted.Store(true) }

// Wanted reports whether Want was called since the last Seal.
func (r *Replica) Wanted() bool { return r.ledger.wanted.Load() }

// Seal makes the open batch the Sent one, of which there must be none. It is then
// to be delivered or dispatched.
func (r *Replica) Seal() {
	l := r.ledger
	b := l.open
	l.open = newBatch()
	l.wanted.Store(false)
	// Most places in a lane come and go within one batch.
	b.docs = slices.DeleteFunc(b.docs, func(d *Doc) bool {
		if d.unborn && d.Empty() {
			d.dirty = false
			r.Release(d)
		}
		return !d.dirty
	})
	if r.err != nil || len(b.docs)+b.records.Len()+len(b.reads) == 0 {
		b.land(r.err)
		return
	}
	if l.outdated {
		format := record.Format()
		if stored, _ := r.get(format.Key); bytes.Equal(stored, format.Value) {
			l.outdated = false
		} else {
			b.records.Set(record.FormatKey, format)
		}
	}
	b.states = make([]record.Document, len(b.docs))
	for i, d := range b.docs {
		b.states[i], d.dirty, d.inFlight = d.Document, false, true
	}
	l.sent = b
	b.carrier.Store(l)
}

// Reap acts on the fate of the Sent batch, if that is known. It returns the
// authority's rejection, if any, and then leaves the batch for Revert.
func (r *Replica) Reap() (rejection error) {
	b := r.ledger.sent
	if b == nil {
		return nil
	}
	select {
	case <-b.landed:
	default:
		return nil
	}
	if Reverted(b.err) {
		return b.err
	}
	r.ledger.sent = nil
	if b.err != nil {
		r.stop(b.err)
		return nil
	}
	for _, d := range b.docs {
		d.inFlight = false
		r.Release(d)
	}
	return nil
}

// Revert undoes the Sent batch, if there is one, and the open one that was built
// on it. Each of their documents goes back to what it was, as a change.
func (r *Replica) Revert() {
	l := r.ledger
	rejected, open := l.sent, l.open
	l.sent, l.open = nil, newBatch()
	for _, b := range [...]*Batch{rejected, open} {
		for i := 0; b != nil && i < len(b.docs); i++ {
			if d := b.docs[i]; d.Unconfirmed() {
				d.dirty, d.inFlight = false, false
				r.replace(d, b.before[i], Change{Foreign: true})
			}
		}
	}
	open.land(storage.ErrConflict)
}

// Close waits for the Sent batch, fails the open one, and closes the authority.
func (r *Replica) Close() error {
	l := r.ledger
	if l == nil {
		return nil
	}
	close(l.outbox)
	<-l.stopped
	l.open.land(storage.ErrClosed)
	return l.authority.Close()
}

// Embedded returns the authority of a store that one engine has to itself. It
// never rejects.
func Embedded(kv storage.KV) storage.Authority { return embedded{kv} }

type embedded struct{ storage.KV }

func (e embedded) Compact() error {
	if c, ok := e.KV.(storage.Compacter); ok {
		return c.Compact()
	}
	return nil
}

func (e embedded) Commit(_ context.Context, b storage.Batch) error { return e.Apply(b.Writes) }
