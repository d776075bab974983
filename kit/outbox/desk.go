package outbox

import (
	"context"
	"crypto/rand"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// A desk is one process's side of an outbox. It does nothing until the first Take.
type desk struct {
	engine  *tarn.Engine
	name    string
	entries tarn.Collection[entry]
	places  tarn.Collection[bool]
	shared  bool
	holder  string
	clock   *host.Clock

	opening sync.Once
	opened  chan struct{}
	nudge   chan struct{}

	numbering sync.Mutex
	lastID    int64

	surveying   sync.Mutex
	retriedLast atomic.Bool // the last delivery was not of a ready request

	mu         sync.Mutex
	changed    chan struct{} // closed when another request has become the first
	held       map[ID]delivery
	doubted    map[ID]delivery // those of held that may have ended
	countdowns []countdown     // by their ends
	read       reading
}

// A delivery is a request that is out with this process's host.
type delivery struct {
	attempt int
	cancel  context.CancelFunc
}

func deskOf(e *tarn.Engine, name string) *desk {
	return host.Local(e, name, func() *desk {
		return &desk{
			engine: e, name: name, shared: host.Shared(e), holder: rand.Text(), clock: host.ClockOf(e),
			entries: tarn.NewCollection[entry](e, "outbox."+name), places: tarn.NewCollection[bool](e, "outbox-due."+name),
			opened: make(chan struct{}), nudge: make(chan struct{}, 1), changed: make(chan struct{}),
			held: make(map[ID]delivery), doubted: make(map[ID]delivery),
		}
	})
}

// keep is the desk's goroutine. It opens the desk, and then looks after what is held.
func (d *desk) keep(ctx context.Context) {
	select {
	case <-d.engine.Resumed():
	case <-ctx.Done():
		return
	}
	var renewals <-chan time.Time
	if d.shared {
		renewals = time.Tick(lease / 3)
	}
	d.setBack()
	d.survey(ctx, afterReady, "")
	d.watch()
	close(d.opened)
	for {
		renew := false
		select {
		case <-d.nudge:
		case <-renewals:
			renew = true
		case <-ctx.Done():
			return
		}
		d.mu.Lock()
		due := d.doubted
		if d.doubted = make(map[ID]delivery); renew {
			maps.Copy(due, d.held)
		}
		d.mu.Unlock()
		var group sync.WaitGroup
		for id, out := range due {
			group.Go(func() { d.check(ctx, id, out, renew) })
		}
		if group.Wait(); renew { // for what a peer has set since, by a clock far ahead
			d.survey(ctx, place(d.clock.Now().Add(lastBackoff), ""), place(forever, ""))
		}
	}
}

// watch has changed closed whenever the schedule gets another head, by whichever process.
func (d *desk) watch() {
	head := tarn.Compute(d.engine, "outbox-next."+d.name, func(tx *tarn.Tx) (string, error) { return d.first(tx), nil })
	tarn.Effect(d.engine, "outbox-wake."+d.name, func(tx *tarn.Tx) error {
		_, _ = head.Try(tx) // a change wakes the effect even if it has no clearance to see it
		d.wake()
		return nil
	}, tarn.NoAutoDebounce())
}

// wake has those who wait for a request look again.
func (d *desk) wake() {
	d.mu.Lock()
	defer d.mu.Unlock()
	close(d.changed)
	d.changed = make(chan struct{})
}

func (d *desk) nextChange() <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.changed
}

// begin notes a delivery, and returns a context that ends once it is over.
func (d *desk) begin(id ID, attempt int) context.Context {
	ctx, cancel := context.WithCancel(host.Context(d.engine))
	d.mu.Lock()
	if other, ok := d.held[id]; ok && other.attempt > attempt {
		cancel() // overtaken since its claim
	} else {
		if ok {
			other.cancel()
		}
		d.held[id] = delivery{attempt, cancel}
	}
	d.mu.Unlock()
	d.review(id) // it may have been cancelled since its claim
	return ctx
}

// review has the keeper look at a request, once the current transaction is over.
func (d *desk) review(id ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if out, ok := d.held[id]; ok {
		d.doubted[id] = out
		select {
		case d.nudge <- struct{}{}:
		default:
		}
	}
}

// check ends a delivery if this process no longer holds its request, and otherwise
// renews it if asked to.
func (d *desk) check(ctx context.Context, id ID, out delivery, renew bool) {
	transact := d.engine.View
	if d.shared {
		transact = d.engine.Update // which is repeated if what it saw is undone
	}
	ours := false
	err := transact(ctx, func(tx *tarn.Tx) error {
		e := d.entries.At(string(id)).Get(tx)
		if ours = d.holds(e, out.attempt); ours && renew {
			d.hold(tx, id, e)
		}
		return nil
	})
	if d.report(id, nil, err); ours || err != nil {
		return
	}
	d.end(id, out.attempt)
}

// end forgets a delivery, whose lease is then no longer renewed.
func (d *desk) end(id ID, attempt int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if out, ok := d.held[id]; ok && out.attempt == attempt {
		out.cancel()
		delete(d.held, id)
	}
}

func (d *desk) report(id ID, labels []string, err error) {
	if err != nil {
		host.Report(d.engine, d.entries.At(string(id)), err, labels)
	}
}
