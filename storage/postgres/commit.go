package postgres

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tarn-go/tarn/storage"
)

// A request is a batch as tarn_commit takes it. Sending one twice does no harm,
// which is how the fate of a commit whose reply was lost is found.
type request struct {
	locks lockSet

	stale bool // the backlog shows a conflict already
	reads keySet
	heads map[string]int64
	wide  bool // some reads are not of one space

	written      []string
	places       []int32
	keys, values [][]byte
}

// A verdict is what tarn_commit answers.
type verdict struct {
	outcome string
	seq     int64
	prevs   []int64
}

func (d *database) newRequest(batch storage.Batch) *request {
	n := len(batch.Writes)
	r := &request{places: make([]int32, n), keys: make([][]byte, n), values: make([][]byte, n)}
	places := make(map[string]int32)
	for i, w := range batch.Writes {
		space := spaceOf(w.Key)
		if places[space] == 0 {
			r.written = append(r.written, space)
			places[space] = int32(len(r.written))
		}
		r.places[i], r.keys[i] = places[space], w.Key
		if !w.Delete {
			if r.values[i] = w.Value; w.Value == nil {
				r.values[i] = []byte{}
			}
		}
	}
	var read []string
	if len(batch.Reads) > 0 && d.following.Load() {
		spaces := make(map[string]bool)
		for _, span := range batch.Reads {
			space, ok := spaceHolding(span)
			spaces[space], r.wide = true, r.wide || !ok
		}
		read, r.reads = slices.Collect(maps.Keys(spaces)), newKeySet(batch.Reads)
		r.stale, r.heads = d.backlog.validate(r.reads, read, r.wide)
	}
	r.locks = newLockSet(d.schema, read, r.written, r.wide)
	return r
}

func (d *database) commit(ctx context.Context, batch storage.Batch) error {
	d.committing.Lock()
	defer d.committing.Unlock()
	d.batches++
	r := d.newRequest(batch)
	var v verdict
	err := d.retry(ctx, "commit", func(ctx context.Context) (err error) {
		v, err = d.attempt(ctx, r)
		return err
	})
	if err != nil {
		return err
	}
	if v.outcome == "conflict" {
		return d.conflict(ctx)
	}
	if v.outcome == "valid" {
		return nil
	}
	d.wrote.Store(true)
	signal(d.unannounced)
	if !d.following.Load() || v.outcome == "stored" && d.backlog.stored(v.seq, r.written, v.prevs, r.keys) {
		return nil
	}
	// The next Poll must know which writes of others this commit has replaced.
	return d.catchUp(ctx)
}

// conflict fetches its cause, and only then starts the clock on the hold.
func (d *database) conflict(ctx context.Context) error {
	err := d.catchUp(ctx)
	if d.expire(d.hold.grace); err != nil {
		return err
	}
	return fmt.Errorf("postgres: %w", storage.ErrConflict)
}

func (d *database) attempt(ctx context.Context, r *request) (v verdict, err error) {
	conn := d.holder(r.locks)
	held := conn != nil
	if !held {
		if conn, err = d.acquire(ctx); err != nil {
			return v, err
		}
	}
	switch v, err = d.send(ctx, conn, r); {
	case err != nil:
		d.discard(conn)
	case v.outcome == "conflict":
		d.hold.lost(conn, r.locks)
	case held:
		d.hold.wins++
		d.won(conn)
	default:
		d.hold.wins++
		d.release(conn, nil)
	}
	return v, err
}

func (d *database) send(ctx context.Context, conn *pgx.Conn, r *request) (v verdict, err error) {
	read, heads := columns(r.heads)
	written := make([][]byte, len(r.written))
	for i, space := range r.written {
		written[i] = []byte(space)
	}
	const century = 100 * 365 * 24 * time.Hour
	remember := 2*min(d.patience, century) + time.Hour // longer than any retry
	err = conn.QueryRow(ctx, `select * from tarn_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)`,
		d.writer, d.batches, remember, r.locks.ids, r.locks.exclusive,
		r.stale, [][]byte(r.reads), read, heads, r.wide,
		written, r.places, r.keys, r.values,
	).Scan(&v.outcome, &v.seq, &v.prevs)
	return v, err
}
