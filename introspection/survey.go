package introspection

import (
	"bytes"
	"strings"
	"time"

	"github.com/tarn-go/tarn/internal/record"
)

const (
	// surveyBudget is about how many entries a survey decodes.
	surveyBudget = 60_000
	// leastShare is how many it decodes of each collection or pattern anyway.
	leastShare = 200
	// countingTime is how long a query goes on counting what it did not decode.
	countingTime = 700 * time.Millisecond
)

// survey visits the entries of the whole store, as far as a budget goes. No
// collection or pattern gets more than half of what is left, so that a huge one
// does not hide those after it. It tells skip of each span that it passes over.
func (l *look) survey(budget int, visit func(*entry), skip func(record.Span)) {
	overdraft := budget / 4
	for rest := everything; rest.Lo < rest.Hi && l.err == nil; {
		var block record.Span
		share, next := 0, rest.Hi
		for e := range l.scan(rest) {
			if !block.Contains(e.key) {
				block, share = blockOf(e.key), max(budget/2, leastShare)
			}
			if budget < -overdraft {
				block.Hi, share = rest.Hi, 0
			}
			if share <= 0 {
				skip(record.Span{Lo: e.key, Hi: block.Hi})
				next = block.Hi
				break
			}
			share, budget = share-e.cost(), budget-e.cost()
			visit(e)
		}
		rest.Lo = next
	}
}

// blockOf returns the span of k and of all the keys like it.
func blockOf(k record.Key) record.Span {
	a := k.Address()
	switch piece := k.Piece(); {
	case piece != "":
		pattern, _ := record.SplitPieceScope(piece)
		return record.PatternSpan(pattern)
	case k.System() || strings.Contains(a.Scope, "~"):
		return record.ScopeSpan(a.Space, a.Scope)
	case k.Collection() != "":
		return record.Under(k.Collection())
	}
	return record.Only(k)
}

// A tally is what the keys of some records tell without their values.
type tally struct{ documents, nodes, marked, pieces, events int }

// count tallies what is stored in a span, and reports whether it got to the end
// in time.
func (l *look) count(span record.Span, deadline time.Time) (t tally, whole bool) {
	const systemMark = "\x00\x01$"
	seen, whole := 0, l.core == nil // an engine may have more in memory
	from, to := span.OwnBounds()
	l.records(from, to, func(key, _ []byte) bool {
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
		if seen++; seen%4096 == 0 && (l.ctx.Err() != nil || time.Now().After(deadline)) {
			whole = false
			return false
		}
		return true
	})
	return t, whole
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
