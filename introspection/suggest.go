package introspection

import (
	"fmt"
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
)

const (
	suggestBudget = 10_000
	neighbours    = 100
	// Past this many bytes, nobody types an id.
	maxTyped = 256
)

// notFound returns the error for a key that nothing has, with the closest name
// among its neighbours and a sample of the rest.
func (l *look) notFound(k record.Key) error {
	typed := strings.ToLower(k.String())
	best, least := "", min(len(typed)/3, 3)+1
	consider := func(e *entry) {
		if !e.shown() || len(typed) > maxTyped {
			return
		}
		name := e.key.String()
		d := distance(typed, strings.ToLower(name), least)
		if d >= least && best == "" && strings.EqualFold(printable(e.key.Address().ID), typed) {
			d = least - 1 // only its space or its piece was left out
		}
		if d < least && !l.hidden(e) {
			best, least = name, d
		}
	}
	for cut := 1; cut <= 2 && cut < len(k); cut++ {
		left := neighbours
		for e := range l.scan(record.Span{Lo: k[:len(k)-cut], Hi: everything.Hi}) {
			if consider(e); left == 0 {
				break
			}
			left--
		}
	}
	l.survey(suggestBudget, consider, func(record.Span) {})
	if best == "" {
		return fmt.Errorf("%w: no node or document is named %s", ErrNotFound, k)
	}
	return fmt.Errorf("%w: no node or document is named %s; did you mean %s?", ErrNotFound, k, best)
}

// distance counts the insertions, deletions, replacements and swaps that turn a
// into b, or returns limit if that is no more.
func distance(a, b string, limit int) int {
	if len(a)-len(b) >= limit || len(b)-len(a) >= limit {
		return limit
	}
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			d := min(old[j], old[j+1], row[j]) + 1
			switch {
			case a[i] == b[j]:
				d = min(d, old[j])
			case i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j]:
				d = min(d, older[j-1]+1)
			}
			row[j+1] = d
		}
	}
	return min(row[len(b)], limit)
}
