package mirror

import (
	"maps"
	"sync"
)

// A board holds what has been published, by clearance.
type board struct {
	mu    sync.Mutex
	feeds map[string]*feed
}

// A feed is the nodes that the watches of one clearance see, and the views that
// select from them.
type feed struct {
	nodes map[uint64]*sighting
	views map[*view]int // how many peers each has
}

// with calls fn with the feed of a clearance, which is kept only while it is used.
func (b *board) with(clearance string, fn func(*feed)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f := b.feeds[clearance]
	if f == nil {
		f = &feed{nodes: make(map[uint64]*sighting), views: make(map[*view]int)}
		b.feeds[clearance] = f
	}
	if fn(f); len(f.nodes)+len(f.views) == 0 {
		delete(b.feeds, clearance)
	}
}

func (b *board) post(batch *batch) {
	changes := make(map[string]map[uint64]*sighting)
	for key, n := range batch.seen {
		if changes[key.clearance] == nil {
			changes[key.clearance] = make(map[uint64]*sighting)
		}
		if changes[key.clearance][key.id] = n; n != nil {
			n.payload = payloadOf(n.value)
		}
	}
	for clearance, changed := range changes {
		b.with(clearance, func(f *feed) { f.update(changed) })
	}
	for _, done := range batch.waiters {
		close(done)
	}
}

func (f *feed) update(changed map[uint64]*sighting) {
	maps.Copy(f.nodes, changed)
	for id, n := range changed {
		if n == nil {
			delete(f.nodes, id)
		}
	}
	for v := range f.views {
		v.update(changed)
	}
}

// attach has v follow its feed, until each call has had its detach.
func (b *board) attach(v *view) {
	b.with(v.clearance, func(f *feed) {
		if f.views[v]++; f.views[v] == 1 {
			v.reset(f.nodes)
		}
	})
}

func (b *board) detach(v *view) {
	b.with(v.clearance, func(f *feed) {
		if f.views[v]--; f.views[v] == 0 {
			delete(f.views, v)
		}
	})
}
