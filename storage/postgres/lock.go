package postgres

import (
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// maxLocks keeps a commit within its share of the server's lock table. One that
// would need more locks the whole store.
const maxLocks = 48

func lockID(schema, name string) int64 {
	sum := sha256.Sum256([]byte("tarn\x00" + schema + "\x00" + name))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// A lockSet is advisory locks in the one order that all writers take them in.
type lockSet struct {
	ids       []int64
	exclusive []bool
}

// newLockSet locks the spaces that are written against everybody, and those
// that are only read against writers.
func newLockSet(schema string, read, written []string, wide bool) lockSet {
	modes := make(map[int64]bool)
	for i, space := range slices.Concat(read, written) {
		modes[lockID(schema, "space "+space)] = i >= len(read)
	}
	wide = wide || len(modes) > maxLocks
	l := lockSet{[]int64{lockID(schema, "store")}, []bool{wide}}
	if !wide {
		for _, id := range slices.Sorted(maps.Keys(modes)) {
			l.ids, l.exclusive = append(l.ids, id), append(l.exclusive, modes[id])
		}
	}
	return l
}

// covers reports whether the holder of l gets other without waiting.
func (l lockSet) covers(other lockSet) bool {
	if l.exclusive[0] {
		return true
	}
	for i, id := range other.ids {
		if j := slices.Index(l.ids, id); j < 0 || other.exclusive[i] && !l.exclusive[j] {
			return false
		}
	}
	return true
}

// A busy writer is always up to date, so one that has met a conflict would lose
// to it again and again. It therefore keeps its locks for a moment: long enough
// to try again, and to follow up with the transactions that queued behind.
const (
	firstGrace = 4 * time.Millisecond // doubles with each conflict in a row
	lastGrace  = 256 * time.Millisecond
	nextGrace  = 2 * time.Millisecond  // between commits that succeed
	tenure     = 10 * time.Millisecond // for all of those, if there are over two
)

// A hold is the locks that a session kept after a conflict.
type hold struct {
	conn  *pgx.Conn // nil if there are none
	locks lockSet
	timer *time.Timer
	since time.Time // the last conflict
	grace time.Duration
	wins  int
}

// holder returns the connection that holds locks, if one does. Others that are
// held are given up, since taking more could be out of order.
func (d *database) holder(locks lockSet) *pgx.Conn {
	h := &d.hold
	if h.conn != nil && !h.locks.covers(locks) {
		d.letGo()
	}
	conn := h.conn
	if conn != nil {
		h.timer.Stop()
		h.conn = nil
	}
	return conn
}

// lost starts a hold, which lasts until it is timed by expire.
func (h *hold) lost(conn *pgx.Conn, locks lockSet) {
	if h.wins > 0 || time.Since(h.since) > time.Second {
		h.grace = 0
	}
	h.conn, h.locks, h.since, h.wins = conn, locks, time.Now(), 0
	h.grace = min(max(2*h.grace, firstGrace), lastGrace)
}

// won goes on with a hold after a commit under it, unless it has had its time.
func (d *database) won(conn *pgx.Conn) {
	d.hold.conn = conn
	if d.hold.wins >= 2 && time.Since(d.hold.since) > tenure {
		d.letGo()
	} else {
		d.expire(nextGrace)
	}
}

// expire ends the hold unless a commit begins within grace.
func (d *database) expire(grace time.Duration) {
	batch := d.batches
	d.hold.timer = time.AfterFunc(grace, func() {
		d.committing.Lock()
		defer d.committing.Unlock()
		if d.batches == batch {
			d.letGo()
		}
	})
}

func (d *database) letGo() {
	conn := d.hold.conn
	if conn == nil {
		return
	}
	d.hold.conn = nil
	d.hold.timer.Stop()
	ctx, cancel := d.bind(d.ctx, time.Second)
	defer cancel()
	_, err := conn.Exec(ctx, `select pg_advisory_unlock_all(); reset idle_session_timeout`)
	d.release(conn, err) // closing it lets go too
}
