package introspection

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

const (
	pageEntries = 512
	pageBytes   = 4 << 20

	// A query may spend this many look-ups on proving statuses.
	checkBudget = 10_000
	whyBudget   = 200_000
	// A listing earns this many more with each entry.
	entryBudget = 64
)

// everything is all keys, with an upper bound that compares as one.
var everything = record.Span{Hi: record.Key(strings.Repeat("\xff", storage.MaxAddressBytes+1))}

// A look is one query in progress. It lays what an engine has in memory over
// what is stored. After its first error it finds nothing more, and the query
// returns that.
type look struct {
	*Inspector
	ctx context.Context
	err error

	// unsettled says that a stored node may be stale and yet have no marker.
	unsettled bool
	// unindexed says that the reader index may lack entries.
	unindexed bool

	budget   int
	spent    int // on what the maps below hold
	entries  map[record.Key]*entry
	verdicts map[record.Key]verdict

	effects       []record.Key // in memory, sorted
	effectsListed bool
	index         *scannedIndex
}

func (in *Inspector) look(ctx context.Context) *look {
	l := &look{
		Inspector: in, ctx: ctx, budget: checkBudget,
		entries: make(map[record.Key]*entry), verdicts: make(map[record.Key]verdict),
	}
	if l.store != nil {
		_, err := record.ReadJournal(l.store, func(_ []byte, span record.Span, _ bool) bool {
			l.unsettled, l.unindexed = true, span == record.Everything
			return false
		})
		l.fail(err)
	}
	if in.core != nil {
		l.turn(l.noteDoubts)
	}
	return l
}

func (l *look) fail(err error) {
	if l.err == nil {
		l.err = err
	}
}

func (l *look) spend(e *entry) {
	cost := e.cost()
	l.budget, l.spent = l.budget-cost, l.spent+cost
}

// renew goes between the entries of a listing. It keeps the work in proportion
// to the listing's length, and the memory bounded.
func (l *look) renew() {
	l.budget = min(max(l.budget, 0)+entryBudget, checkBudget)
	if l.spent > checkBudget {
		l.spent = 0
		clear(l.entries)
		clear(l.verdicts)
	}
}

// turn calls fn while the engine, if there is one, stands still.
func (l *look) turn(fn func()) {
	if l.fail(l.ctx.Err()); l.err != nil {
		return
	}
	if l.core == nil {
		fn()
		return
	}
	l.fail(l.inTurn(l.ctx, fn))
}

func (in *Inspector) inTurn(ctx context.Context, fn func()) error {
	err := in.core.Do(ctx, func() error { fn(); return nil })
	if errors.Is(err, fault.ErrReentrant) { // at a breakpoint, which has the turn
		fn()
		return nil
	}
	return err
}

// records scans the store itself, so that a failed read does not stop an engine.
func (l *look) records(from, to []byte, visit func(key, value []byte) bool) {
	if l.store != nil && l.err == nil {
		l.fail(l.store.Scan(from, to, visit))
	}
}

// stored returns the first stored entries of a span, and the part of it that
// they exhaust.
func (l *look) stored(span record.Span, limit int) (page []*entry, covered record.Span) {
	size := 0
	from, to := span.OwnBounds()
	l.records(from, to, func(key, value []byte) bool {
		p := record.Parse(key)
		if p.Type == record.TypeUnknown {
			return true
		}
		if last := len(page) - 1; last < 0 || page[last].key != p.Key {
			if len(page) == limit || size > pageBytes {
				span.Hi = p.Key
				return false
			}
			page = append(page, &entry{key: p.Key})
		}
		if size += len(value); value == nil {
			value = []byte{}
		}
		page[len(page)-1].take(p.Type, value)
		return true
	})
	return page, span
}

// lookup returns the entry of a key, which may not exist.
func (l *look) lookup(k record.Key) *entry {
	if e := l.entries[k]; e != nil {
		return e
	}
	e := &entry{key: k}
	l.turn(func() {
		if page, _ := l.stored(record.Only(k), 1); len(page) > 0 {
			e = page[0]
		}
		if l.core != nil {
			l.overlay(e)
		}
	})
	if e.decode(); l.budget > 0 {
		l.spend(e)
		l.entries[k] = e
	}
	return e
}

// scan returns the entries of a span that exist, hidden ones too, in order.
func (l *look) scan(span record.Span) iter.Seq[*entry] {
	return l.scanKeys(span, func(record.Key) bool { return true })
}

// scanKeys is scan for the keys that are wanted. The rest are not decoded.
func (l *look) scanKeys(span record.Span, wanted func(record.Key) bool) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for size := 8; span.Lo < span.Hi && l.err == nil; size = min(4*size, pageEntries) {
			var page []*entry
			covered := span
			l.turn(func() {
				if page, covered = l.stored(span, size); l.core != nil {
					page, covered = l.merge(page, covered, size)
				}
			})
			for _, e := range page {
				if !wanted(e.key) {
					continue
				}
				if e.decode(); l.err != nil || e.exists() && !yield(e) {
					return
				}
			}
			span.Lo = covered.Hi
		}
	}
}

// find returns the entry that a user has named, or else why not.
func (l *look) find(k record.Key) (*entry, error) {
	e := l.lookup(k)
	denial := l.denial(e)
	switch {
	case l.err != nil:
		return nil, l.err
	case denial != nil:
		return nil, denial
	case !e.shown():
		return nil, l.notFound(k)
	}
	return e, nil
}

func (l *look) denial(e *entry) error {
	if lacking := l.labels(e).Without(l.clearance); lacking != nil {
		return fmt.Errorf("%w: %s is labelled %q", ErrNoClearance, e.key, lacking.Names())
	}
	return nil
}

// list makes a listing of what produce emits. An error ends it.
func list[T any](ctx context.Context, in *Inspector, produce func(l *look, emit func(T) bool)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		l, more := in.look(ctx), true
		produce(l, func(item T) bool {
			more = more && (l.err != nil || yield(item, nil))
			return more && l.err == nil
		})
		if more && l.err != nil {
			var none T
			yield(none, l.err)
		}
	}
}

// answer returns v, unless the look has failed.
func answer[T any](l *look, v T) (T, error) {
	if l.err != nil {
		var none T
		return none, l.err
	}
	return v, nil
}
