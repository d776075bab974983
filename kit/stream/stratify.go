package stream

import (
	"fmt"
	"maps"

	"github.com/tarn-go/tarn"
)

// A Rule sends the events that match When down the route To.
type Rule[C any] struct {
	When C      `json:"when"`
	To   string `json:"to"`
}

// Stratify routes each event by the first of the rules that it matches, as they are
// when it is handled, or to rest if there is none. An event whose rule names no route
// fails with [tarn.ErrNotFound], and can be retried once the rule is mended.
func Stratify[T, C any](rules tarn.Ref[[]Rule[C]], match func(when C, event T) bool, routes map[string]Sink[T], rest Sink[T]) Sink[T] {
	routes = maps.Clone(routes)
	return func(tx *tarn.Tx, event T) error {
		for i, rule := range rules.Get(tx) {
			if !match(rule.When, event) {
				continue
			}
			if route, ok := routes[rule.To]; ok {
				return route(tx, event)
			}
			return fmt.Errorf("%w: route %q, in rule %d of %v", tarn.ErrNotFound, rule.To, i, rules.Address())
		}
		return rest(tx, event)
	}
}
