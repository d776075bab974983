package outbox

// Every open request has one entry, and one place in the schedule, whose keys sort by
// when they are due. Delivering a request moves its place to the end of its lease, so
// the next one to deliver is always the first, and a lease that runs out needs no code.
//
// A transaction reads only one entry, so that no request takes on another's labels.

import (
	"crypto/rand"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

const (
	lease        = 30 * time.Second
	firstBackoff = time.Second
	lastBackoff  = 5 * time.Minute
)

// forever ends the leases of an embedded store, which has no other process to fear.
var forever = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

type entry struct {
	Request  tarn.Value `json:"request"`
	Kind     Kind       `json:"kind"`
	Reply    string     `json:"reply,omitempty"`
	Created  time.Time  `json:"created"`
	Attempts int        `json:"attempts"`
	Error    string     `json:"error,omitempty"`
	Due      time.Time  `json:"due"`
	Holder   string     `json:"holder,omitempty"`
}

var lastID atomic.Int64

// newID returns ids that rise within a process, even if the clock stands still.
func newID(now time.Time) ID {
	for {
		last := lastID.Load()
		if next := max(last+1, now.UnixNano()); lastID.CompareAndSwap(last, next) {
			return ID(fmt.Sprintf("%016x%s", next, strings.ToLower(rand.Text()[:12])))
		}
	}
}

const stamp = "20060102T150405.000000000"

func place(due time.Time, id ID) string { return due.UTC().Format(stamp) + "-" + string(id) }

// first returns the request that is due first, if there is one.
func (d *desk) first(tx *tarn.Tx) (key string) {
	for key = range d.places.Keys(tx) {
		break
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
		until = time.Now().Add(lease)
	}
	d.schedule(tx, id, e, until)
}

// holds reports whether the given delivery of this process is still going on.
func (d *desk) holds(e entry, attempt int) bool { return e.Holder == d.holder && e.Attempts == attempt }

// postpone gives a request up, until after its backoff.
func (d *desk) postpone(tx *tarn.Tx, id ID, e entry, cause error) {
	e.Holder, e.Error = "", textOf(cause)
	backoff := min(firstBackoff<<min(max(e.Attempts-1, 0), 16), lastBackoff)
	d.schedule(tx, id, e, time.Now().Add(backoff))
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
