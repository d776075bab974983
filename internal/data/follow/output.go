package follow

import (
	"iter"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/storage"
)

// The names under an output's prefix that begin so are this package's. All others are the follower's.
const (
	// HeadName is that of the document which changes whenever the follower falls behind.
	HeadName = "!"
	logNames = "#"
)

// maxLogged is how many rows may be logged for a follower. Past that, it is abandoned.
const maxLogged = 10_000

// An Output is the documents of one follower, by their names. They have exactly the labels
// that it gives them, and no limit of a transaction applies.
type Output struct {
	replica *replica.Replica
	prefix  record.Key
	damaged bool
	list    *Output
}

// ListOf returns the prefix of a second collection that goes with an output. It is for
// what users list, and holds nothing of this package's.
func ListOf(output record.Key) record.Key { return output[:len(output)-1] + "+/" }

// List returns that collection.
func (o *Output) List() *Output {
	if o.list == nil {
		o.list = &Output{replica: o.replica, prefix: ListOf(o.prefix)}
	}
	return o.list
}

func (o *Output) unsound() bool { return o.damaged || o.list != nil && o.list.damaged }

// Get returns a document.
func (o *Output) Get(name string) storage.Value {
	d := o.replica.Doc(o.prefix.Member(name))
	o.rely(record.Only(d.Key))
	o.damaged = o.damaged || d.Damaged
	return d.Value
}

// Under returns the documents whose names start with a prefix, in order.
func (o *Output) Under(prefix string) iter.Seq2[string, record.Document] {
	return func(yield func(string, record.Document) bool) {
		span := record.Under(o.prefix.Member(prefix))
		o.rely(span)
		for d := range o.replica.Scan(span) {
			if o.damaged = o.damaged || d.Damaged; d.Value.Exists() && !yield(o.prefix.MemberName(d.Key), d.Document) {
				return
			}
		}
	}
}

func (o *Output) rely(span record.Span) {
	if o.replica.Fed() && !o.replica.Secluded(o.prefix) {
		o.replica.Rely(span)
	}
}

// Set writes a document, or deletes it if v is absent.
func (o *Output) Set(name string, v storage.Value, labels *label.Set) {
	if !v.Exists() {
		labels = nil
	}
	o.replica.Publish(o.replica.Doc(o.prefix.Member(name)), v, labels, nil, 0, false)
}

// Add is Set for a document that is known to be absent, which spares a read of the store.
func (o *Output) Add(name string, v storage.Value, labels *label.Set) {
	o.replica.Publish(o.replica.Absent(o.prefix.Member(name)), v, labels, nil, 0, false)
}

func (o *Output) apply(c Change) {
	if c.Apply(o); o.unsound() {
		o.abandon()
	}
}

// abandon has writers leave the output alone, until it is built anew.
func (o *Output) abandon() { o.Set(HeadName, storage.Value{}, nil) }

// A head says how far a follower is. It has no fingerprint if there is no usable output.
type head struct {
	fingerprint string
	built       bool
	cursor      string // until it is built, the first row that it has not scanned
	logged      int64
	damaged     bool
}

func (h head) of(f *Follower) bool { return h.fingerprint == buildid.Refresh(f.fingerprint) }

func (h head) current(f *Follower) bool { return h.of(f) && h.built && h.logged == 0 }

func (o *Output) head() (h head) {
	v := o.Get(HeadName)
	h.damaged, o.damaged = o.damaged, false // it then reads as abandoned
	h.fingerprint, _ = v.Child("0").AsString()
	h.built, _ = v.Child("1").AsBool()
	h.cursor, _ = v.Child("2").AsString()
	h.logged, _ = v.Child("3").AsInt()
	return h
}

func (o *Output) setHead(h head) {
	o.Set(HeadName, storage.List(storage.String(h.fingerprint), storage.Bool(h.built), storage.String(h.cursor), storage.Int(h.logged)), nil)
	if o.unsound() {
		o.abandon()
	}
}

// planLog returns what logs some rows or, if the batch has no room for that, abandons the output.
func (o *Output) planLog(h head, rows []Row, room *int) func() {
	size := 0
	for _, row := range rows {
		size += len(o.prefix) + len(row.Key) + row.Before.Value.Size()
	}
	if size > *room {
		return o.abandon
	}
	*room -= size
	return func() { o.log(h, rows) }
}

// log notes what some rows were, unless the log has something earlier.
func (o *Output) log(h head, rows []Row) {
	for _, row := range rows {
		digest, entry := storage.String(row.Key).Digest(), []storage.Value{storage.String(row.Key)}
		name := logNames + string(digest[:]) // since the key may leave no room for the prefix
		if o.Get(name).Exists() {
			continue
		}
		if row.Before.Value.Exists() {
			entry = append(entry, row.Before.Value)
		}
		v := storage.List(entry...)
		if h.logged++; h.logged > maxLogged || !replica.Fits(v) {
			o.abandon()
			return
		}
		o.Set(name, v, row.Before.Labels)
	}
	o.setHead(h)
}
