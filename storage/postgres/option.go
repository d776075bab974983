package postgres

import (
	"errors"
	"log/slog"
	"time"
)

// An Option configures [Open].
type Option struct{ apply func(*config) }

type config struct {
	readOnly                      bool
	patience, interval, retention time.Duration
	logger                        *slog.Logger
	placements                    []placement
}

type placement struct {
	url   string
	holds func(space string) bool
}

func newConfig(opts []Option) (*config, error) {
	c := &config{patience: 5 * time.Minute, interval: time.Second, retention: 5 * time.Minute}
	for _, o := range opts {
		if o.apply != nil {
			o.apply(c)
		}
	}
	if c.logger == nil {
		c.logger = slog.New(slog.DiscardHandler)
	}
	if min(c.patience, c.interval, c.retention) <= 0 {
		return nil, errors.New("postgres: RetryFor, PollEvery and KeepLog need a positive duration")
	}
	for _, p := range c.placements {
		if p.holds == nil {
			return nil, errors.New("postgres: Place needs a function")
		}
	}
	return c, nil
}

// ReadOnly opens a store that exists, and creates and changes nothing. If there
// is none, the error wraps [io/fs.ErrNotExist].
func ReadOnly() Option { return Option{func(c *config) { c.readOnly = true }} }

// RetryFor sets how long a read or a commit keeps trying while the server cannot
// be reached. It then fails, which stops the engine. The default is five minutes.
func RetryFor(d time.Duration) Option { return Option{func(c *config) { c.patience = d }} }

// PollEvery sets how often to look for the commits of others without having been
// notified. The default is one second.
func PollEvery(d time.Duration) Option { return Option{func(c *config) { c.interval = d }} }

// KeepLog sets how long commits stay in the log. A process that is cut off for
// longer has to check all that it holds. The default is five minutes, and the
// shortest among the processes applies.
func KeepLog(d time.Duration) Option { return Option{func(c *config) { c.retention = d }} }

// Logger has lost connections and resynchronisations logged to l.
func Logger(l *slog.Logger) Option { return Option{func(c *config) { c.logger = l }} }

// Place keeps the spaces for which holds is true in the database at url. The
// first Place that matches applies. The space "", and any that none matches,
// stay in the database given to [Open].
//
// Every process must place spaces alike. A transaction that reads or writes the
// spaces of two databases fails with
// [github.com/tarn-go/tarn/storage.ErrRejected].
func Place(url string, holds func(space string) bool) Option {
	return Option{func(c *config) { c.placements = append(c.placements, placement{url, holds}) }}
}
