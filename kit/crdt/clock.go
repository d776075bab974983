package crdt

import (
	"cmp"
	"math"
	"sync"
	"time"

	"github.com/tarn-go/tarn/kit/mirror"
)

type stamp = mirror.Stamp

func compare(a, b stamp) int {
	return cmp.Or(cmp.Compare(a.WallTime, b.WallTime), cmp.Compare(a.Logical, b.Logical), cmp.Compare(a.Peer, b.Peer))
}

func later(a, b stamp) stamp {
	if compare(a, b) < 0 {
		return b
	}
	return a
}

// A clock is a hybrid logical clock. It need not be stored: a write is stamped
// after all that its cell has seen, which is what merging rests on.
type clock struct {
	peer uint64

	mu   sync.Mutex
	last stamp
}

func wallTime(t time.Time) uint64 { return uint64(max(t.UnixMicro(), 0)) }

// tick returns a stamp after floor, and after all that the clock has seen.
func (c *clock) tick(floor stamp) stamp {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch last, now := later(c.last, floor), wallTime(time.Now()); {
	case now > last.WallTime:
		c.last = stamp{WallTime: now}
	case last.Logical >= math.MaxUint32:
		c.last = stamp{WallTime: last.WallTime + 1}
	default:
		c.last = stamp{WallTime: last.WallTime, Logical: last.Logical + 1}
	}
	c.last.Peer = c.peer
	return c.last
}

func (c *clock) observe(s stamp) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.last = later(c.last, s)
}
