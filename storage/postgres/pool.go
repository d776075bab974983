package postgres

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	maxIdle = 4
	// firstTimeout bounds an attempt, in case the network has gone silent. It
	// doubles whenever it runs out, in case the work was only large.
	firstTimeout = 20 * time.Second
)

// sessionSQL has each statement of a commit see what came before its locks, keeps
// plans made for empty tables from outliving them, and has the server notice a
// client that has vanished.
const sessionSQL = `set default_transaction_isolation = 'read committed';
	set plan_cache_mode = force_generic_plan; set enable_seqscan = off; set enable_bitmapscan = off; set jit = off;
	set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 5; set tcp_keepalives_count = 3`

// A pool holds the connections to one database. It has no limit, so that a scan
// never waits for a commit: an engine needs only a few at once.
type pool struct {
	*config
	target *pgx.ConnConfig
	ctx    context.Context // ends at close, with what later calls return as its cause
	cancel context.CancelCauseFunc

	mu   sync.Mutex
	idle []*pgx.Conn
	open sync.WaitGroup // counts connections
}

func newPool(url string, c *config) (*pool, error) {
	target, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	p := &pool{config: c, target: target}
	p.ctx, p.cancel = context.WithCancelCause(context.Background())
	dial := target.DialFunc
	target.DialFunc = func(ctx context.Context, network, addr string) (net.Conn, error) {
		// pgx dials to cancel a broken query, which must not hold up close.
		ctx, cancel := p.bind(ctx, firstTimeout)
		defer cancel()
		return dial(ctx, network, addr)
	}
	return p, nil
}

// parseURL never quotes url. Nor does it accept one in which part of a password
// could be taken for a host or a database, since errors name those.
func parseURL(url string) (*pgx.ConnConfig, error) {
	if scheme, rest, ok := strings.Cut(url, "://"); ok && !strings.Contains(scheme, "=") {
		if at := strings.LastIndexByte(rest, '@'); at >= 0 && strings.ContainsAny(rest[:at], "@/?#") {
			return nil, errors.New("the URL is ambiguous: percent-encode any @, /, ? or # in its user, password and parameters")
		}
		if scheme != "postgres" && scheme != "postgresql" {
			return nil, errors.New("the URL must start with postgres://")
		}
	}
	target, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, errors.New("the URL is malformed, has a bad setting, or names a file that cannot be read; it is not shown, as it may hold a password")
	}
	if target.RuntimeParams["application_name"] == "" {
		target.RuntimeParams["application_name"] = "tarn"
	}
	return target, nil
}

// bind returns a context that also ends after d, or when the pool closes.
func (p *pool) bind(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, d)
	stop := context.AfterFunc(p.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

func (p *pool) acquire(ctx context.Context) (*pgx.Conn, error) {
	p.mu.Lock()
	if p.ctx.Err() != nil {
		p.mu.Unlock()
		return nil, context.Cause(p.ctx)
	}
	if n := len(p.idle) - 1; n >= 0 {
		defer p.mu.Unlock()
		conn := p.idle[n]
		p.idle = p.idle[:n]
		return conn, nil
	}
	p.open.Add(1)
	p.mu.Unlock()

	conn, err := pgx.ConnectConfig(ctx, p.target)
	if err != nil {
		p.open.Done()
		return nil, err
	}
	if _, err := conn.Exec(ctx, sessionSQL); err != nil {
		p.discard(conn)
		return nil, err
	}
	return conn, nil
}

// release takes back a connection, unless its last use ended in an error.
func (p *pool) release(conn *pgx.Conn, err error) {
	p.mu.Lock()
	keep := err == nil && len(p.idle) < maxIdle && p.ctx.Err() == nil
	if keep {
		p.idle = append(p.idle, conn)
	}
	p.mu.Unlock()
	if !keep {
		p.discard(conn)
	}
}

func (p *pool) discard(conn *pgx.Conn) {
	go func() {
		defer p.open.Done()
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = conn.Close(ctx)
		_ = conn.PgConn().Conn().Close() // pgx may be draining it
		<-conn.PgConn().CleanupDone()
	}()
}

func (p *pool) discardIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.idle {
		p.discard(conn)
	}
	p.idle = nil
}

// use lends fn a connection.
func (p *pool) use(ctx context.Context, fn func(*pgx.Conn) error) error {
	conn, err := p.acquire(ctx)
	if err == nil {
		err = fn(conn)
		p.release(conn, err)
	}
	return err
}

// retry calls attempt until it succeeds, fails for good, or patience runs out.
func (p *pool) retry(ctx context.Context, what string, attempt func(context.Context) error) error {
	start, timeout := time.Now(), min(firstTimeout, p.patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		bound, cancel := p.bind(ctx, timeout)
		err := attempt(bound)
		if bound.Err() != nil {
			timeout *= 2
		}
		cancel()
		switch {
		case err == nil:
			return nil
		case p.ctx.Err() != nil:
			return context.Cause(p.ctx)
		case ctx.Err() != nil:
			return fmt.Errorf("postgres: %s: %w", what, ctx.Err())
		case !transient(err):
			return fmt.Errorf("postgres: %s: %w", what, err)
		case time.Since(start) >= p.patience:
			return fmt.Errorf("postgres: %s: gave up after %v: %w", what, p.patience, err)
		}
		p.logger.Warn("postgres: trying again", "op", what, "err", err)
		p.discardIdle() // they have probably gone the same way
		p.sleep(pause/2 + rand.N(pause))
	}
}

// A final error is one of the adapter's own, which no retry cures.
type final struct{ error }

func transient(err error) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return !errors.As(err, new(final))
	}
	// By class: connection, read-only after a failover, deadlock, resources,
	// lock timeout, shutdown.
	for _, code := range []string{"08", "25006", "25P03", "40", "53", "55P03", "57"} {
		if strings.HasPrefix(pgErr.Code, code) {
			return true
		}
	}
	return false
}

// sleep waits for d, and reports whether the pool is still open.
func (p *pool) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-p.ctx.Done():
		return false
	}
}
