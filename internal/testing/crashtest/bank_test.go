package crashtest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"strconv"
	"strings"

	"github.com/tarn-go/tarn"
)

// books are the source data of the bank: all that a program without nodes has.
type books struct {
	db       *tarn.Engine
	step     tarn.Cell[int]
	accounts tarn.Collection[int]
	rate     tarn.Cell[int]
	mode     tarn.Cell[bool]
	pointer  tarn.Cell[int]
	roster   tarn.Collection[int] // links to the values of funds
	trails   [2]tarn.Cell[trail]  // of deposits, and of the events that they emit
}

func openBooks(db *tarn.Engine) books {
	config := tarn.NewCell[tarn.Value](db, "config")
	return books{
		db, tarn.NewCell[int](db, "step"), tarn.NewCollection[int](db, "accounts"),
		tarn.Field[int](config, "rate"), tarn.Field[bool](config, "mode"),
		tarn.NewCell[int](db, "pointer"), tarn.NewCollection[int](db, "roster"),
		[2]tarn.Cell[trail]{tarn.NewCell[trail](db, "trail"), tarn.NewCell[trail](db.Space("audit"), "trail")},
	}
}

func (b books) cell(scope, id string) tarn.Cell[int] {
	return tarn.At[int](b.db, tarn.Address{Scope: scope, ID: id})
}

// write makes the step from one model to the next, but for starting a fund.
func (b books) write(tx *tarn.Tx, from, to model) error {
	if step := b.step.Get(tx); step != from.step {
		return fmt.Errorf("step %d follows step %d", to.step, step)
	}
	b.step.Set(tx, to.step)
	for i := range accountCount {
		before, was := from.accounts[account(i)]
		if after, is := to.accounts[account(i)]; is && (!was || after != before) {
			b.accounts.Put(tx, account(i), after)
		} else if was && !is {
			b.accounts.Delete(tx, account(i))
		}
	}
	if to.rate != from.rate {
		b.rate.Set(tx, to.rate)
	}
	if to.mode != from.mode {
		b.mode.Set(tx, to.mode)
	}
	if to.pointer != from.pointer {
		b.pointer.Link(tx, tarn.Address{ID: to.pointer})
	}
	for id, f := range to.funds {
		if f != from.funds[id] {
			b.cell("fund/"+id, "bonus").Set(tx, f.bonus)
		}
	}
	if to.retired != "" {
		b.roster.Delete(tx, to.retired)
	}
	return nil
}

// A bank is a program with one of everything that the engine stores.
type bank struct {
	books
	build   build
	fund    tarn.Pattern[fund, tarn.Ref[int]]
	deposit tarn.Stream[int, trail]
	hash    tarn.Computed[int]
}

var errRefused = errors.New("refused")

func version(n int) tarn.NodeOption { return tarn.Version(strconv.Itoa(n)) }

func sum(values iter.Seq2[string, int]) (total int) {
	for _, v := range values {
		total += v
	}
	return total
}

func openBank(db *tarn.Engine, build build) *bank {
	b := &bank{books: openBooks(db), build: build}
	worth := tarn.NewFamily(db, "worth", func(tx *tarn.Tx, key string) (int, error) {
		return b.accounts.At(key).Get(tx) * b.rate.Get(tx) * build.Worth, nil
	}, version(build.Worth))
	var running tarn.Family[int]
	running = tarn.NewFamily(db, "running", func(tx *tarn.Tx, key string) (int, error) {
		i, err := strconv.Atoi(key)
		if err != nil || i < 0 {
			return 0, err
		}
		return running.At(strconv.Itoa(i-1)).Get(tx) + (i+1)*worth.At(account(i)).Get(tx), nil
	})
	b.fund = tarn.Define(db, "fund", func(p *tarn.Piece, f fund) tarn.Ref[int] {
		var opts []tarn.NodeOption
		if f.Standing {
			opts = append(opts, tarn.Eager())
		}
		bonus := tarn.NewCell[int](p, "bonus")
		return tarn.Compute(p, "value", func(tx *tarn.Tx) (int, error) {
			return worth.At(f.Account).Get(tx) + bonus.Get(tx)*build.Fund, nil
		}, opts...).Ref
	}, version(build.Fund))
	b.defineRanges()
	b.defineNodes(worth)
	b.defineHandlers()
	return b
}

func (b *bank) compute(id string, fn func(*tarn.Tx) int, opts ...tarn.NodeOption) tarn.Computed[int] {
	return tarn.Compute(b.db, id, func(tx *tarn.Tx) (int, error) { return fn(tx), nil }, opts...)
}

func (b *bank) defineRanges() {
	b.compute("total", func(tx *tarn.Tx) int { return sum(b.accounts.All(tx)) })
	b.compute("middle", func(tx *tarn.Tx) int { return sum(b.accounts.Range(tx, "a03", "a07")) * b.build.Engine })
	b.compute("funded", func(tx *tarn.Tx) int { return sum(b.roster.All(tx)) })
	b.compute("count", func(tx *tarn.Tx) (n int) {
		for range b.accounts.Keys(tx) {
			n++
		}
		return n
	})
	b.compute("first", func(tx *tarn.Tx) int {
		for _, balance := range b.accounts.All(tx) {
			if balance > 0 {
				return balance
			}
		}
		return 0
	})
	credits := tarn.Derive(b.db, "credits", b.accounts, func(_ *tarn.Tx, _ string, balance int) (int, bool, error) {
		return balance * b.build.Engine, balance > 0, nil
	})
	b.compute("credit", func(tx *tarn.Tx) int { return sum(credits.All(tx)) })
	mirror := tarn.NewCollection[int](b.db, "mirror")
	b.compute("mirroring", func(tx *tarn.Tx) int {
		for i := range 3 {
			mirror.Put(tx, account(i), b.accounts.At(account(i)).Get(tx))
		}
		return 0
	}, tarn.Materializes(mirror))
	b.compute("mirrored", func(tx *tarn.Tx) int { return sum(mirror.All(tx)) })
}

func (b *bank) defineNodes(worth tarn.Family[int]) {
	highest := b.cell("", "highest")
	b.compute("ranking", func(tx *tarn.Tx) (top int) {
		for _, balance := range b.accounts.All(tx) {
			top = max(top, balance)
		}
		highest.Set(tx, top)
		return 0
	}, tarn.Writes(highest))
	ceiling := b.compute("ceiling", func(tx *tarn.Tx) int { return highest.Get(tx) + b.build.Engine })
	pointed := b.compute("pointed", b.pointer.Get)
	b.compute("branch", func(tx *tarn.Tx) int {
		if b.mode.Get(tx) {
			return pointed.Get(tx)
		}
		return ceiling.Get(tx)
	})
	b.compute("parent", func(tx *tarn.Tx) int {
		rate := b.rate.Get(tx)
		if b.mode.Get(tx) {
			return rate
		}
		return tarn.Compute(tx, "child", func(tx *tarn.Tx) (int, error) { return rate + b.cell("", "middle").Get(tx), nil }).Get(tx)
	})
	solvent := tarn.Compute(b.db, "solvent", func(tx *tarn.Tx) (int, error) {
		if v := worth.At("a05").Get(tx); v >= 0 {
			return v, nil
		}
		return 0, errRefused
	})
	tarn.Compute(b.db, "guarded", func(tx *tarn.Tx) (int, error) {
		v, err := solvent.Try(tx)
		if errors.Is(err, errRefused) {
			return -1, nil
		}
		return v, err
	})
}

func (b *bank) defineHandlers() {
	audit := tarn.Handle(b.db.Space("audit"), "audit", func(tx *tarn.Tx, event int) (bool, error) {
		b.trails[1].Set(tx, b.trails[1].Get(tx).after(event))
		return true, nil
	})
	b.deposit = tarn.Handle(b.db, "deposit", func(tx *tarn.Tx, event int) (trail, error) {
		t := b.trails[0].Get(tx).after(event)
		b.trails[0].Set(tx, t)
		if audit.Emit(tx, event); refused(event) {
			return t, errRefused
		}
		return t, nil
	})
	b.hash = b.compute("hash", func(tx *tarn.Tx) int { return b.trails[0].Get(tx).Hash + b.trails[1].Get(tx).Hash })
}

// watch keeps some of the nodes live. Its effect fails if it sees a torn step.
func (b *bank) watch() {
	tarn.Effect(b.db, "watch", func(tx *tarn.Tx) error {
		for _, id := range []string{"branch", "credit", "hash", "running/4"} {
			b.cell("", id).Get(tx)
		}
		if total := b.cell("", "total").Get(tx); total != 0 {
			return fmt.Errorf("the accounts add up to %d", total)
		}
		return nil
	}, tarn.NoAutoDebounce())
}

// advance takes the next step.
func (b *bank) advance(ctx context.Context, from model) (model, error) {
	if from.retired != "" {
		if err := b.fund.Delete(ctx, from.retired); err != nil {
			return from, err
		}
	}
	to := from.next()
	return to, b.db.Update(ctx, func(tx *tarn.Tx) error {
		id := strconv.Itoa(to.step)
		if f, ok := to.funds[id]; ok {
			b.cell("", "roster/"+id).Link(tx, b.fund.Spawn(tx, id, f))
		}
		return b.write(tx, from, to)
	})
}

// send sends or calls an event. It may be a repeat.
func (b *bank) send(ctx context.Context, event int, call bool) error {
	key := tarn.Key(strconv.Itoa(event))
	if !call {
		_, err := b.deposit.Send(ctx, event, key)
		return err
	}
	got, err := b.deposit.Call(ctx, event, key)
	if _, failed := errors.AsType[*tarn.NodeError](err); failed && refused(event) && strings.HasSuffix(err.Error(), errRefused.Error()) {
		return nil
	}
	if err == nil && (got != trailAt(event) || refused(event)) {
		return fmt.Errorf("event %d gave %v, want %v", event, got, trailAt(event))
	}
	return err
}

// compare checks the named values against a recomputation.
func (b *bank) compare(ctx context.Context, want map[string]int, names []string) error {
	for _, name := range names {
		cell := b.cell("", name)
		if strings.HasPrefix(name, "fund/") {
			cell = b.cell(name, "value")
		}
		if got, err := cell.Load(ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		} else if got != want[name] {
			return fmt.Errorf("%s is %d, want %d", name, got, want[name])
		}
	}
	return nil
}

// compareSources checks what a comparison of derived values would not.
func (b *bank) compareSources(ctx context.Context, m model) error {
	return b.db.View(ctx, func(tx *tarn.Tx) error {
		if got := maps.Collect(b.accounts.All(tx)); !maps.Equal(got, m.accounts) {
			return fmt.Errorf("the accounts are %v, want %v", got, m.accounts)
		}
		for step := max(m.step-100, 0); step <= m.step+1; step++ {
			id := strconv.Itoa(step)
			if got := b.cell("fund/"+id, "bonus").Get(tx); got != m.funds[id].bonus && id != m.retired {
				return fmt.Errorf("fund %s has a bonus of %d, want %d", id, got, m.funds[id].bonus)
			}
		}
		return nil
	})
}
