package badgerkv

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sync/errgroup"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

// auditAtOpen is how many bytes of tables Open checks, rounded up to a whole table.
var auditAtOpen int64 = 8 << 20

// maxAhead is the look-ahead, in entries, from which a scan checks whole tables.
const maxAhead = 1024

// An audit checks the blocks of the tables that were on disk at Open. Badger
// takes a block that it cannot read for the end of the table.
//
// Open checks the newest tables, which are the first that Badger will merge.
// The rest are checked in the background, and a read checks what it touches.
type audit struct {
	adapter.Failure
	db       *badger.DB // nil until Badger is open
	tables   []*table   // newest first
	finished atomic.Bool
}

// start loads every table, since Badger would panic on a bad index where
// nothing can recover, and checks the newest until the budget is spent.
func (a *audit) start(budget int64) error {
	slices.SortFunc(a.tables, func(s, t *table) int { return cmp.Compare(t.id, s.id) })
	var workers errgroup.Group
	workers.SetLimit(4)
	whole := true
	for _, t := range a.tables {
		whole, budget = budget > 0, budget-t.size
		inBudget := whole
		workers.Go(func() error {
			err := t.load()
			if err == nil && inBudget {
				err = t.checkWhole()
			}
			return a.judge(t, err)
		})
	}
	a.finished.Store(whole)
	return workers.Wait()
}

// finish checks all that has yet to pass.
func (a *audit) finish(ctx context.Context) error {
	for _, t := range a.tables {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.judge(t, t.checkWhole()); err != nil {
			return err
		}
	}
	a.finished.Store(true)
	return nil
}

// cover checks the blocks that Badger reads to find the keys from first to
// last, and some entries ahead. That covers every later key before limit, or
// all if it is nil.
func (a *audit) cover(first, last []byte, ahead int) (limit []byte, err error) {
	if a.finished.Load() {
		return nil, nil
	}
	for _, t := range a.tables {
		var stop []byte
		switch {
		case bytes.Compare(t.last, first) < 0:
			continue
		case bytes.Compare(t.first, last) > 0:
			stop = t.first
		case ahead >= maxAhead:
			err = a.judge(t, t.checkWhole())
		default:
			stop, err = t.checkRange(first, last, ahead)
			err = a.judge(t, err)
		}
		if err != nil {
			return nil, err
		}
		if stop != nil && (limit == nil || bytes.Compare(stop, limit) < 0) {
			limit = stop
		}
	}
	return limit, nil
}

// judge says what a failure to read a table means, and keeps it.
func (a *audit) judge(t *table, err error) error {
	if err == nil {
		return nil
	}
	if t.deleted() && a.mergedAway(t) {
		t.release()
		return nil
	}
	err = adapter.Diagnose(fmt.Errorf("table %d: %w", t.id, err))
	a.Record(err)
	return err
}

func (a *audit) mergedAway(t *table) bool {
	return a.db != nil && !slices.ContainsFunc(a.db.Tables(), func(live badger.TableInfo) bool { return live.ID == t.id })
}

func (a *audit) close() {
	for _, t := range a.tables {
		t.release()
	}
}
