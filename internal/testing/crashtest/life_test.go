package crashtest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/storage"
)

// progress is the last step and the last event that were acknowledged.
type progress struct{ Step, Event int }

// A ledger keeps the progress of a life for another goroutine to read.
type ledger struct {
	mu sync.Mutex
	progress
}

func (l *ledger) acknowledge(p progress) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.progress = progress{max(l.Step, p.Step), max(l.Event, p.Event)}
}

func (l *ledger) read() progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.progress
}

// A life is one run of the bank, from Open until it is cut short.
type life struct {
	Seed  uint64
	Build build
	From  progress

	Cramped bool // the memory budget is one byte
	Watched bool
	Lazy    bool // Update does not wait for the disk
	Offline bool // a program without nodes writes first
}

var firstLife = life{Build: build{1, 1, 1}}

// next returns a life to follow l.
func (l life) next(r *rand.Rand, from progress) life {
	for _, v := range []*int{&l.Build.Engine, &l.Build.Worth, &l.Build.Fund} {
		if r.IntN(8) == 0 {
			*v = 3 - *v // going back to a version meets what it left behind
		}
	}
	return life{r.Uint64(), l.Build, from, r.IntN(2) == 0, r.IntN(2) == 0, r.IntN(4) == 0, r.IntN(4) == 0}
}

type opener func() (storage.KV, error)

// run opens an engine, calls fn, and closes it. What the engine reports in
// between is an error too.
func (l life) run(open opener, fn func(*tarn.Engine) error) error {
	kv, err := open()
	if err != nil {
		return err
	}
	var reported error
	opts := []tarn.Option{tarn.WithVersion(strconv.Itoa(l.Build.Engine)), tarn.WithErrorHandler(func(err error) {
		if reported == nil && !errors.Is(err, errRefused) {
			reported = fmt.Errorf("reported: %w", err)
		}
	})}
	if l.Cramped {
		opts = append(opts, tarn.WithMemoryBudget(1))
	}
	if l.Lazy {
		opts = append(opts, tarn.WithFlushInterval(2*time.Millisecond))
	}
	db, err := tarn.OpenKV(kv, opts...)
	if err != nil {
		return err
	}
	err = fn(db)
	err = errors.Join(err, db.Close())
	return errors.Join(err, reported)
}

// live takes so many steps, with an event after each. If steps is negative, it
// takes steps and sends events side by side until something fails.
func (l life) live(ctx context.Context, open opener, steps int, acknowledge func(progress)) error {
	if l.Offline {
		if err := l.run(open, func(db *tarn.Engine) error { return l.writeOffline(ctx, db, acknowledge) }); err != nil {
			return err
		}
	}
	return l.run(open, func(db *tarn.Engine) error { return l.work(ctx, db, steps, acknowledge) })
}

func (l life) writeOffline(ctx context.Context, db *tarn.Engine, acknowledge func(progress)) error {
	b := openBooks(db)
	step, err := b.step.Load(ctx)
	for from := modelAt(step); err == nil && from.step < step+3; from = from.next() {
		to := from.next()
		if from.retired != "" || len(to.funds) > len(from.funds) {
			break // that takes the pattern
		}
		if err = b.db.Update(ctx, func(tx *tarn.Tx) error { return b.write(tx, from, to) }); err == nil && !l.Lazy {
			acknowledge(progress{Step: to.step})
		}
	}
	if err != nil || l.Seed%3 != 0 {
		return err
	}
	// A node has to notice that its stored result is gone.
	ceiling := b.cell("", "ceiling")
	if _, err = ceiling.Load(ctx); errors.Is(err, tarn.ErrRemoved) {
		return db.Update(ctx, func(tx *tarn.Tx) error { ceiling.Delete(tx); return nil })
	}
	return err
}

func (l life) work(ctx context.Context, db *tarn.Engine, steps int, acknowledge func(progress)) error {
	b := openBank(db, l.Build)
	if l.Watched {
		b.watch()
	}
	step, err := b.step.Load(ctx)
	if err != nil {
		return err
	}
	m, r := modelAt(step), rand.New(rand.NewPCG(l.Seed, 0))
	takeStep := func() (err error) {
		if err := l.checkEvictions(ctx, db, m.step-step); err != nil {
			return err
		}
		if m, err = b.advance(ctx, m); err == nil && (!l.Lazy || r.IntN(3) == 0) {
			if l.Lazy {
				err = db.Sync(ctx)
			}
			if err == nil {
				acknowledge(progress{Step: m.step})
			}
		}
		if err == nil && r.IntN(20) == 0 {
			err = db.Collect(ctx)
		}
		if err != nil {
			return err
		}
		want := m.recompute(l.Build)
		return b.compare(ctx, want, shuffled(r, want)[:r.IntN(8)])
	}
	event := max(l.From.Event-2, 0) // the first few are repeats
	send := func() error {
		event++
		err := b.send(ctx, event, (uint64(event)+l.Seed)%3 == 0)
		if err == nil {
			acknowledge(progress{Event: event})
		}
		return err
	}
	if steps >= 0 {
		return repeat(steps, takeStep, send)
	}
	failed := make(chan error, 2)
	go func() { failed <- repeat(-1, takeStep) }()
	go func() { failed <- repeat(-1, send) }()
	return <-failed
}

// checkEvictions holds a cramped life to its name.
func (l life) checkEvictions(ctx context.Context, db *tarn.Engine, steps int) error {
	if !l.Cramped {
		return nil
	}
	c := core.Of(db)
	return c.Do(ctx, func() error {
		if int(c.Stats().Evictions) < steps {
			return fmt.Errorf("%d steps took only %d evictions", steps, c.Stats().Evictions)
		}
		return nil
	})
}

func repeat(times int, fns ...func() error) error {
	for ; times != 0; times-- {
		for _, fn := range fns {
			if err := fn(); err != nil {
				return err
			}
		}
	}
	return nil
}

func shuffled(r *rand.Rand, values map[string]int) []string {
	names := slices.Sorted(maps.Keys(values))
	r.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	return names
}

// A wreck is what a crash left, and what had been acknowledged by then.
type wreck struct {
	life  life
	disk  *memkv.Disk
	acked progress
}

// check recovers a copy of the wreck, so that the next life meets it as it is.
func (w wreck) check(t *testing.T, r *rand.Rand) {
	t.Helper()
	l := w.life.next(r, w.acked)
	disk := w.disk.Clone()
	err := verify(t.Context(), disk.Open)
	if err == nil {
		err = l.run(disk.Open, func(db *tarn.Engine) error { return l.recover(t.Context(), db) })
	}
	if err == nil {
		err = verify(t.Context(), disk.Open)
	}
	if err != nil {
		t.Fatalf("after a crash of %+v,\nin %+v:\n%v", w.life, l, err)
	}
}

// verify also holds that the engine leaves nothing behind.
func verify(ctx context.Context, open opener) error {
	kv, err := open()
	if err != nil {
		return err
	}
	report, err := maintain.Verify(ctx, kv)
	if err == nil && report.Faults.Count+report.Leftovers.Count > 0 {
		err = fmt.Errorf("faults %q, leftovers %q", report.Faults.First, report.Leftovers.First)
	}
	return errors.Join(err, kv.Close())
}

// recover checks that all that came before l is there, once and whole.
func (l life) recover(ctx context.Context, db *tarn.Engine) error {
	b := openBank(db, l.Build)
	step, err := b.step.Load(ctx)
	if err != nil {
		return err
	}
	if step < l.From.Step {
		return fmt.Errorf("the store is at step %d, and %d was acknowledged", step, l.From.Step)
	}
	m := modelAt(step)
	want := m.recompute(l.Build)
	if err := b.compare(ctx, want, shuffled(rand.New(rand.NewPCG(l.Seed, 0)), want)); err != nil {
		return fmt.Errorf("at step %d: %w", step, err)
	}
	if err := errors.Join(b.compareSources(ctx, m), db.Idle(ctx)); err != nil {
		return err
	}
	return db.View(ctx, func(tx *tarn.Tx) error {
		deposits, audits, hash := b.trails[0].Get(tx), b.trails[1].Get(tx), b.hash.Get(tx)
		want := trailAt(max(deposits.Last, l.From.Event))
		if deposits != want || audits != want || hash != 2*want.Hash {
			return fmt.Errorf("the trails are %v and %v, with hash %d; want %v", deposits, audits, hash, want)
		}
		return nil
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
