package postgres

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
)

// announceEvery spaces out the notifications of a busy writer.
const announceEvery = 5 * time.Millisecond

// follow fixes the engine's view at the present, and keeps the backlog filled.
// If the present cannot be read, neither can anything else from then on.
func (d *database) follow(wake func()) {
	heads, err := d.heads(d.ctx)
	if err != nil {
		d.cancel(err)
		return
	}
	d.backlog.start(heads)
	d.wake = wake
	d.following.Store(true)

	hints := make(chan struct{}, 1)
	d.workers.Go(func() {
		for pause := time.Duration(0); d.sleep(pause); pause = min(d.interval, time.Second) {
			if err := d.listen(hints); d.ctx.Err() == nil {
				d.logger.Warn("postgres: not listening; polling goes on", "err", err)
			}
		}
	})
	d.workers.Go(func() {
		for {
			select {
			case <-hints:
			case <-time.After(d.interval):
			case <-d.ctx.Done():
				return
			}
			d.report(d.catchUp(d.ctx))
		}
	})
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (d *database) channel() string {
	return fmt.Sprintf("tarn_%x", uint64(lockID(d.schema, "channel")))
}

// listen passes on notifications until its connection fails.
func (d *database) listen(hints chan<- struct{}) error {
	ctx, cancel := d.bind(d.ctx, firstTimeout)
	defer cancel()
	return d.use(ctx, func(conn *pgx.Conn) error {
		if _, err := conn.Exec(ctx, "listen "+d.channel()); err != nil {
			return err
		}
		signal(hints) // for what happened while nobody listened
		for self := strconv.FormatInt(d.writer, 10); ; {
			n, err := conn.WaitForNotification(d.ctx)
			if err != nil {
				return err
			}
			if n.Payload != self {
				signal(hints)
			}
		}
	})
}

// announce tells peers of commits. It is no part of them, because a transaction
// that notifies holds a lock on the whole cluster while it waits for the disk.
func (d *database) announce() {
	for d.sleep(announceEvery) {
		select {
		case <-d.unannounced:
			d.report(d.query(d.ctx, "notify", d.notify))
		case <-d.ctx.Done():
		}
	}
}

func (d *database) notify(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `select pg_notify($1, $2)`, d.channel(), strconv.FormatInt(d.writer, 10))
	return err
}

const headsSQL = `select name, head from tarn_spaces`

func (d *database) heads(ctx context.Context) (heads map[string]int64, err error) {
	err = d.query(ctx, "read the spaces", func(ctx context.Context, conn *pgx.Conn) error {
		rows, _ := conn.Query(ctx, headsSQL)
		heads, err = collectHeads(rows)
		return err
	})
	return heads, err
}

func collectHeads(rows pgx.Rows) (map[string]int64, error) {
	heads := make(map[string]int64)
	var name []byte
	var head int64
	_, err := pgx.ForEachRow(rows, []any{&name, &head}, func() error {
		heads[string(name)] = head
		return nil
	})
	return heads, err
}

// reach has the backlog cover a head that a read has seen.
func (d *database) reach(space string, head int64) error {
	if !d.following.Load() || head <= d.backlog.head(space) {
		return nil
	}
	return d.catchUp(context.Background())
}

// catchUp brings the backlog up to the present.
func (d *database) catchUp(ctx context.Context) error {
	return d.retry(ctx, "read the log", func(ctx context.Context) error {
		d.fetching.Lock()
		defer d.fetching.Unlock()
		return d.use(ctx, func(conn *pgx.Conn) error {
			s, err := d.fetch(ctx, conn, d.backlog.position())
			if err != nil {
				return err
			}
			if s.broken {
				d.logger.Warn("postgres: the log no longer has all that this process missed; resynchronising")
			}
			if d.backlog.extend(s) {
				d.wake()
			}
			return nil
		})
	})
}

// A stretch is the log from a position up to one snapshot.
type stretch struct {
	changes []change
	heads   map[string]int64 // of the spaces that have moved
	broken  bool             // changes are missing
}

const fetchSQL = `select name, coalesce(s.head, 0), coalesce(l.seq, 0), coalesce(l.prev, 0),
		coalesce(l.writer = $3, false), l.key, l.value, l.before
	from tarn_spaces s full join unnest($1::bytea[], $2::bigint[]) known (name, head) using (name)
	left join lateral (
		select * from tarn_log where space = name and seq > coalesce(known.head, 0) offset 0
	) l on true
	where coalesce(s.head, 0) <> coalesce(known.head, 0)`

func (d *database) fetch(ctx context.Context, conn *pgx.Conn, position map[string]int64) (stretch, error) {
	s := stretch{heads: make(map[string]int64)}
	names, heads := columns(position)
	rows, _ := conn.Query(ctx, fetchSQL, names, heads, d.writer)
	var c change
	var name []byte
	var head int64
	size := 0
	_, err := pgx.ForEachRow(rows, []any{&name, &head, &c.seq, &c.prev, &c.own, &c.key, &c.value, &c.before}, func() error {
		c.space = string(name)
		s.heads[c.space] = head
		if size += c.size(); c.key != nil && size <= maxBacklog {
			s.changes = append(s.changes, c)
		}
		return nil
	})
	slices.SortFunc(s.changes, func(a, b change) int { return cmp.Or(cmp.Compare(a.seq, b.seq), bytes.Compare(a.key, b.key)) })
	s.broken = size > maxBacklog || !s.leadsFrom(position)
	return s, err
}

// leadsFrom reports whether the changes link position to the heads. It moves
// position along them.
func (s stretch) leadsFrom(position map[string]int64) bool {
	for _, c := range s.changes {
		if at := position[c.space]; at != c.prev && at != c.seq {
			return false
		}
		position[c.space] = c.seq
	}
	for space, head := range s.heads {
		if position[space] != head {
			return false
		}
	}
	return true
}

func columns(position map[string]int64) (names [][]byte, heads []int64) {
	for name, head := range position {
		names, heads = append(names, []byte(name)), append(heads, head)
	}
	return names, heads
}
