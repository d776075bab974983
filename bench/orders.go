package main

// The orders job: rows with an index by customer, a sum for each customer and a total,
// as SQLite keeps them with triggers, and as tarn does with its operators.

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

func ordersCases() []benchmark {
	var cases []benchmark
	for _, name := range []string{"bolt", "pebble"} {
		for _, size := range []struct {
			name    string
			divisor int
		}{{"small", 10}, {"large", 1}} {
			cases = append(cases, benchmark{"orders/" + size.name + "/" + name, func(b *bench) {
				b.orders(must(backends.Named(name)), b.nodes/size.divisor)
			}})
		}
	}
	return cases
}

func (b *bench) orders(e backends.Backend, rows int) {
	ours, theirs := b.newStore(e), b.newStore(e)
	defer ours.remove()
	defer theirs.remove()
	peer, err := openSQLite(theirs.path)
	if err != nil {
		fmt.Fprintf(b.out, "    no peer: %v\n", err)
		return
	}
	sqlite := b.keep(peer, theirs, rows)
	operators := b.keep(b.newOperators(ours.open()), ours, rows)
	size := bar{}
	if e.Name == "bolt" {
		size = atMost(20)
	}
	b.ratio(fmt.Sprintf("load %d, operators / SQLite", rows), operators.load, sqlite.load, atMost(10))
	b.ratio("update and read, operators / SQLite", operators.update, sqlite.update, atMost(15))
	b.report("bytes, operators / SQLite", operators.bytes/sqlite.bytes, size, fmt.Sprintf("%.1f MB / %.1f MB", operators.bytes/1e6, sqlite.bytes/1e6))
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

// operators is a ledger made of Map, Reduce, GroupBy and a family.
type operators struct {
	*bench
	db       *tarn.Engine
	rows     tarn.Collection[order]
	customer tarn.Family[int]
	total    tarn.Computed[int]
}

func (b *bench) newOperators(db *tarn.Engine) *operators {
	l := &operators{bench: b, db: db, rows: tarn.NewCollection[order](db, "orders")}
	amounts := collection.Map(db, "amounts", l.rows, func(_ *tarn.Tx, _ string, o order) (int, error) { return o.Amount, nil })
	l.total = collection.Reduce(db, "total", amounts, 0, func(a, b int) int { return a + b })
	groups := collection.GroupBy(db, "by customer", l.rows, func(_ *tarn.Tx, _ string, o order) (string, error) { return o.Customer, nil })
	l.customer = tarn.NewFamily(db, "sums", func(tx *tarn.Tx, customer string) (sum int, _ error) {
		for _, o := range groups.Group(tx, customer) {
			sum += o.Amount
		}
		return sum, nil
	})
	return l
}

func (l *operators) put(first int, orders []order) {
	check(l.db.Update(l.ctx, func(tx *tarn.Tx) error {
		for i, o := range orders {
			l.rows.Put(tx, fmt.Sprintf("%07d", first+i), o)
		}
		return nil
	}))
}

func (l *operators) sums(customer string) (own, total int) {
	check(l.db.View(l.ctx, func(tx *tarn.Tx) error {
		own, total = l.customer.At(customer).Get(tx), l.total.Get(tx)
		return nil
	}))
	return own, total
}

func (l *operators) close() { closing(l.db) }
