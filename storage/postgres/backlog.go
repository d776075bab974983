package postgres

// The server holds only the present, and an engine must read the state as of its
// last Poll. The backlog bridges the two. It is the log from that Poll up to the
// heads, which always come from one snapshot of all spaces; so it holds whole
// commits. A read first has the backlog reach the state that it saw, and then
// puts back what the backlog's writes replaced.

import (
	"bytes"
	"maps"
	"sync"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/storage"
)

// maxBacklog bounds the bytes of a backlog. Past it, the engine is reset instead.
const maxBacklog = 2 * storage.MaxBatchBytes

// An entry is a key and its value, which is nil if it is absent.
type entry struct{ key, value []byte }

// A change is a row of the log.
type change struct {
	entry
	before    []byte
	space     string
	seq, prev int64
	own       bool
}

func (c *change) size() int { return 128 + len(c.key) + len(c.value) + len(c.before) }

// An image is what a key held before the change with the given index.
type image struct {
	value []byte
	first int
}

type backlog struct {
	mu      sync.Mutex
	heads   map[string]int64
	changes []change // of others, in order; void unless past has the key from that index on
	past    btree.Map[string, image]
	size    int
	lost    bool
	// era moves on whenever past forgets something. A read that began in an
	// earlier one has to start again.
	era uint64
}

func (b *backlog) now() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.era
}

func (b *backlog) head(space string) int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.heads[space]
}

func (b *backlog) position() map[string]int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.heads)
}

func (b *backlog) start(heads map[string]int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.heads = heads
}

// rewind returns what the engine should see under a key that now holds value.
func (b *backlog) rewind(era uint64, key, value []byte) (past []byte, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if past, changed := b.past.Get(string(key)); changed {
		value = bytes.Clone(past.value)
	}
	return value, era == b.era
}

// replaced returns what the engine should see under the changed keys of a span.
func (b *backlog) replaced(era uint64, s storage.Span) (past []entry, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.past.Ascend(string(s.From), func(key string, old image) bool {
		if key < string(s.To) {
			past = append(past, entry{[]byte(key), old.value})
		}
		return key < string(s.To)
	})
	return past, era == b.era
}

// validate reports whether a write in the backlog is among the reads. It also
// returns the heads from which the server has to go on checking: those of the
// given spaces, or of all if wide.
func (b *backlog) validate(reads keySet, spaces []string, wide bool) (stale bool, heads map[string]int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	stale = b.lost
	b.past.Scan(func(key string, _ image) bool {
		stale = stale || reads.contains([]byte(key))
		return !stale
	})
	if wide {
		return stale, maps.Clone(b.heads)
	}
	heads = make(map[string]int64, len(spaces))
	for _, space := range spaces {
		heads[space] = b.heads[space]
	}
	return stale, heads
}

// extend adds a stretch of the log, and reports whether there is news for Poll.
func (b *backlog) extend(s stretch) (news bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range s.changes {
		switch {
		case c.seq <= b.heads[c.space]: // its own commit, which stored has seen to
		case c.own:
			b.supersede(c.key)
		default:
			if _, changed := b.past.Get(string(c.key)); !changed {
				b.past.Set(string(c.key), image{c.before, len(b.changes)})
			}
			b.changes, b.size, news = append(b.changes, c), b.size+c.size(), true
		}
	}
	for space, head := range s.heads {
		if s.broken || head > b.heads[space] {
			b.heads[space] = head
		}
	}
	if s.broken || b.size > maxBacklog {
		b.clear()
		b.lost, news = true, true
	}
	return news
}

// stored adds the engine's own commit, unless others that came before it have
// yet to be fetched. prevs are the heads that it replaced.
func (b *backlog) stored(seq int64, spaces []string, prevs []int64, keys [][]byte) (ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, space := range spaces {
		if b.heads[space] != prevs[i] {
			return false
		}
	}
	for _, space := range spaces {
		b.heads[space] = seq
	}
	for _, key := range keys {
		b.supersede(key)
	}
	return true
}

// supersede drops the writes of others to a key that the engine has written
// since. Delivered late, they would undo its write in its memory.
func (b *backlog) supersede(key []byte) {
	if _, changed := b.past.Delete(string(key)); changed {
		b.era++
	}
}

// take empties the backlog, which moves the engine's view up to the heads.
func (b *backlog) take() (writes []storage.Write, lost bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, c := range b.changes {
		if old, changed := b.past.Get(string(c.key)); changed && i >= old.first {
			writes = append(writes, storage.Write{Key: c.key, Value: c.value, Delete: c.value == nil})
		}
	}
	if lost = b.lost; lost || len(b.changes) > 0 {
		b.clear()
	}
	return writes, lost
}

func (b *backlog) clear() {
	b.changes, b.size, b.lost = nil, 0, false
	b.past.Clear()
	b.era++
}
