package introspection

import (
	"bytes"
	"sync"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
)

const (
	// countingTime is how long a query may go on counting what it did not decode.
	countingTime = 1200 * time.Millisecond
	// counters is how many spans are counted at once.
	counters = 2
)

// A tally is what the keys of a span's records tell without their values.
type tally struct {
	span                                     record.Span
	documents, nodes, marked, pieces, events int
	// whole says that nothing was left uncounted.
	whole bool
	err   error
}

// A census counts the spans that a survey passes over, while the survey goes on.
type census struct {
	look     *look
	deadline time.Time
	slots    chan struct{}
	counting sync.WaitGroup
	tallies  []*tally
}

func (l *look) census() *census {
	return &census{look: l, deadline: time.Now().Add(countingTime), slots: make(chan struct{}, counters)}
}

func (c *census) add(span record.Span) {
	t := &tally{span: span, whole: c.look.core == nil} // an engine may have more in memory
	if c.tallies = append(c.tallies, t); c.look.store == nil {
		return
	}
	c.counting.Go(func() {
		c.slots <- struct{}{}
		defer func() { <-c.slots }()
		c.count(t)
	})
}

// pace ends the proving of statuses once time is up, since on a distant store
// each look-up is a round trip.
func (c *census) pace() {
	if time.Now().After(c.deadline) {
		c.look.budget = 0
	}
}

// wait returns the tallies, in the order of their spans.
func (c *census) wait() []*tally {
	c.counting.Wait()
	for _, t := range c.tallies {
		c.look.fail(t.err)
	}
	return c.tallies
}

func (c *census) count(t *tally) {
	const systemMark = "\x00\x01$"
	seen := 0
	from, to := t.span.OwnBounds()
	t.err = c.look.store.Scan(from, to, func(key, _ []byte) bool {
		switch record.Type(key[len(key)-1]) {
		case record.TypeObservation:
			t.nodes++
		case record.TypeSuspect:
			t.marked++
		default:
			if !bytes.Contains(key, []byte(systemMark)) {
				t.documents++
			} else {
				t.addDocument(record.Parse(key).Key)
			}
		}
		if seen++; seen%4096 == 0 && (c.look.ctx.Err() != nil || time.Now().After(c.deadline)) {
			t.whole = false
			return false
		}
		return true
	})
}

func (t *tally) addDocument(k record.Key) {
	switch scope := k.Address().Scope; {
	case scope == record.ScopePieces:
		t.pieces++
	case scope == record.ScopeReceipts:
		t.events++
	case !k.System():
		t.documents++
	}
}
