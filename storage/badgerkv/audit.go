package badgerkv

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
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
// one where nothing can recover, and about budget bytes of the newest blocks.
func newAudit(tables []*table, budget int64) (*audit, error) {
	a := &audit{tables: tables}
	slices.SortFunc(a.tables, func(s, t *table) int { return cmp.Compare(t.id, s.id) })
	jobs := make(chan func() error, len(tables))
	for _, t := range a.tables {
		share := min(budget, t.size)
		budget -= share
		jobs <- func() error { return a.judge(t, t.admit(share)) }
	}
	close(jobs)

	// A goroutine for each table would spend more on handing over than it saves.
	var workers errgroup.Group
	for range min(len(tables), 4) {
		workers.Go(func() error {
			for job := range jobs {
				if err := job(); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return a, workers.Wait()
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
func (a *audit) finish(ctx context.Context) error {
	for _, t := range a.tables {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.judge(t, t.check(0, len(t.spans))); err != nil {
			return err
		}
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
