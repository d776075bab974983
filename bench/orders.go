package main

// The orders job: rows with an index by customer, a sum for each customer and a total,
// as SQLite keeps them with triggers, and as tarn does with followers and with its operators.

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/kit/collection"
)

const (
	ordersPerLoad     = 10_000
	ordersPerCustomer = 100
)

type order struct {
	Customer string `json:"customer"`
	Amount   int    `json:"amount"`
}

// A ledger keeps orders and their sums.
type ledger interface {
	// put stores orders in one durable transaction, under the numbers from first on.
	put(first int, orders []order)
	sums(customer string) (own, total int)
	close()
}

// A cost is what a ledger took, in nanoseconds of the processor and in bytes.
type cost struct{ load, update, bytes float64 }

// A way is how tarn keeps the ledger, with its bars.
type way struct {
	name         string
	define       func(*books) ledger
	load, update bar
	bytes        map[string]bar
}

var ways = []way{
	{"followers", (*books).followers, atMost(3), atMost(4), map[string]bar{"bolt": atMost(6), "pebble": atMost(2)}},
	{"operators", (*books).operators, atMost(10), atMost(15), map[string]bar{"bolt": atMost(20)}},
}

func ordersCases() (cases []benchmark) {
	for _, way := range ways {
		for _, name := range []string{"bolt", "pebble"} {
			e, prefix := must(backends.Named(name)), "orders/"+way.name+"/"+name
			cases = append(cases,
				benchmark{prefix + "/small", func(b *bench) { b.orders(way, e, b.nodes/10) }},
				benchmark{prefix + "/large", func(b *bench) { b.orders(way, e, b.nodes) }})
		}
	}
	return cases
}

func (b *bench) orders(way way, e backends.Backend, rows int) {
	ours, theirs := b.newStore(e), b.newStore(e)
	defer ours.remove()
	defer theirs.remove()
	peer, err := openSQLite(theirs.path)
	if err != nil {
		fmt.Fprintf(b.out, "    no peer: %v\n", err)
		return
	}
	sqlite := b.keep(peer, theirs, rows)
	c := b.keep(way.define(&books{bench: b, db: ours.open()}), ours, rows)
	b.ratio(fmt.Sprintf("load %d, %s / SQLite", rows, way.name), c.load, sqlite.load, way.load)
	b.ratio("update and read, "+way.name+" / SQLite", c.update, sqlite.update, way.update)
	b.report("bytes, "+way.name+" / SQLite", c.bytes/sqlite.bytes, way.bytes[e.Name], fmt.Sprintf("%.1f MB / %.1f MB", c.bytes/1e6, sqlite.bytes/1e6))
}

// keep loads a ledger, changes orders one at a time, checks every answer, and closes it.
func (b *bench) keep(l ledger, s *store, rows int) (c cost) {
	r, customers := rand.New(rand.NewPCG(1, 1)), max(rows/ordersPerCustomer, 1)
	name := func(i int) string { return fmt.Sprintf("c%05d", i) }
	orders, want, total := make([]order, rows), make(map[string]int), 0
	draw := func(i int) {
		old := orders[i]
		orders[i] = order{name(r.IntN(customers)), 1 + r.IntN(1000)}
		want[old.Customer] -= old.Amount
		want[orders[i].Customer] += orders[i].Amount
		total += orders[i].Amount - old.Amount
	}
	read := func(customer string) {
		own, all := l.sums(customer)
		agree("the sum of "+customer, own, want[customer])
		agree("the total", all, total)
	}
	for i := range orders {
		draw(i)
	}
	c.load = processorTime(func() {
		first := 0
		for some := range slices.Chunk(orders, ordersPerLoad) {
			l.put(first, some)
			first += len(some)
		}
		for i := range customers {
			read(name(i))
		}
	})
	updates := 0
	c.update = processorTime(func() {
		for start := time.Now(); updates == 0 || time.Since(start) < b.budget; updates++ {
			i := r.IntN(rows)
			draw(i)
			l.put(i, orders[i:i+1])
			read(orders[i].Customer)
		}
	})
	c.update /= float64(updates)
	l.close()
	check(filepath.WalkDir(filepath.Dir(s.path), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			c.bytes += float64(must(entry.Info()).Size())
		}
		return err
	}))
	return c
}

// books are a ledger in tarn.
type books struct {
	*bench
	db       *tarn.Engine
	rows     tarn.Collection[order]
	customer interface{ At(string) tarn.Ref[int] }
	total    tarn.Ref[int]
}

// followers keeps the books with an index and two sums.
func (l *books) followers() ledger {
	l.rows = tarn.NewCollection[order](l.db, "orders")
	collection.NewIndex(l.db, "by", l.rows, func(_ string, o order) []collection.Key { return []collection.Key{{o.Customer}} })
	l.customer = collection.SumBy(l.db, "sums", l.rows, func(_ string, o order) (string, int) { return o.Customer, o.Amount })
	l.total = collection.SumBy(l.db, "total", l.rows, func(_ string, o order) (string, int) { return "", o.Amount }).At("")
	return l
}

// operators keeps them with Map, Reduce, GroupBy and a family.
func (l *books) operators() ledger {
	db := l.db
	l.rows = tarn.NewCollection[order](db, "orders")
	amounts := collection.Map(db, "amounts", l.rows, func(_ *tarn.Tx, _ string, o order) (int, error) { return o.Amount, nil })
	l.total = collection.Reduce(db, "total", amounts, 0, func(a, b int) int { return a + b }).Ref
	groups := collection.GroupBy(db, "by customer", l.rows, func(_ *tarn.Tx, _ string, o order) (string, error) { return o.Customer, nil })
	l.customer = tarn.NewFamily(db, "sums", func(tx *tarn.Tx, customer string) (sum int, _ error) {
		for _, o := range groups.Group(tx, customer) {
			sum += o.Amount
		}
		return sum, nil
	})
	return l
}

func (l *books) put(first int, orders []order) {
	check(l.db.Update(l.ctx, func(tx *tarn.Tx) error {
		for i, o := range orders {
			l.rows.Put(tx, fmt.Sprintf("%07d", first+i), o)
		}
		return nil
	}))
}

func (l *books) sums(customer string) (own, total int) {
	check(l.db.View(l.ctx, func(tx *tarn.Tx) error {
		own, total = l.customer.At(customer).Get(tx), l.total.Get(tx)
		return nil
	}))
	return own, total
}

func (l *books) close() { closing(l.db) }
