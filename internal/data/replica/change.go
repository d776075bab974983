package replica

import (
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Change announces that a document is no longer what it was. The Doc already
// holds the new state. A Change is valid only during the call that delivers it.
type Change struct {
	Doc    *Doc
	Before storage.Value
	// Paths, if not nil, says that the values differ at each of these paths
	// and nowhere else. At every step on the way both are maps, or both lists.
	Paths [][]string
	// Forced says that every reader is affected, whatever the values: the
	// labels changed, or the writer failed, recovered or went away.
	Forced bool
	// Foreign says that the authority, not a local commit, made the change.
	Foreign bool
	// Origin is the registration number of the node that committed, or 0.
	Origin uint64
	Group  string
}

// A Listener hears of changes. It must not commit.
type Listener interface{ Changed(*Change) }

// channel delivers every change, whatever its source, as it is applied.
type channel struct {
	listeners []Listener
	system    []func(*Doc)
	change    Change // reused, so that delivery does not allocate

	// Changes counts the changes so far.
	Changes uint64
}

// Subscribe has l told of each change.
func (c *channel) Subscribe(l Listener) { c.listeners = append(c.listeners, l) }

// SubscribeSystem is Subscribe for the engine's own documents alone.
func (c *channel) SubscribeSystem(fn func(*Doc)) { c.system = append(c.system, fn) }

func (c *channel) announce() {
	c.Changes++
	for _, l := range c.listeners {
		l.Changed(&c.change)
	}
	if c.change.Doc.System {
		for _, fn := range c.system {
			fn(c.change.Doc)
		}
	}
}

// Publish commits a run's result to its output, which writer then owns.
func (r *Replica) Publish(d *Doc, v storage.Value, labels *label.Set, writer *record.Key, origin uint64, forced bool) {
	if d.Writer != writer || d.Labels != labels || d.Damaged {
		forced = r.restate(d, labels, writer) || forced
	}
	if forced || !d.Value.Equal(v) {
		c := &r.change
		c.Doc, c.Before, c.Forced, c.Origin = d, d.Value, forced, origin
		r.setValue(d, v)
		r.announce()
	}
}

// SetSystem commits a value to one of the engine's own documents.
func (r *Replica) SetSystem(k record.Key, v storage.Value) {
	r.Publish(r.Doc(k), v, nil, nil, 0, false)
}

// Touch announces a forced change of d, and leaves it as it is.
func (r *Replica) Touch(d *Doc, origin uint64) {
	r.change = Change{Doc: d, Before: d.Value, Forced: true, Origin: origin}
	r.announce()
}

// Erase removes a document with its labels, and tells all its readers.
func (r *Replica) Erase(d *Doc) {
	if r.Fill(d); d.Empty() && !d.Damaged {
		d.Writer = nil
		r.Touch(d, 0)
		return
	}
	if d.Writer == nil {
		r.Rely(record.Only(d.Key))
	}
	r.Publish(d, storage.Value{}, nil, nil, 0, true)
}

// restate sets all of a document but its value, and reports whether its
// readers could tell the difference.
func (r *Replica) restate(d *Doc, labels *label.Set, writer *record.Key) bool {
	sameWriter := (d.Writer == nil) == (writer == nil) && (writer == nil || *d.Writer == *writer)
	visible := d.Damaged || !d.Labels.Equal(labels) || d.Writer != nil && writer == nil && d.Value.Exists()
	if r.ledger != nil && (visible || !sameWriter && !d.Empty()) {
		r.ledger.note(d)
	}
	d.Labels, d.Writer, d.Damaged = labels, writer, false
	return visible
}

func (r *Replica) setValue(d *Doc, v storage.Value) {
	if r.ledger != nil {
		r.bytes += weight(v) - weight(d.Value)
		r.ledger.note(d)
		r.ledger.open.size += max(0, v.Size()-d.Value.Size())
	}
	d.Value = v
	if !v.Exists() {
		r.Release(d)
	}
}
