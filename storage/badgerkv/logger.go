package badgerkv

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/data/adapter"
)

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
