package badgerkv

// Badger leaves the garbage in its value logs to its host, and three things
// stand in the way of collecting it.
//
// Badger learns that a value is garbage only when a merge drops the pointer to
// it. Pointers are too small to fill a memtable, so we force the merge.
//
// It never collects the log that it is writing. So logs are short, and a
// thorough collection first pads the current one to its end.
//
// It considers only the log with the most garbage. If that is a large one and
// mostly live, smaller ones wait behind it for ever. So a collection is
// thorough whenever the logs have doubled since they were at their smallest.

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

const (
	collectEvery = 5 * time.Minute
	largeBytes   = 512 << 10 // from this size a value goes to the value log
	logEntries   = 16        // a log ends with the transaction that takes it past this

	// A log is rewritten once it is this part garbage.
	halfGarbage = 0.5
	anyGarbage  = 0.001
)

// collectAfter is how many bytes of large values are written between collections.
var collectAfter int64 = 64 << 20

// keepUp finishes the audit, and then collects the garbage that Badger's own
// merges find.
func (s *store) keepUp(ctx context.Context) {
	if s.audit.finish(ctx) != nil {
		return
	}
	for tick := time.Tick(collectEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			s.collecting.Lock()
			_ = s.collect(ctx, halfGarbage) // the garbage is still there next time
			s.collecting.Unlock()
		}
	}
}

// collectIfDue runs in the writer, so that writes cannot outrun it. It waits
// for a later batch rather than merge tables that have yet to be audited.
func (s *store) collectIfDue() error {
	if s.uncollected < collectAfter || !s.audit.finished.Load() {
		return nil
	}
	s.collecting.Lock()
	defer s.collecting.Unlock()
	if err := s.mergeNewest(0); err != nil {
		return err
	}
	_ = s.collect(context.Background(), halfGarbage) // as in keepUp
	size, err := s.logBytes()
	if err != nil {
		return err
	}
	floor, err := s.logFloor()
	switch {
	case err != nil:
		return err
	case size < floor:
		return s.resetLogFloor()
	case size < 2*floor+collectAfter:
		return s.secureFiles()
	}
	if err := s.mergeNewest(s.padding()); err != nil {
		return err
	}
	_ = s.collect(context.Background(), anyGarbage)
	return s.resetLogFloor()
}

func (s *store) Compact() error {
	s.collecting.Lock()
	defer s.collecting.Unlock()
	if err := s.flatten(); err != nil {
		return err
	}
	if err := s.collect(context.Background(), anyGarbage); err != nil {
		return err
	}
	if !s.anyLarge {
		return s.secureFiles()
	}
	return s.resetLogFloor()
}

// collect rewrites the value logs that are at least the given part garbage.
func (s *store) collect(ctx context.Context, garbage float64) (err error) {
	for err == nil && ctx.Err() == nil {
		err = adapter.Contain(func() error { return s.rewriteLog(garbage) })
	}
	if errors.Is(err, badger.ErrNoRewrite) {
		return nil
	}
	return err
}

// rewriteLog moves one log's live values. An open iterator keeps Badger from
// removing the log until the names of the files that took them are durable.
func (s *store) rewriteLog(garbage float64) error {
	txn := s.db.NewTransactionAt(0, false)
	defer txn.Discard()
	defer txn.NewKeyIterator([]byte(scrapKey), badger.IteratorOptions{}).Close()
	if err := s.db.RunValueLogGC(garbage); err != nil {
		return err
	}
	return adapter.OS.SyncDir(s.path)
}

// flatten merges everything into one level of tables, dropping old versions.
func (s *store) flatten() error {
	if err := errors.Join(s.log.Err(), s.audit.finish(context.Background())); err != nil {
		return err
	}
	if err := s.mergeNewest(s.padding()); err != nil {
		return err
	}
	return s.db.Flatten(1)
}

// mergeNewest merges the memtable and level 0 into the next level. Badger has
// no call for that, but does it to drop a prefix. So this first stores scrap,
// with the given number of large values.
func (s *store) mergeNewest(padding int) error {
	txn := s.db.NewTransactionAt(s.newest, true)
	err := txn.Set([]byte(scrapKey), nil)
	pad := make([]byte, min(padding, 1)*s.largeAt)
	for i := range padding {
		err = errors.Join(err, txn.Set(fmt.Append(nil, scrapKey, i), pad))
	}
	if err != nil {
		return err
	}
	if err := errors.Join(s.commit(txn), s.commitKey(fillerKey, nil)); err != nil {
		s.log.Record(err) // a version may have been skipped, so write no more
		return err
	}
	s.db.SetDiscardTs(s.visible)
	if err := s.db.DropPrefix([]byte(scrapKey)); err != nil {
		return err
	}

	// A scan that has the old memtable must also have its hold on the logs
	// before any is removed.
	s.pin.Lock()
	s.uncollected = 0
	s.pin.Unlock()
	return nil
}

// padding returns how many large values are sure to end the current log, or 0
// if there is no need, or Native has made logs too long to pad.
func (s *store) padding() int {
	if entries := s.db.Opts().ValueLogMaxEntries; s.anyLarge && entries <= logEntries {
		return int(entries) + 1
	}
	return 0
}

// logBytes returns the size of the value logs but the current one, which
// Badger has made far larger than what it holds.
func (s *store) logBytes() (int64, error) {
	f := files{dir: s.path, sizes: map[string]int64{}}
	if err := f.list(); err != nil || len(f.valueLogs) == 0 {
		return 0, err
	}
	return totalSize(f.valueLogs[:len(f.valueLogs)-1]), nil
}

// logFloor returns the least that logBytes has been since the last thorough
// collection. It is stored, or each restart would cost another.
func (s *store) logFloor() (int64, error) {
	value, _, err := s.getAt(s.newest, []byte(floorKey))
	floor, _ := binary.Varint(value)
	return floor, err
}

func (s *store) resetLogFloor() error {
	size, err := s.logBytes()
	if err != nil {
		return err
	}
	err = s.commitKey(floorKey, binary.AppendVarint(nil, size))
	s.log.Record(err) // as in mergeNewest
	return err
}
