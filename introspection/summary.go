package introspection

import (
	"context"
	"math"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
)

// A Summary counts what an engine or a store holds.
//
// Unless it is asked to be exact, it reads a sample of each big collection or
// pattern, and counts the rest by their keys alone: nodes as unchecked or, if
// marked, suspect; events as "unchecked"; and none as hidden.
type Summary struct {
	Documents int                `json:"documents"`
	Nodes     int                `json:"nodes"`
	Pieces    int                `json:"pieces"`
	Statuses  map[Status]int     `json:"statuses"`
	Events    map[EventState]int `json:"events"`

	// Hidden counts what is left out of the above for want of these Labels.
	Hidden int      `json:"hidden,omitempty"`
	Labels []string `json:"labels,omitempty"`

	// Sampled says that not everything was read. AtLeast says that not
	// everything was even counted, so the counts are lower bounds.
	Sampled bool `json:"sampled,omitempty"`
	AtLeast bool `json:"atLeast,omitempty"`

	// Stats is nil for a closed store.
	Stats *Stats `json:"stats,omitempty"`
}

// Summary counts everything. Unless exact is set, its work is bounded, however
// much there is.
func (in *Inspector) Summary(ctx context.Context, exact bool) (Summary, error) {
	l := in.look(ctx)
	s := Summary{Statuses: make(map[Status]int), Events: make(map[EventState]int)}
	budget, unread := surveyBudget, l.census()
	if exact {
		budget = math.MaxInt
	}
	var lacking *label.Set
	l.survey(budget, func(e *entry) {
		if exact {
			l.renew()
		} else {
			unread.pace()
		}
		if labels := l.labels(e); l.clearance.Covers(labels) {
			s.add(l, e)
		} else {
			s.Hidden++
			lacking = lacking.Union(labels.Without(l.clearance))
		}
	}, unread.add)
	for _, t := range unread.wait() {
		s.addTally(t)
		s.Sampled, s.AtLeast = true, s.AtLeast || !t.whole
	}
	if s.Labels = lacking.Names(); in.core != nil {
		l.turn(func() { s.Stats = new(in.stats()) })
	}
	return answer(l, s)
}

func (s *Summary) add(l *look, e *entry) {
	if e.obs != nil {
		s.Nodes++
		s.Statuses[l.status(e)]++
	}
	if !e.doc.Value.Exists() {
		return
	}
	var t tally
	if t.addDocument(e.key); t.events > 0 {
		s.Events[EventState(record.ReceiptOf(e.doc.Value).State)]++
	}
	if _, ok := request(e); ok {
		s.Events[EventOutbox]++
	}
	s.Documents, s.Pieces = s.Documents+t.documents, s.Pieces+t.pieces
}

func (s *Summary) addTally(t *tally) {
	s.Documents, s.Nodes, s.Pieces = s.Documents+t.documents, s.Nodes+t.nodes, s.Pieces+t.pieces
	addTo(s.Statuses, StatusSuspect, t.marked)
	addTo(s.Statuses, StatusUnchecked, t.nodes-t.marked)
	addTo(s.Events, EventState(StatusUnchecked), t.events)
}

func addTo[K comparable](counts map[K]int, key K, n int) {
	if n > 0 {
		counts[key] += n
	}
}
