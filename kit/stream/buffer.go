package stream

import (
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// A buffer is a stored queue. Each event is a document, so that one more costs the
// same however many there are, and its links stay links.
type buffer struct {
	bounds tarn.Cell[bounds]
	events tarn.Collection[tarn.Value]
}

type bounds struct {
	Head  int64 `json:"head"`
	Len   int   `json:"len"`
	Bytes int   `json:"bytes"`
}

func newBuffer(o tarn.Owner, id string) buffer {
	return buffer{tarn.NewCell[bounds](o, "stream.bounds:"+id), tarn.NewCollection[tarn.Value](o, "stream.buffer:"+id)}
}

func slot(i int64) string { return fmt.Sprintf("%016x", i) }

func (b buffer) push(tx *tarn.Tx, event tarn.Value) bounds {
	n := b.bounds.Get(tx)
	b.events.Put(tx, slot(n.Head+int64(n.Len)), event)
	n.Len++
	n.Bytes += event.Size()
	b.bounds.Set(tx, n)
	return n
}

// take removes and returns up to limit of the oldest events.
func (b buffer) take(tx *tarn.Tx, limit int) []tarn.Value {
	n := b.bounds.Get(tx)
	events := make([]tarn.Value, min(limit, n.Len))
	for i := range events {
		events[i] = b.events.At(slot(n.Head)).Get(tx)
		host.Erase(tx, b.events, slot(n.Head))
		n = bounds{n.Head + 1, n.Len - 1, n.Bytes - events[i].Size()}
	}
	if n.Len == 0 {
		b.bounds.Delete(tx)
	} else {
		b.bounds.Set(tx, n)
	}
	return events
}

// maxBytes bounds what a buffer hands on in one event, well within the engine's limit.
const maxBytes = 3 << 20

func storable[T any](event T) (tarn.Value, error) {
	return host.Storable("an event to keep back", event, maxBytes)
}
