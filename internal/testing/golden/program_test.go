package golden

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/collection"
	"github.com/tarn-go/tarn/kit/crdt"
	"github.com/tarn-go/tarn/kit/machine"
	"github.com/tarn-go/tarn/kit/outbox"
	"github.com/tarn-go/tarn/kit/stream"
	"github.com/tarn-go/tarn/kit/task"
)

var errRefused = errors.New("refused")

type order struct {
	Customer, Product string
	Quantity          int
}

type account struct {
	balance tarn.Cell[int]
	worth   tarn.Computed[int]
	deposit tarn.Stream[int, int]
}

// A program has one of everything. Each of its functions that is given to a node or a
// handler logs its run, except for combine: partial folds may be rebuilt.
type program struct {
	db  *tarn.Engine
	ran tt.Log

	prices                          tarn.Collection[int]
	orders                          tarn.Collection[order]
	secret, alias, rate, side, copy tarn.Cell[int]
	kinds                           tarn.Cell[tarn.Value]

	total, hidden, taxed, after, parent tarn.Computed[int]
	double                              tarn.Family[int]

	accounts tarn.Pattern[int, account]
	monitors tarn.Pattern[string, tarn.Computed[int]]
	spawner  tarn.Computed[int]

	pay, audit tarn.Stream[int, int]
	paid       tarn.Cell[[]int]
	overdraft  tarn.Cell[bool]
	eventIDs   tarn.Collection[tarn.EventID]

	mail     outbox.Outbox[string, int]
	answered tarn.Stream[outbox.Answer[string, int], struct{}]

	costs, squares  tarn.Collection[int]
	large           tarn.Collection[order]
	revenue, count  tarn.Computed[int]
	byCustomer      collection.Groups[order]
	units           tarn.Collection[string]
	quote, pending  tarn.Computed[int]
	summary         tarn.Computed[string]
	parcel          *machine.Machine[string, string]
	numbers, words  tarn.Stream[string, struct{}]
	valve           *stream.Valve[int]
	rules           tarn.Cell[[]stream.Rule[int]]
	running, folded tarn.Cell[int]

	title crdt.Register[string]
	notes crdt.MultiValue[string]
	likes crdt.Counter
}

// open closes the last engine on s, and returns one without definitions.
func open(s *tt.Store) *tarn.Engine { return s.Open(tarn.WithVersion("1")) }

func define(t *testing.T, db *tarn.Engine) *program {
	p := &program{db: db}
	p.defineNodes()
	p.definePieces()
	p.defineHandlers()
	p.defineCollections()
	p.defineStreams()
	replica, err := crdt.Open(t.Context(), db, "replica")
	tt.Must(t, err)
	p.title, p.notes, p.likes = crdt.NewRegister[string](replica, "title"), crdt.NewMultiValue[string](replica, "notes"), crdt.NewCounter(replica, "likes")
	p.summary = tarn.Compute(db, "summary", func(tx *tarn.Tx) (string, error) {
		p.ran.Add("summary")
		customers := 0
		for range p.byCustomer.Names(tx) {
			customers++
		}
		return fmt.Sprintln(p.revenue.Get(tx), p.count.Get(tx), customers, p.quote.Get(tx),
			p.parcel.State().Get(tx), p.parcel.Is("paid").Get(tx), p.likes.Get(tx)), nil
	})
	return p
}

func (p *program) compute(o tarn.Owner, id string, fn func(*tarn.Tx) int, opts ...tarn.NodeOption) tarn.Computed[int] {
	name := id
	if piece, ok := o.(*tarn.Piece); ok {
		name += " " + piece.ID()
	}
	return tarn.Compute(o, id, func(tx *tarn.Tx) (int, error) { p.ran.Add(name); return fn(tx), nil }, opts...)
}

func (p *program) defineNodes() {
	db := p.db
	cell := func(id string) tarn.Cell[int] { return tarn.NewCell[int](db, id) }
	p.prices, p.orders = tarn.NewCollection[int](db, "prices"), tarn.NewCollection[order](db, "orders")
	p.secret, p.alias, p.rate, p.side, p.copy = cell("secret"), cell("alias"), cell("rate"), cell("side"), cell("copy")
	p.kinds = tarn.NewCell[tarn.Value](db.Space("other"), "kinds")

	p.total = p.compute(db, "total", func(tx *tarn.Tx) (sum int) {
		for _, price := range p.prices.All(tx) {
			sum += price
		}
		p.side.Set(tx, -sum)
		return sum
	}, tarn.Writes(p.side))
	p.hidden = p.compute(db, "hidden", p.alias.Get, tarn.Version("own"))
	p.taxed = p.compute(db, "taxed", func(tx *tarn.Tx) int { return p.total.Get(tx) * p.rate.Get(tx) })
	p.double = tarn.NewFamily(db, "double", func(tx *tarn.Tx, key string) (int, error) {
		p.ran.Add("double ", key)
		return 2 * p.prices.At(key).Get(tx), nil
	})
	p.after = p.compute(db, "after", func(tx *tarn.Tx) int { return p.double.At("tea").Get(tx) + p.double.At("jam").Get(tx) })
	p.parent = p.compute(db, "parent", func(tx *tarn.Tx) int { return 1 + p.compute(tx, "child", p.prices.At("saffron").Get).Get(tx) })
	p.compute(db, "copier", func(tx *tarn.Tx) int { p.copy.Set(tx, p.prices.At("saffron").Get(tx)); return 0 }, tarn.Materializes(p.copy))
	tarn.Effect(db, "announce", func(tx *tarn.Tx) error { p.ran.Add("announce ", p.prices.At("saffron").Get(tx)); return nil }, tarn.Resumed())
}

func (p *program) definePieces() {
	p.accounts = tarn.Define(p.db, "account", func(piece *tarn.Piece, shares int) account {
		a := account{balance: tarn.NewCell[int](piece, "balance")}
		a.worth = p.compute(piece, "worth", func(tx *tarn.Tx) int { return a.balance.Get(tx) + shares*p.total.Get(tx) })
		a.deposit = tarn.Handle(piece, "deposit", func(tx *tarn.Tx, n int) (int, error) {
			p.ran.Add("deposit ", piece.ID(), " ", n)
			a.balance.Set(tx, a.balance.Get(tx)+n)
			return a.balance.Get(tx), nil
		})
		return a
	})
	p.monitors = tarn.Define(p.db, "monitor", func(piece *tarn.Piece, product string) tarn.Computed[int] {
		return p.compute(piece, "monitor", p.prices.At(product).Get, tarn.Eager())
	})
	p.spawner = p.compute(p.db, "spawner", func(tx *tarn.Tx) int {
		return p.accounts.Spawn(tx, "spawned", p.prices.At("saffron").Get(tx)).worth.Get(tx)
	})
}

func (p *program) defineHandlers() {
	db := p.db
	p.paid, p.overdraft = tarn.NewCell[[]int](db, "paid"), tarn.NewCell[bool](db, "overdraft")
	p.eventIDs = tarn.NewCollection[tarn.EventID](db, "event ids")
	p.pay = tarn.Handle(db, "pay", func(tx *tarn.Tx, n int) (int, error) {
		if p.ran.Add("pay ", n); n < 0 && !p.overdraft.Get(tx) {
			return 0, errRefused
		}
		p.paid.Set(tx, append(p.paid.Get(tx), n))
		return 100 + n, nil
	})
	p.audit = tarn.Handle(db.Space("other"), "audit", func(_ *tarn.Tx, n int) (int, error) { p.ran.Add("audit ", n); return n, nil })

	p.mail = outbox.New[string, int](db, "mail")
	p.answered = tarn.Handle(db, "answered", func(_ *tarn.Tx, a outbox.Answer[string, int]) (struct{}, error) {
		p.ran.Add(fmt.Sprintf("answered %s %d %t", a.Request, a.Value, a.Done))
		return struct{}{}, nil
	})

	hook := func(name string) func(*tarn.Tx, machine.Transition[string, string]) error {
		return func(_ *tarn.Tx, t machine.Transition[string, string]) error {
			p.ran.Add(name, " ", t.Event)
			return nil
		}
	}
	p.parcel = machine.New(db, "parcel", "new", func(state, event string) (string, bool) {
		to, ok := map[string]string{"new pay": "paid", "paid ship": "shipped"}[state+" "+event]
		return to, ok
	}, machine.OnExit("paid", hook("exit")), machine.OnTransition(hook("transition")), machine.OnEnter("shipped", hook("enter")))
}

func (p *program) defineCollections() {
	db := p.db
	p.costs = collection.Map(db, "costs", p.orders, func(tx *tarn.Tx, key string, o order) (int, error) {
		p.ran.Add("Map ", key)
		return o.Quantity * p.prices.At(o.Product).Get(tx), nil
	})
	p.large = collection.Filter(db, "large", p.orders, func(_ *tarn.Tx, key string, o order) (bool, error) {
		p.ran.Add("Filter ", key)
		return o.Quantity > 1, nil
	})
	p.revenue = collection.Reduce(db, "revenue", p.costs, 0, func(a, b int) int { return a + b })
	p.count = collection.Count(db, "count", p.large)
	p.byCustomer = collection.GroupBy(db, "by customer", p.orders, func(_ *tarn.Tx, key string, o order) (string, error) {
		p.ran.Add("GroupBy ", key)
		return o.Customer, nil
	})
	p.units = collection.FlatMap(db, "units", p.large, func(_ *tarn.Tx, key string, o order) (units []string, _ error) {
		p.ran.Add("FlatMap ", key)
		for i := range o.Quantity {
			units = append(units, o.Product+strconv.Itoa(i))
		}
		return units, nil
	})

	pool := task.NewPool(db, 2)
	p.quote = task.Async(pool, "quote",
		func(tx *tarn.Tx) (int, error) { p.ran.Add("Async input"); return p.total.Get(tx), nil },
		task.Timeout(time.Minute, task.Race(func(_ context.Context, n int) (int, error) { p.ran.Add("Async work"); return 10 * n, nil })))
	p.squares = task.Map(pool, "squares", p.prices, func(_ context.Context, key string, n int) (int, error) {
		p.ran.Add("task.Map ", key)
		return n * n, nil
	})
	p.pending = tarn.Compute(db, "pending", func(tx *tarn.Tx) (int, error) { return task.Pending(tx, p.squares), nil })
}

func logged[T any](p *program, name string) stream.Sink[T] {
	return stream.Tap(func(_ *tarn.Tx, event T) { p.ran.Add(fmt.Sprintf("%s %v", name, event)) }, stream.Fork[T]())
}

// windowLength outlasts the time between the writing of a store and its reading.
const windowLength = time.Hour

func (p *program) defineStreams() {
	db := p.db
	p.running, p.folded = tarn.NewCell[int](db, "running"), tarn.NewCell[int](db, "folded")
	p.rules = tarn.NewCell[[]stream.Rule[int]](db, "rules")
	p.valve = stream.NewValve(db, "valve", 10, logged[int](p, "Valve"))
	latest := tarn.NewCell[string](db, "latest word")
	number, word := stream.Combine(db, "both", logged[stream.Pair[int, string]](p, "Combine"))
	p.words = stream.Listen(db, "words", stream.Fork(word, stream.Into(latest)))
	p.numbers = stream.Listen(db, "numbers", stream.Rescue(func(_ *tarn.Tx, text string) (int, error) { return strconv.Atoi(text) },
		stream.Filter(func(_ *tarn.Tx, n int) bool { return n > 0 },
			stream.Map(func(_ *tarn.Tx, n int) (int, error) { return 10 * n, nil }, stream.Fork(
				stream.Scan(p.running, 1, func(sum, n int) int { return sum + n }, logged[int](p, "Scan")),
				stream.Reduce(p.folded, 1, func(product, n int) int { return product * n }),
				stream.Pairwise(db, "pairs", logged[stream.Pair[int, int]](p, "Pairwise")),
				stream.WithLatestFrom(latest.Ref, logged[stream.Pair[int, string]](p, "WithLatestFrom")),
				stream.WindowCount(db, "three", 3, logged[[]int](p, "WindowCount")),
				stream.WindowTime(db, "hour", windowLength, logged[[]int](p, "WindowTime")),
				stream.Stratify(p.rules.Ref, func(least, n int) bool { return n >= least },
					map[string]stream.Sink[int]{"audit": stream.Emit(p.audit)}, stream.Fork[int]()),
				number, p.valve.Push))),
		logged[stream.Failure[string]](p, "Rescue")))
}
