package events

import (
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/record"
)

// expiryPage bounds the receipts that one turn removes from a space.
const expiryPage = 1024

// watchExpiry finds the oldest receipt of a space.
func (d *Dispatcher) watchExpiry(space string) {
	for doc := range d.replica.Scan(record.ScopeSpan(space, record.ScopeExpiry)) {
		if doc.Value.Exists() || doc.Damaged {
			at, _ := doc.Key.Expiry()
			d.expireAt(space, at)
			return
		}
	}
}

// expireAt notes that a space has a receipt of the given time. Waking a little
// late lets one commit remove many.
func (d *Dispatcher) expireAt(space string, written time.Time) {
	due := written.Add(d.config.Retention).Add(min(d.config.Retention/16, time.Minute))
	d.expiry[space] = gates.Earlier(d.expiry[space], due)
	d.nextExpiry = gates.Earlier(d.nextExpiry, due)
}

// Expire removes receipts that are past their retention, if any are due. It calls pace after each page.
func (d *Dispatcher) Expire(pace func()) {
	if now := time.Now(); !d.resumed || d.nextExpiry.IsZero() || d.nextExpiry.After(now) {
		return
	}
	d.nextExpiry = time.Time{}
	var due []string
	for space, at := range d.expiry {
		if at.After(time.Now()) {
			d.nextExpiry = gates.Earlier(d.nextExpiry, at)
		} else {
			due = append(due, space)
		}
	}
	for _, space := range due {
		d.ExpireSpace(space)
		pace()
	}
}

// ExpireSpace removes a page of expired receipts, and returns how many.
func (d *Dispatcher) ExpireSpace(space string) (removed int) {
	delete(d.expiry, space)
	span := record.ScopeSpan(space, record.ScopeExpiry)
	span.Hi = record.ExpiryKey(space, time.Unix(0, max(time.Now().Add(-d.config.Retention).UnixNano()+1, 0)), "")
	for doc := range d.replica.Scan(span) {
		if !doc.Value.Exists() && !doc.Damaged {
			continue
		}
		at, id := doc.Key.Expiry()
		d.replica.Erase(d.replica.Keep(doc))
		receipt := d.replica.Doc(record.ReceiptKey(space, id))
		if r := record.ReceiptOf(receipt.Value); r.At.Equal(at) && (r.State == record.Handled || r.State == record.EventFailed) {
			d.replica.Erase(receipt)
		}
		if removed++; removed == expiryPage {
			break
		}
	}
	d.watchExpiry(space)
	return removed
}
