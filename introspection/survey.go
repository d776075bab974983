package introspection

import (
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
)

const (
	// surveyBudget is about how many entries a survey decodes.
	surveyBudget = 60_000
	// leastShare is how many it decodes of each collection or pattern anyway.
	leastShare = 200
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
