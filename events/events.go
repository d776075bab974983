// Package events queues events durably and hands each to its handler exactly
// once, in the order of its lane. It is part of the engine's wiring, not of
// tarn's API.
//
// Lanes and receipts are documents. The transaction that handles an event also
// takes it off its lane, writes its receipt and queues what it emits, so a
// crash or a rejected commit undoes all of that or none of it.
package events

import (
	"slices"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/settle"
)

// Config holds the settings of a dispatcher.
type Config struct {
	Capacity  int // of each lane
	Retention time.Duration
}

// A Dispatcher belongs to whoever holds the engine's turn.
type Dispatcher struct {
	runner   *runner.Runner
	replica  *replica.Replica
	registry *registry.Registry
	settler  *settle.Settler
	reporter fault.Reporter
	config   Config
	resumed  bool

	lanes  map[string]*lane // those that may hold events, by space
	ready  []*lane          // served in turn
	parked []*lane

	watches   map[record.Key]*Watch
	signalled []*Watch
	setbacks  map[string]*setback // by event
	// open and sent are the events concluded in those batches.
	open, sent []Event

	expiry     map[string]time.Time // when each space has receipts to remove
	nextExpiry time.Time

	// Handled and Failed count the events concluded so far.
	Handled, Failed uint64
}

type lane struct {
	space string
	// A parked lane waits for its hold, or else until a time.
	hold  settle.Hold
	until time.Time

	trials  int  // how many more of its events are on trial
	suspect bool // the first has been cut short before
	graced  bool // and peers have had their time to finish it
}

// New returns a dispatcher that handles nothing until Resume.
func New(r *replica.Replica, reg *registry.Registry, run *runner.Runner, s *settle.Settler, reporter fault.Reporter, config Config) *Dispatcher {
	d := &Dispatcher{
		replica: r, registry: reg, runner: run, settler: s, reporter: reporter, config: config,
		lanes: make(map[string]*lane), watches: make(map[record.Key]*Watch),
		setbacks: make(map[string]*setback), expiry: make(map[string]time.Time),
	}
	d.replica.SubscribeSystem(d.changed)
	return d
}

// Resume finds the stored events, and lets them be handled.
func (d *Dispatcher) Resume() {
	first := !d.resumed
	d.resumed = true
	for space := range d.replica.StoredSpaces() {
		if doc := d.replica.Doc(record.LaneKey(space)); doc.Value.Exists() || doc.Damaged {
			if d.activate(space); first {
				d.lanes[space].putOnTrial(record.LaneOf(doc.Value))
			}
		}
		d.watchExpiry(space)
	}
	suspects := slices.DeleteFunc(slices.Clone(d.ready), func(l *lane) bool { return !l.suspect })
	d.ready = slices.Concat(suspects, slices.DeleteFunc(d.ready, func(l *lane) bool { return l.suspect }))
}

// Resync looks again at all that peers may have changed unnoticed.
func (d *Dispatcher) Resync() {
	for k, w := range d.watches {
		d.signal(w, d.replica.Doc(k))
	}
	if d.resumed {
		d.Resume()
	}
}

func (d *Dispatcher) changed(doc *replica.Doc) {
	if w := d.watches[doc.Key]; w != nil {
		d.signal(w, doc)
	}
	if !doc.Value.Exists() {
		return
	}
	switch a := doc.Key.Address(); a.Scope {
	case record.ScopeLanes:
		d.activate(a.Space)
	case record.ScopeExpiry:
		at, _ := doc.Key.Expiry()
		d.expireAt(a.Space, at)
	}
}

func (d *Dispatcher) activate(space string) {
	if d.lanes[space] == nil {
		l := &lane{space: space}
		d.lanes[space], d.ready = l, append(d.ready, l)
	}
}

// Poll follows a pass. It tells the watches of their changes, whose effects have
// now run, and readies the parked lanes that have no more reason to wait.
func (d *Dispatcher) Poll() {
	for _, w := range d.signalled {
		close(w.C)
	}
	d.signalled = nil
	d.parked = slices.DeleteFunc(d.parked, func(l *lane) bool {
		if l.until.IsZero() && !d.settler.Unblocked(&l.hold) || l.until.After(time.Now()) {
			return false
		}
		l.until, d.ready = time.Time{}, append(d.ready, l)
		return true
	})
}

// Ready reports whether Step has anything to do.
func (d *Dispatcher) Ready() bool { return d.resumed && len(d.ready) > 0 }

// Idle reports whether no event is queued or parked.
func (d *Dispatcher) Idle() bool { return len(d.lanes) == 0 }

// Parked calls yield with the space of each lane that is waiting.
func (d *Dispatcher) Parked(yield func(space string) bool) {
	for _, l := range d.parked {
		if !yield(l.space) {
			return
		}
	}
}

// Wake returns when time alone will give the dispatcher work, or zero.
func (d *Dispatcher) Wake() (at time.Time) {
	if d.resumed {
		at = d.nextExpiry
	}
	for _, l := range d.parked {
		at = gates.Earlier(at, l.until)
	}
	return at
}
