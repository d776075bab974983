package golden

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/kit/outbox"
	"github.com/tarn-go/tarn/kit/stream"
	"github.com/tarn-go/tarn/storage"
)

var everyKind = storage.Map(map[string]storage.Value{
	"null": storage.Null(), "bool": storage.Bool(true), "int": storage.Int(-1 << 63), "uint": storage.Uint(1<<64 - 1),
	"float": storage.Float(0.1), "text": storage.String("\x00\xff/é"), "bytes": storage.Bytes([]byte{0, 1}),
	"list": storage.List(storage.List(), storage.Link(tarn.Address{Space: "s", Scope: "p", ID: "i", Path: []string{"0"}})),
})

// sources is the source data that the results follow from.
type sources struct {
	prices       map[string]int
	orders       map[string]order
	secret, rate int
	parcel       string
	likes        int64
}

// stored returns the sources that fill leaves. There are enough orders for a fold of several levels.
func stored() sources {
	s := sources{prices: map[string]int{"tea": 3, "jam": 4, "saffron": 20}, orders: make(map[string]order), secret: 42, rate: 3, parcel: "paid", likes: 5}
	for i := range 60 {
		s.orders[fmt.Sprintf("%02d", i)] = order{[]string{"ada", "bob", "eve\x00", "max"}[i%4], []string{"tea", "jam"}[i%2], 1 + i%3}
	}
	return s
}

func expectMembers[T any](t *testing.T, db *tarn.Engine, c tarn.Collection[T], want map[string]T) {
	t.Helper()
	var got map[string]T
	tt.Must(t, db.View(t.Context(), func(tx *tarn.Tx) error { got = maps.Collect(c.All(tx)); return nil }))
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%v is %v, want %v", c.Address(), got, want)
	}
}

// expectResults reads all that follows from s, apart from taxed and parent.
func (p *program) expectResults(t *testing.T, s sources) {
	t.Helper()
	total, squares := 0, make(map[string]int)
	for product, price := range s.prices {
		total, squares[product] = total+price, price*price
	}
	revenue, customers := 0, make(map[string]bool)
	costs, large, grouped, units := make(map[string]int), make(map[string]order), make(map[string]order), make(map[string]string)
	for key, o := range s.orders {
		costs[key], customers[o.Customer], grouped[collection.JoinKey(o.Customer, key)] = o.Quantity*s.prices[o.Product], true, o
		if revenue += costs[key]; o.Quantity > 1 {
			large[key] = o
			for i := range o.Quantity {
				units[collection.JoinKey(key, fmt.Sprintf("%07d", i))] = o.Product + strconv.Itoa(i)
			}
		}
	}

	expectMembers(t, p.db, p.prices, s.prices)
	expectMembers(t, p.db, p.orders, s.orders)
	tt.Expect(t, p.total, total)
	tt.Expect(t, p.side, -total)
	tt.Expect(t, p.alias, s.secret)
	tt.Expect(t, p.hidden, s.secret)
	tt.Expect(t, p.after, 2*(s.prices["tea"]+s.prices["jam"]))
	tt.Expect(t, p.copy, s.prices["saffron"])
	tt.Expect(t, p.spawner, s.prices["saffron"]*total)
	expectMembers(t, p.db, p.costs, costs)
	expectMembers(t, p.db, p.large, large)
	expectMembers(t, p.db, p.byCustomer.Collection, grouped)
	expectMembers(t, p.db, p.units, units)
	expectMembers(t, p.db, p.squares, squares)
	tt.Expect(t, p.pending, 0)
	tt.Expect(t, p.revenue, revenue)
	tt.Expect(t, p.count, len(large))
	tt.Expect(t, p.quote, 10*total)
	tt.Expect(t, p.summary, fmt.Sprintln(revenue, len(large), len(customers), 10*total, s.parcel, s.parcel == "paid", s.likes))
}

// fill makes the store that the tests open, in two sessions.
func fill(t *testing.T, s *tt.Store) {
	p, want := define(t, open(s)), stored()
	p.fillData(t, want)
	p.fillEvents(t)
	p.fillOutbox(t)
	p.expectResults(t, want)
	tt.Expect(t, p.taxed, 2*27)
	tt.Expect(t, p.parent, 21)
	tt.Expect(t, p.account(t, "running").worth, 7+2*27)
	tt.Must(t, p.db.Idle(t.Context()))

	// This session never resumes, so its events stay queued. It reads no result, so
	// taxed stays out of date.
	p = define(t, open(s))
	running := p.account(t, "running")
	var answer outbox.ID
	tt.Update(t, p.db, func(tx *tarn.Tx) {
		p.rate.Set(tx, want.rate)
		p.pay.Emit(tx, 8)
		running.deposit.Emit(tx, 30)
		p.pay.Emit(tx, 9)
		p.audit.Emit(tx, 1)
		p.mail.Notify(tx, "open")
		p.mail.Ask(tx, "open question", p.answered)
		answer = p.mail.Ask(tx, "resolved", p.answered)
	})
	tt.Must(t, p.mail.Resolve(t.Context(), answer, 6))
	tt.Update(t, p.db, func(tx *tarn.Tx) { p.mail.Notify(tx, fmt.Sprint("labelled ", p.secret.Get(tx))) })
	p.ran.Expect(t)
}

func (p *program) account(t *testing.T, id string) (a account) {
	t.Helper()
	running := false
	tt.Must(t, p.db.View(t.Context(), func(tx *tarn.Tx) error { a, running = p.accounts.Lookup(tx, id); return nil }))
	if !running {
		t.Fatalf("account %q is not running", id)
	}
	return a
}

func (p *program) fillData(t *testing.T, s sources) {
	tt.Update(t, p.db, func(tx *tarn.Tx) {
		for product, price := range s.prices {
			p.prices.Put(tx, product, price)
		}
		for key, o := range s.orders {
			p.orders.Put(tx, key, o)
		}
		p.kinds.Set(tx, everyKind)
		p.rate.Set(tx, 2)
		p.alias.Link(tx, p.secret)
		p.accounts.Spawn(tx, "running", 2).balance.Set(tx, 7)
		p.accounts.Spawn(tx, "stopped", 3).balance.Set(tx, 11)
		p.monitors.Spawn(tx, "standing", "saffron")
		p.rules.Set(tx, []stream.Rule[int]{{When: 30, To: "audit"}})
		p.valve.Pause(tx)
		p.title.Set(tx, "title")
		p.notes.Set(tx, "note")
		p.likes.Add(tx, s.likes+2)
		p.likes.Add(tx, -2)
	})
	tt.Update(t, p.db, func(tx *tarn.Tx) { p.secret.Set(tx, s.secret); tx.Label(p.secret, "private") })
}

func (p *program) fillEvents(t *testing.T) {
	ctx := t.Context()
	sent := func(id tarn.EventID, err error) tarn.EventID { t.Helper(); tt.Must(t, err); return id }
	stopped := p.account(t, "stopped")
	tt.Must(t, p.accounts.Stop(ctx, "stopped"))
	sent(p.pay.Send(ctx, 1, tarn.Key("handled")))
	sent(p.parcel.Events().Send(ctx, "pay", tarn.Key("pay")))
	sent(p.words.Send(ctx, "word"))
	for _, text := range []string{"1", "-1", "bad", "2"} {
		sent(p.numbers.Send(ctx, text))
	}
	ids := map[string]tarn.EventID{
		"failed":     sent(p.pay.Send(ctx, -1, tarn.Key("failed"))),
		"no handler": sent(p.db.QueueEvent(ctx, tarn.Address{ID: "refund"}, storage.Int(5))),
		"stopped":    sent(stopped.deposit.Send(ctx, 40)),
	}
	tt.Update(t, p.db, func(tx *tarn.Tx) {
		for name, id := range ids {
			p.eventIDs.Put(tx, name, id)
		}
	})
	tt.Must(t, p.db.Idle(ctx))
}

func (p *program) fillOutbox(t *testing.T) {
	tt.Update(t, p.db, func(tx *tarn.Tx) {
		p.mail.Ask(tx, "held question", p.answered)
		p.mail.Subscribe(tx, "held feed", p.answered)
		p.mail.Notify(tx, "finished")
		p.mail.Notify(tx, "backoff")
	})
	for range 4 {
		r, err := p.mail.Take(t.Context())
		switch r.Value {
		case "finished":
			err = p.mail.Done(t.Context(), r.ID)
		case "backoff":
			err = p.mail.Retry(t.Context(), r.ID, errors.New("down"))
		}
		tt.Must(t, err)
	}
}
