package introspection

// Package kit/outbox lies above this one, and documents how it stores requests.

import (
	"strings"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
)

var outboxes = record.Under(record.NewKey("", "", "outbox."))

func (l *look) requests(yield func(Event) bool) {
	for e := range l.scan(outboxes) {
		if r, ok := request(e); ok && !l.hidden(e) && !yield(r) {
			return
		}
	}
}

// request returns e as an open request, if it has the name and the shape of one.
func request(e *entry) (Event, bool) {
	if !outboxes.Contains(e.key) {
		return Event{}, false
	}
	v := e.doc.Value
	outbox, id, isMember := strings.Cut(e.key.Address().ID, "/")
	created, _ := v.Child("created").AsString()
	at, err := time.Parse(time.RFC3339Nano, created)
	attempts, counted := v.Child("attempts").AsInt()
	lastError, _ := v.Child("error").AsString()
	return Event{
		ID: printable(id), Stream: printable(outbox), State: EventOutbox, At: at.UTC(),
		Payload: v.Child("request"), Error: lastError, Attempts: int(attempts),
	}, isMember && counted && err == nil
}
