package postgres

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tarn-go/tarn/storage"
)

// Most scans stop early, so pages start small.
const (
	firstPage    = 8
	maxPage      = 2048
	maxPageBytes = 4 << 20
)

// pageSQL returns up to $3 records, and none after the one that reaches $4 bytes.
const pageSQL = `select key, value from (
		select key, value, sum(length(value)) over (order by key rows unbounded preceding) - length(value) as ahead
		from tarn_records where key >= $1 and key < $2 order by key limit $3
	) page where ahead < $4`

// A cursor reads a span of one database, in pages, from one snapshot.
type cursor struct {
	*database
	space []byte       // the one that holds the span, or nil
	rest  storage.Span // yet to be fetched
	limit int          // of the last page; 0 before the first
	done  bool

	conn *pgx.Conn        // in the snapshot's transaction
	seen map[string]int64 // the snapshot's heads
	page []entry
	past []entry // to be shown in place of what the snapshot has
}

// merge visits the entries of all the cursors in key order.
func merge(cursors []*cursor, visit func(key, value []byte) bool) error {
	for {
		var least *entry
		var from *cursor
		for _, c := range cursors {
			e, err := c.peek()
			if err != nil {
				return err
			}
			if e != nil && (least == nil || bytes.Compare(e.key, least.key) < 0) {
				least, from = e, c
			}
		}
		if least == nil {
			return nil
		}
		if from.skip(least.key); least.value != nil && !visit(least.key, least.value) {
			return nil
		}
	}
}

// peek returns the next entry, which may be an absence, or nil at the end.
func (c *cursor) peek() (*entry, error) {
	for len(c.page) == 0 && !c.done {
		if err := c.retry(context.Background(), "scan", c.turnPage); err != nil {
			return nil, err
		}
	}
	switch {
	case len(c.past) > 0 && (len(c.page) == 0 || bytes.Compare(c.past[0].key, c.page[0].key) <= 0):
		return &c.past[0], nil
	case len(c.page) > 0:
		return &c.page[0], nil
	}
	return nil, nil
}

func (c *cursor) skip(key []byte) {
	for _, entries := range [...]*[]entry{&c.page, &c.past} {
		if len(*entries) > 0 && bytes.Equal((*entries)[0].key, key) {
			*entries = (*entries)[1:]
		}
	}
}

func (c *cursor) turnPage(ctx context.Context) (err error) {
	limit := min(max(4*c.limit, firstPage), maxPage)
	var page []entry
	if c.conn == nil {
		page, err = c.begin(ctx, limit)
	} else {
		rows, _ := c.conn.Query(ctx, pageSQL, c.rest.From, closed(c.rest).To, limit, maxPageBytes)
		page, err = collectPage(rows)
	}
	if err != nil {
		if c.conn != nil {
			c.discard(c.conn)
			c.conn = nil
		}
		return err
	}
	size := 0
	for _, e := range page {
		size += len(e.value)
	}
	c.page, c.limit, c.done = page, limit, len(page) < limit && size < maxPageBytes
	if !c.done {
		c.rest.From = slices.Concat(page[len(page)-1].key, []byte{0})
	}
	return nil
}

// begin takes a snapshot and returns its first page. After a lost connection, a
// new snapshot does as well as the old if nothing has changed. It also does for
// an engine's range, since the backlog rewinds both to one state; but not for a
// backup, beside which the engine moves on.
func (c *cursor) begin(ctx context.Context, limit int) ([]entry, error) {
	for {
		era := c.backlog.now()
		page, heads, err := c.snapshot(ctx, limit)
		if err != nil {
			return nil, err
		}
		following := c.following.Load()
		if c.limit > 0 && (!following || c.rest.To == nil) {
			if !maps.Equal(heads, c.seen) {
				return nil, errSnapshotLost
			}
			return page, nil
		}
		if c.seen = heads; !following {
			return page, nil
		}
		for space, head := range heads {
			if err := c.reach(space, head); err != nil {
				return nil, err
			}
		}
		var ok bool
		if c.past, ok = c.backlog.replaced(era, closed(c.rest)); ok {
			return page, nil
		}
		c.close()
	}
}

var errSnapshotLost = final{errors.New("the connection was lost, and the store has changed since the scan began")}

func (c *cursor) snapshot(ctx context.Context, limit int) (page []entry, heads map[string]int64, err error) {
	if c.conn, err = c.acquire(ctx); err != nil {
		return nil, nil, err
	}
	var batch pgx.Batch
	batch.Queue(`begin isolation level repeatable read read only`)
	collect := func(rows pgx.Rows) (err error) {
		heads, err = collectHeads(rows)
		return err
	}
	if c.space == nil {
		batch.Queue(headsSQL).Query(collect)
	} else {
		batch.Queue(headsSQL+` where name = $1`, c.space).Query(collect)
	}
	span := closed(c.rest)
	batch.Queue(pageSQL, span.From, span.To, limit, maxPageBytes).Query(func(rows pgx.Rows) (err error) {
		page, err = collectPage(rows)
		return err
	})
	err = c.conn.SendBatch(ctx, &batch).Close()
	return page, heads, err
}

func collectPage(rows pgx.Rows) ([]entry, error) {
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (e entry, err error) {
		err = row.Scan(&e.key, &e.value)
		return e, err
	})
}

func (c *cursor) close() {
	if c.conn == nil {
		return
	}
	ctx, cancel := c.bind(c.ctx, time.Second)
	defer cancel()
	_, err := c.conn.Exec(ctx, `rollback`)
	c.release(c.conn, err)
	c.conn = nil
}
