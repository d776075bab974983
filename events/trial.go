package events

// A handler may kill its process, by overflowing the stack or running out of memory,
// and would then kill every restart. So the events that a process finds queued after an
// unclean end are on trial: each attempt is counted in the store before it begins, and
// uncounted when it ends. Only an event that is being handled at the very moment of
// several deaths in a row gets the blame.
//
// After a clean end only the first event is on trial, which uses up the sign of that end.

import (
	"fmt"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/runner"
)

const (
	// maxDeaths is how many attempts may be cut short before an event is set aside.
	maxDeaths = 3
	// maxTrials bounds the events of a lane that pay for the counting at one start. A
	// killer further back is reached by a later start, since these are stored as handled.
	maxTrials = 512
	// peerGrace is how long living peers get to end the attempts that they have counted.
	peerGrace = 10 * time.Second
)

var errKiller = setAside{fmt.Errorf("tarn: set aside, since the process died %d times in a row while handling it", maxDeaths)}

// putOnTrial notes what an earlier process has left in a lane.
func (l *lane) putOnTrial(stored record.Lane) {
	if l.trials = int(min(stored.Tail-stored.Head, maxTrials)); stored.Attempts == record.ClosedCleanly {
		l.trials = 1
	}
	l.suspect = stored.Attempts > 0
}

// Suspect reports whether the event that Step would take has been cut short before.
func (d *Dispatcher) Suspect() bool { return d.Ready() && d.ready[0].suspect }

// A Trial is an attempt that is being counted.
type Trial struct {
	lane *lane
	head uint64
}

// BeginTrial counts the attempt that Step is about to make, if that is on trial. The
// count must be durable before Step, and EndTrial must follow the pass after it.
func (d *Dispatcher) BeginTrial() (t Trial, begun bool) {
	l := d.ready[0]
	if l.suspect = false; l.trials == 0 {
		return t, false
	}
	return t, d.recount(l.space, func(stored *record.Lane) {
		t, stored.Attempts = Trial{l, stored.Head}, max(stored.Attempts, 0)+1
	}) && t.lane != nil
}

// EndTrial takes the count back. The process has survived the attempt.
func (d *Dispatcher) EndTrial(t Trial) {
	t.lane.trials--
	d.recount(t.lane.space, func(stored *record.Lane) {
		if stored.Head == t.head && stored.Attempts > 0 { // it is to be tried again
			stored.Attempts--
			t.lane.trials++
		}
	})
}

// condemned reports whether the head of a lane has used up its attempts.
func (d *Dispatcher) condemned(l *lane) bool {
	return l.trials > 0 && record.LaneOf(d.replica.Doc(record.LaneKey(l.space)).Value).Attempts > maxDeaths
}

// Close notes that the events which stay queued were not cut short.
func (d *Dispatcher) Close() {
	for space := range d.lanes {
		d.recount(space, func(stored *record.Lane) {
			if stored.Attempts == 0 {
				stored.Attempts = record.ClosedCleanly
			}
		})
	}
}

// recount changes the record of a lane that holds events, and reports whether it could.
func (d *Dispatcher) recount(space string, change func(*record.Lane)) bool {
	return d.runner.Transact(&runner.Access{Writable: true}, func(f *runner.Frame) error {
		key := record.LaneKey(space)
		if v, _ := f.System(key); v.Exists() {
			stored := record.LaneOf(v)
			change(&stored)
			f.SetSystem(key, stored.Value(), true)
		}
		return nil
	}) == nil
}
