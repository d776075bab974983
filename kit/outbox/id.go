package outbox

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
)

// An id begins with a time in nanoseconds, as this many hexadecimal digits.
const idDigits = 16

// newID returns an id after those of all open requests, even if the clock stands still
// or has been set back.
func (d *desk) newID(tx *tarn.Tx, now time.Time) ID {
	d.numbering.Lock()
	defer d.numbering.Unlock()
	next := max(d.lastID+1, now.UnixNano())
	if d.lastID == 0 || d.shared { // otherwise no other process has made any since
		for key := range host.Peek(tx, d.entries, fmt.Sprintf("%0*x", idDigits, next)) {
			next = max(next, ID(key).made().UnixNano()+1)
		}
	}
	d.lastID = next
	return ID(fmt.Sprintf("%0*x%s", idDigits, next, strings.ToLower(rand.Text()[:12])))
}

// made returns the time in an id, which is no earlier than that of its making.
func (id ID) made() time.Time {
	nanos, err := strconv.ParseInt(string(id[:min(len(id), idDigits)]), 16, 64)
	if err != nil {
		nanos = 0
	}
	return time.Unix(0, nanos)
}
