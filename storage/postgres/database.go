package postgres

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tarn-go/tarn/storage"
)

// A database is the part of a store that one schema holds.
type database struct {
	*pool
	schema string
	writer int64 // tells this handle's commits from those of others

	committing sync.Mutex
	batches    int64
	hold       hold

	following atomic.Bool
	backlog   backlog
	fetching  sync.Mutex
	wake      func()
	// unannounced has a token while peers have yet to hear of a commit.
	unannounced chan struct{}
	wrote       atomic.Bool

	workers sync.WaitGroup
}

func openDatabase(ctx context.Context, url string, c *config) (*database, error) {
	p, err := newPool(url, c)
	if err != nil {
		return nil, err
	}
	d := &database{pool: p, writer: rand.Int64(), unannounced: make(chan struct{}, 1)}
	err = p.use(ctx, func(conn *pgx.Conn) (err error) {
		d.schema, err = prepare(ctx, conn, c.readOnly)
		return err
	})
	if err != nil {
		d.close()
		return nil, err
	}
	if !c.readOnly {
		d.workers.Go(d.announce)
		d.workers.Go(d.trim)
	}
	return d, nil
}

func (d *database) String() string {
	return fmt.Sprintf("%s:%d/%s (schema %s)", d.target.Host, d.target.Port, d.target.Database, d.schema)
}

// query runs a statement that may be repeated, on any connection.
func (d *database) query(ctx context.Context, what string, fn func(context.Context, *pgx.Conn) error) error {
	return d.retry(ctx, what, func(ctx context.Context) error {
		return d.use(ctx, func(conn *pgx.Conn) error { return fn(ctx, conn) })
	})
}

func (d *database) get(key []byte) (value []byte, found bool, err error) {
	space := spaceOf(key)
	for {
		era := d.backlog.now()
		var head int64
		err := d.query(context.Background(), "read", func(ctx context.Context, conn *pgx.Conn) error {
			return conn.QueryRow(ctx, `select (select value from tarn_records where key = $1),
				coalesce((select head from tarn_spaces where name = $2), 0)`, key, []byte(space)).Scan(&value, &head)
		})
		if err == nil {
			err = d.reach(space, head)
		}
		if err != nil {
			return nil, false, err
		}
		if past, ok := d.backlog.rewind(era, key, value); ok {
			return past, past != nil, nil
		}
	}
}

// trimSQL removes whole commits, and in each space the oldest first.
const trimSQL = `with writers as (delete from tarn_writers where expires < now())
	delete from tarn_log where seq <= (select max(seq) from tarn_log where at < now() - $1::interval)`

// trim keeps the log short. Of several processes, one does so at a time.
func (d *database) trim() {
	period := max(d.retention/5, 10*time.Millisecond)
	for pause := min(period, time.Second); d.sleep(pause); pause = period {
		d.report(d.query(d.ctx, "trim the log", func(ctx context.Context, conn *pgx.Conn) error {
			return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
				var mine bool
				err := tx.QueryRow(ctx, `select pg_try_advisory_xact_lock($1), set_config('enable_seqscan', 'on', true)`,
					lockID(d.schema, "trim")).Scan(&mine, nil)
				if mine {
					_, err = tx.Exec(ctx, trimSQL, d.retention)
				}
				return err
			})
		}))
	}
}

// report logs the failure of work that nobody waits for, and that will be tried again.
func (d *database) report(err error) {
	if err != nil && d.ctx.Err() == nil {
		d.logger.Error("postgres: background work failed", "err", err)
	}
}

func (d *database) close() {
	if d.wrote.Swap(false) {
		// The last announcement may still be due. Peers poll if this one fails.
		ctx, cancel := d.bind(d.ctx, 250*time.Millisecond)
		_ = d.use(ctx, func(conn *pgx.Conn) error { return d.notify(ctx, conn) })
		cancel()
	}
	d.cancel(storage.ErrClosed)
	d.committing.Lock()
	d.letGo()
	d.committing.Unlock()
	d.workers.Wait()
	d.discardIdle()
	d.open.Wait()
}
