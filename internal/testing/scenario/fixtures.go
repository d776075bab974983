package scenario

import (
	"fmt"
	"strings"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// ValueOf parses JSON.
func ValueOf(t *Trial, json string) (v tarn.Value) {
	t.Helper()
	t.Must(v.UnmarshalJSON([]byte(json)))
	return v
}

// SecretValue is what [Trial.Secret] holds.
const SecretValue = 4242

// Secret returns a cell that has the label "pii".
func (t *Trial) Secret(db *tarn.Engine) tarn.Cell[int] {
	c := tarn.NewCell[int](db, "secret")
	tt.Update(t, db, func(tx *tarn.Tx) { c.Set(tx, SecretValue); tx.Label(c, "pii") })
	return c
}

// ExpectWithheld checks that r reaches neither an effect nor a watcher without
// clearance, and that no error tells of the secret.
func (t *Trial) ExpectWithheld(db *tarn.Engine, r tarn.Ref[int]) {
	t.Helper()
	t.Observe(db, "uncleared", r, tarn.Clearance("something else")).Remove()
	t.ExpectSeen()
	errs := t.Reported()
	for _, err := range r.Watch(t.Context()) {
		errs = append(errs, err)
		break
	}
	_, err := r.Load(tarn.WithClearance(t.Context()))
	Equal(t, "the number of reports and sightings", len(errs), 2)
	for _, err := range append(errs, err) {
		if tt.ExpectError(t, err, tarn.ErrNoClearance); strings.Contains(err.Error(), fmt.Sprint(SecretValue)) {
			t.Fatalf("%q gives the secret away", err)
		}
	}
}

// Pending defines a computation that is pending until it is told what to give.
func (t *Trial) Pending(o tarn.Owner, id string) (c tarn.Computed[int], set func(int, error)) {
	v, err := 0, tarn.ErrPending
	c = tarn.Compute(o, id, func(*tarn.Tx) (int, error) { return v, err })
	return c, func(newV int, newErr error) { v, err = newV, newErr; c.Invalidate() }
}

// A Counter is what a piece of the pattern of that name offers.
type Counter struct {
	Count  tarn.Cell[int]
	Scaled tarn.Computed[int]
	Add    tarn.Stream[int, int]
}

// Counters defines the pattern "counter". Each piece logs its id when it computes.
func (t *Trial) Counters(db *tarn.Engine, opts ...tarn.NodeOption) tarn.Pattern[int, Counter] {
	return tarn.Define(db, "counter", func(p *tarn.Piece, factor int) Counter {
		count := tarn.NewCell[int](p, "count")
		scaled := tarn.Compute(p, "scaled", func(tx *tarn.Tx) (int, error) {
			t.Ran.Add(p.ID())
			return count.Get(tx) * factor, nil
		})
		return Counter{count, scaled, tarn.Handle(p, "add", func(tx *tarn.Tx, n int) (int, error) {
			count.Set(tx, count.Get(tx)+n)
			return scaled.Get(tx), nil
		})}
	}, opts...)
}

// StartCounter starts a piece of [Trial.Counters].
func (t *Trial) StartCounter(p tarn.Pattern[int, Counter], id string, factor int) Counter {
	t.Helper()
	c, err := p.Start(t.Context(), id, factor)
	t.Must(err)
	return c
}

// PutItem sets a member of the collection "items".
func (t *Trial) PutItem(db *tarn.Engine, key string, v int) {
	t.Helper()
	t.Cell(db, "items/"+key, v)
}

// Notes defines a handler that logs its events, and returns their length.
func (t *Trial) Notes(o tarn.Owner, id string, opts ...tarn.NodeOption) tarn.Stream[string, int] {
	return tarn.Handle(o, id, func(_ *tarn.Tx, s string) (int, error) {
		t.Seen.Add(s)
		return len(s), nil
	}, opts...)
}

// Send sends an event, or ends the test.
func Send[E, R any](t *Trial, s tarn.Stream[E, R], event E, opts ...tarn.SendOption) tarn.EventID {
	t.Helper()
	id, err := s.Send(t.Context(), event, opts...)
	t.Must(err)
	return id
}

// Blocked returns a node that its strict readers wait for, until it is unpaused.
func (t *Trial) Blocked(db *tarn.Engine) tarn.Computed[int] {
	c := tarn.Compute(db, "blocked", func(*tarn.Tx) (int, error) { return 0, nil })
	tt.Expect(t, c, 0)
	c.Pause()
	c.Invalidate()
	return c
}
