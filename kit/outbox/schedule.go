package outbox

// Every open request has one entry, and one place in the schedule, whose keys sort by
// when they are due. One that waits for nothing is ready: its place has a time before any
// clock, so the ready ones come first, in the order of their ids. Delivering a request
// moves its place to the end of its lease, so a lease that runs out needs no code.
//
// A transaction reads only one entry, so that no request takes on another's labels.

import (
	"strings"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

const (
	lease        = 30 * time.Second
	firstBackoff = time.Second
	lastBackoff  = 5 * time.Minute
)

var (
	// atOnce is when a ready request is due.
	atOnce = time.Date(1000, 1, 1, 0, 0, 0, 0, time.UTC)
	// forever ends the leases of an embedded store, which has no other process to fear.
	forever = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
	// afterReady is where the places of backoffs and leases begin.
	afterReady = place(atOnce.Add(1), "")
)

type entry struct {
	Request  tarn.Value       `json:"request"`
	Kind     Kind             `json:"kind"`
	Reply    string           `json:"reply,omitempty"`
	Piece    host.Incarnation `json:"piece,omitempty"` // of Reply
	Created  time.Time        `json:"created"`
	Attempts int              `json:"attempts"`
	Error    string           `json:"error,omitempty"`
	Due      time.Time        `json:"due"`
	Holder   string           `json:"holder,omitempty"`
}

// wait returns the whole length of the lease or the backoff that e is in.
func (e entry) wait() time.Duration {
	if e.Holder != "" {
		return lease
	}
	return min(firstBackoff<<min(max(e.Attempts-1, 0), 16), lastBackoff)
}

// idle reports whether e has a time but nothing to wait for: an earlier process held it
// without a lease, or it is due at its making, as the first release stored requests.
func (e entry) idle() bool { return e.Due.Equal(forever) || e.Holder == "" && e.Due.Equal(e.Created) }

const stamp = "20060102T150405.000000000"

func place(due time.Time, id ID) string { return due.UTC().Format(stamp) + "-" + string(id) }

// first returns the first place, if there is one.
func (d *desk) first(tx *tarn.Tx) (key string) {
	for key = range d.places.Keys(tx) {
		break
	}
	return key
}

// peek returns the first place from a key on, if there is one, without reading it.
func (d *desk) peek(tx *tarn.Tx, from string) (key string) {
	for key = range host.Peek(tx, d.places, from) {
		break
	}
	return key
}

// confirm makes a read of a place that peek has found, and reports whether it exists.
func (d *desk) confirm(tx *tarn.Tx, key string) bool {
	for range d.places.Domain(tx, key, key+"\x00") {
		return true
	}
	return false
}

// overdue returns the place of a backoff or a lease that is over, unless a ready request
// was made before that. Where the clock is behind its id and cannot tell, they take turns.
func (d *desk) overdue(tx *tarn.Tx, now time.Time) string {
	key := d.peek(tx, afterReady)
	if key == "" || key >= place(now.Add(1), "") {
		return ""
	}
	if first := d.peek(tx, ""); first < afterReady {
		id := idAt(first)
		if made := id.made(); place(made, id) < key || made.After(now) && d.retriedLast.Load() {
			return ""
		}
	}
	return key
}

func idAt(place string) ID {
	_, id, _ := strings.Cut(place, "-")
	return ID(id)
}

func (d *desk) schedule(tx *tarn.Tx, id ID, e entry, due time.Time) {
	if !e.Due.IsZero() {
		host.Erase(tx, d.places, place(e.Due, id))
	}
	e.Due = due.UTC()
	d.entries.Put(tx, string(id), e)
	d.places.Put(tx, place(due, id), true)
}

func (d *desk) remove(tx *tarn.Tx, id ID, e entry) {
	host.Erase(tx, d.places, place(e.Due, id))
	host.Erase(tx, d.entries, string(id))
	d.review(id)
}

// hold gives this process the request, or keeps it so for longer.
func (d *desk) hold(tx *tarn.Tx, id ID, e entry) {
	until := forever
	if e.Holder = d.holder; d.shared {
		until = d.clock.Now().Add(lease)
	}
	d.schedule(tx, id, e, until)
}

// holds reports whether the given delivery of this process is still going on.
func (d *desk) holds(e entry, attempt int) bool { return e.Holder == d.holder && e.Attempts == attempt }

// postpone gives a request up, until after its backoff.
func (d *desk) postpone(tx *tarn.Tx, id ID, e entry, cause error) {
	e.Holder, e.Error = "", textOf(cause)
	d.schedule(tx, id, e, d.clock.Now().Add(e.wait()))
	d.review(id)
}

// textOf returns an error as text that is not empty, and that fits any document.
func textOf(err error) string {
	if err == nil || err.Error() == "" {
		return "unknown error"
	}
	text := err.Error()
	return text[:min(len(text), 4096)]
}
