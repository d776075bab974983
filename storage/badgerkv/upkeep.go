package badgerkv

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/engines/adapter"
)

const (
	collectEvery = 5 * time.Minute
	clockGrain   = 20 * time.Millisecond // of a file's modification time
)

// keepUp finishes the audit, and then collects the value log's garbage, which
// Badger leaves to its host.
func (s *store) keepUp(ctx context.Context) {
	if s.audit.finish(ctx) != nil {
		return
	}
	for tick := time.Tick(collectEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			_ = s.collect(ctx, 0.5) // the garbage is still there next time
		}
	}
}

// collect rewrites the value log files that are at least the given part garbage.
func (s *store) collect(ctx context.Context, garbage float64) (err error) {
	for err == nil && ctx.Err() == nil {
		err = adapter.Contain(func() error { return s.db.RunValueLogGC(garbage) })
	}
	if errors.Is(err, badger.ErrNoRewrite) || errors.Is(err, badger.ErrRejected) {
		return nil
	}
	return err
}

func (s *store) Compact() error {
	if err := s.flatten(); err != nil {
		return err
	}
	return errors.Join(s.collect(context.Background(), 0.1), s.secureFiles())
}

// flatten merges everything into one level of tables, dropping old versions.
func (s *store) flatten() error {
	if err := errors.Join(s.log.Err(), s.audit.finish(context.Background())); err != nil {
		return err
	}
	// Badger has no call to flush its memtable, but does so to drop a key.
	err := errors.Join(s.commitKey(scrapKey, nil), s.commitKey(fillerKey, nil))
	if err != nil {
		s.log.Record(err) // a version may have been skipped, so write no more
		return err
	}
	s.db.SetDiscardTs(s.visible)
	if err := s.db.DropPrefix([]byte(scrapKey)); err != nil {
		return err
	}
	return s.db.Flatten(1)
}

// secureFiles gives Badger's new files the store's owner and mode, and makes
// their names durable. Badger does not, even for the log of the last commit.
func (s *store) secureFiles() error {
	info, err := os.Stat(s.path)
	if err != nil || info.ModTime().Equal(s.secured) {
		return err
	}
	if time.Since(info.ModTime()) > clockGrain { // or the next change may get the same time
		s.secured = info.ModTime()
	}
	entries, err := os.ReadDir(s.path)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if info, err := e.Info(); err == nil && info.Mode().IsRegular() && adapter.AccessOf(info) != s.dir.Access {
			s.dir.Access.Grant(filepath.Join(s.path, e.Name()))
		}
	}
	return adapter.OS.SyncDir(s.path)
}

const (
	syncFailed  = "Error while curlf sync"
	flushFailed = "error flushing memtable"
)

// A logger picks out the failures to write that Badger only logs.
type logger struct {
	adapter.Failure
	next badger.Logger // the caller's, if any
}

func (l *logger) Errorf(format string, args ...any) {
	if strings.HasPrefix(format, syncFailed) || strings.HasPrefix(format, flushFailed) {
		l.Record(errors.New("badger: " + strings.TrimSpace(fmt.Sprintf(format, args...))))
	}
	l.pass(badger.Logger.Errorf, format, args)
}

func (l *logger) Warningf(format string, args ...any) { l.pass(badger.Logger.Warningf, format, args) }
func (l *logger) Infof(format string, args ...any)    { l.pass(badger.Logger.Infof, format, args) }
func (l *logger) Debugf(format string, args ...any)   { l.pass(badger.Logger.Debugf, format, args) }

func (l *logger) pass(level func(badger.Logger, string, ...any), format string, args []any) {
	if l.next != nil {
		level(l.next, format, args...)
	}
}
