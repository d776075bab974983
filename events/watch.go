package events

import (
	"sync"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
)

// A Watch tells of the next change to a lane or a receipt. Its other fields
// are set by the time that C is closed.
type Watch struct {
	C chan struct{}

	Receipt record.Receipt
	Labels  *label.Set
	// Batch holds the change, unless that is durable.
	Batch *replica.Batch
	// Err is the handler's own error, of which a receipt keeps only the text.
	Err error

	mu      sync.Mutex
	callers int
	report  func() // of Err, unless a caller receives it
}

// Join adds a caller who waits for the outcome of the event.
func (w *Watch) Join() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.callers++
}

// Leave takes back a Join, for a caller who has given up. It needs no turn. If that
// leaves a failure with nobody to receive it, Leave returns what reports it.
func (w *Watch) Leave() (report func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.callers--; w.callers > 0 {
		return nil
	}
	return w.report
}

// fail hands the callers a failure, and reports whether there are any.
func (w *Watch) fail(cause error, report func()) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.Err = cause; w.callers > 0 {
		w.report = report
	}
	return w.callers > 0
}

// Watch returns the watch on one of the dispatcher's documents.
func (d *Dispatcher) Watch(k record.Key) *Watch {
	w := d.watches[k]
	if w == nil {
		w = &Watch{C: make(chan struct{})}
		d.watches[k] = w
	}
	return w
}

func (d *Dispatcher) signal(w *Watch, doc *replica.Doc) {
	delete(d.watches, doc.Key)
	w.Receipt, w.Labels = record.ReceiptOf(doc.Value), doc.Labels
	if w.Receipt.State != "" && doc.Unconfirmed() {
		w.Batch = d.replica.Open()
		d.replica.Want()
	}
	d.signalled = append(d.signalled, w)
}
