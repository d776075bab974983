package badgerkv

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/y"
	"golang.org/x/sync/errgroup"

	"github.com/tarn-go/tarn/internal/engines/adapter"
)

// auditAtOpen is how many bytes of tables Open checks in full.
var auditAtOpen int64 = 8 << 20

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

// newAudit checks the index of every table, since Badger would panic on a bad
// one where nothing can recover.
func newAudit(tables []*table) (*audit, error) {
	a := &audit{tables: tables}
	slices.SortFunc(a.tables, func(s, t *table) int { return cmp.Compare(t.id, s.id) })
	var loading errgroup.Group
	loading.SetLimit(4)
	for _, t := range a.tables {
		loading.Go(func() error { return a.judge(t, t.load()) })
	}
	return a, loading.Wait()
}

// attach learns from Badger where each table ends.
func (a *audit) attach(db *badger.DB) {
	a.db = db
	last := map[uint64][]byte{}
	for _, info := range db.Tables() {
		last[info.ID] = y.ParseKey(info.Right)
	}
	for _, t := range a.tables {
		t.last = last[t.id]
	}
}

// finish checks all that has yet to pass.
func (a *audit) finish(ctx context.Context) error { return a.checkNewest(ctx, math.MaxInt64) }

// checkNewest checks whole tables until it has read about the given number of bytes.
func (a *audit) checkNewest(ctx context.Context, budget int64) error {
	for _, t := range a.tables {
		if budget <= 0 {
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.judge(t, t.check(0, len(t.spans))); err != nil {
			return err
		}
		budget -= t.size
	}
	a.finished.Store(true)
	return nil
}

// cover checks the blocks that Badger reads to find the keys from first to
// last. That also covers every later key before limit, or all if it is nil.
func (a *audit) cover(first, last []byte) (limit []byte, err error) {
	if a.finished.Load() {
		return nil, nil
	}
	for _, t := range a.tables {
		if bytes.Compare(t.last, first) < 0 {
			continue
		}
		from, to := t.around(first, last)
		if err := a.judge(t, t.check(from, to)); err != nil {
			return nil, err
		}
		if to < len(t.spans) && (limit == nil || bytes.Compare(t.spans[to].first, limit) < 0) {
			limit = t.spans[to].first
		}
	}
	return limit, nil
}

// judge says what a failure to read a table means, and keeps it if it is damage.
func (a *audit) judge(t *table, err error) error {
	gone := errors.Is(err, fs.ErrNotExist) || errors.Is(err, io.EOF) // Badger empties a file to delete it
	switch {
	case err == nil:
		return nil
	case gone && a.mergedAway(t):
		t.merged.Store(true)
		return nil
	case !gone && !errors.Is(err, errChecksum):
		return fmt.Errorf("table %d: %w", t.id, err)
	}
	err = adapter.Corrupt("table %d: %v", t.id, err)
	a.Record(err)
	return err
}

func (a *audit) mergedAway(t *table) bool {
	return a.db != nil && !slices.ContainsFunc(a.db.Tables(), func(live badger.TableInfo) bool { return live.ID == t.id })
}
