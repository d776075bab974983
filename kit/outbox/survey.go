package outbox

// A backoff or a lease that ends later than its whole length from now was set by a clock
// ahead of ours. A survey finds those, and times each by the monotonic clock: a place
// that has stayed for that length is due. The stored time is left alone, because to a
// process whose clock is ahead, a corrected lease would have run out at once.

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
)

const (
	// surveyPage is how many requests one turn looks at.
	surveyPage = 256
	// clockSlack is how far the clock may fall behind without a survey.
	clockSlack = time.Second
)

// A countdown is the wait for a place whose stored time is too far ahead.
type countdown struct {
	place string
	ends  time.Time // by the monotonic clock
}

func (c countdown) over() bool { return c.place != "" && !c.ends.After(time.Now()) }

// A reading is one moment by both clocks.
type reading struct{ wall, monotonic time.Time }

// setBack reports whether the clock has lost time since it was furthest ahead, or since
// that was last reported.
func (d *desk) setBack() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := reading{d.clock.Now(), time.Now()}
	lost := now.monotonic.Sub(d.read.monotonic) - now.wall.Sub(d.read.wall)
	if lost <= 0 || lost > clockSlack {
		d.read = now
	}
	return lost > clockSlack
}

// survey looks at the places in [from, to). It starts the countdowns that they need, and
// makes ready the requests that have nothing to wait for.
func (d *desk) survey(ctx context.Context, from, to string) {
	d.surveying.Lock()
	defer d.surveying.Unlock()
	counting := make(map[string]bool)
	d.mu.Lock()
	for _, c := range d.countdowns {
		counting[c.place] = true
	}
	d.mu.Unlock()

	var started []countdown
	for from != "" {
		page, err := d.readPage(ctx, from, to, counting)
		if err != nil {
			d.report("", nil, err)
			break
		}
		d.makeReady(ctx, page.idle)
		from, started = page.next, append(started, page.started...)
	}
	if len(started) > 0 {
		d.mu.Lock()
		d.countdowns = append(d.countdowns, started...)
		slices.SortStableFunc(d.countdowns, func(a, b countdown) int { return a.ends.Compare(b.ends) })
		d.mu.Unlock()
		d.wake()
	}
}

// A page is what one turn of a survey has found.
type page struct {
	idle    []string
	started []countdown
	next    string // "" after the last page
}

func (d *desk) readPage(ctx context.Context, from, to string, counting map[string]bool) (p page, err error) {
	err = d.engine.View(ctx, func(tx *tarn.Tx) error {
		p = page{}
		seen := 0
		for key := range d.places.Domain(tx, from, to) {
			if seen++; seen > surveyPage {
				p.next = key
				break
			}
			if counting[key] {
				continue
			}
			switch e, err := d.entries.At(string(idAt(key))).Try(tx); {
			case err != nil || place(e.Due, idAt(key)) != key: // its claim reports it
			case e.idle():
				p.idle = append(p.idle, key)
			case e.Due.Sub(d.clock.Now()) > e.wait():
				p.started = append(p.started, countdown{key, time.Now().Add(e.wait())})
			}
		}
		return nil
	})
	return p, err
}

// makeReady has the requests at some places delivered at once, unless they have moved.
func (d *desk) makeReady(ctx context.Context, places []string) {
	var group sync.WaitGroup // so that they share their commits
	for _, key := range places {
		id := idAt(key)
		group.Go(func() {
			d.report(id, nil, d.engine.Update(ctx, func(tx *tarn.Tx) error {
				if e := d.entries.At(string(id)).Get(tx); place(e.Due, id) == key {
					e.Holder = ""
					d.schedule(tx, id, e, atOnce)
				}
				return nil
			}))
		})
	}
	group.Wait()
}

// firstCountdown returns the countdown that ends first, of those whose places still exist.
func (d *desk) firstCountdown(tx *tarn.Tx) (c countdown, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for ; len(d.countdowns) > 0; d.countdowns = d.countdowns[1:] {
		if c = d.countdowns[0]; d.peek(tx, c.place) == c.place {
			return c, true
		}
	}
	return countdown{}, false
}
