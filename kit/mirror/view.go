package mirror

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/tarn-go/tarn/internal/data/record"
)

// A view is the graph as one set of rights shows it. Its peers share its epochs
// and its frames.
type view struct {
	viewKey
	readable map[string]bool
	labels   []string
	// subscribers belongs to whoever holds the engine's turn.
	subscribers int

	mu    sync.Mutex
	nodes map[uint64]*sighting
	docs  map[record.Key][]*share
	edges map[uint64][]uint64
	log   frameLog
}

type viewKey struct{ read, clearance string }

func newView(key viewKey, g Grant) *view {
	v := &view{viewKey: key, readable: make(map[string]bool), labels: g.Clearance}
	for _, entry := range g.Read {
		v.readable[entry] = true
	}
	return v
}

func (v *view) allows(sh *share) bool {
	return sh.read != nil && slices.ContainsFunc(sh.entries, func(entry string) bool { return v.readable[entry] })
}

// reset starts the view, which no peer follows yet, from the nodes of its feed.
func (v *view) reset(nodes map[uint64]*sighting) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.nodes, v.docs, v.edges = make(map[uint64]*sighting), make(map[record.Key][]*share), make(map[uint64][]uint64)
	v.log = frameLog{epoch: 1, grown: make(chan struct{})}
	v.apply(nodes)
}

// update logs a delta, unless the view shows none of the changes.
func (v *view) update(changed map[uint64]*sighting) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if ops := v.apply(changed); len(ops) > 0 {
		v.log.add(encode(&Delta{BaseEpoch: v.log.epoch, Epoch: v.log.epoch + 1, Ops: ops}))
	}
}

// apply returns ops in an order in which no edge is ever without its ends.
func (v *view) apply(changed map[uint64]*sighting) []Op {
	var ids, rewired []uint64
	for id, n := range changed {
		if n != nil && v.allows(n.share) || n == nil && v.nodes[id] != nil {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	var unlinked, ops, linked []Op
	reshaped := false
	for _, id := range ids {
		before, now := v.nodes[id], changed[id]
		if before == nil || now == nil || before.share != now.share {
			reshaped = true
			v.index(before, now)
		} else if !slices.EqualFunc(before.reads, now.reads, place.equal) {
			rewired = append(rewired, id)
		}
		if v.nodes[id] = now; now == nil {
			delete(v.nodes, id)
		}
		ops = appendChange(ops, before, now)
	}
	if reshaped {
		rewired = ids
		for id, n := range v.nodes {
			if len(n.reads) > 0 {
				rewired = append(rewired, id)
			}
		}
		slices.Sort(rewired)
	}
	for _, id := range slices.Compact(rewired) {
		removed, added := v.rewire(id)
		unlinked, linked = append(unlinked, removed...), append(linked, added...)
	}
	return slices.Concat(unlinked, ops, linked)
}

// index puts one node in the place of another. Either may be nil.
func (v *view) index(before, now *sighting) {
	if before != nil {
		doc := before.at.doc
		if v.docs[doc] = slices.DeleteFunc(v.docs[doc], func(sh *share) bool { return sh == before.share }); len(v.docs[doc]) == 0 {
			delete(v.docs, doc)
		}
	}
	if now != nil {
		v.docs[now.at.doc] = append(v.docs[now.at.doc], now.share)
	}
}

func appendChange(ops []Op, before, now *sighting) []Op {
	switch {
	case before == nil:
		return append(ops, Op{Kind: NodeAdd, Node: now.node()})
	case now == nil:
		return append(ops, Op{Kind: NodeRemove, Node: Node{ID: before.id}})
	case before.key != now.key:
		return appendChange(appendChange(ops, before, nil), nil, now)
	case bytes.Equal(before.payload.Bytes, now.payload.Bytes):
		return ops
	case now.payload.Opaque:
		return append(ops, Op{Kind: Invalidate, Node: now.node()})
	case now.derived:
		return append(ops, Op{Kind: SlotValue, Node: now.node()})
	}
	return append(ops, Op{Kind: CellSet, Node: now.node()})
}

func (n *sighting) node() Node {
	return Node{ID: n.id, Key: n.key, TypeTag: typeJSON, Payload: n.payload}
}

func (v *view) snapshot() []byte {
	s := &Snapshot{Epoch: v.log.epoch}
	for _, id := range slices.Sorted(maps.Keys(v.nodes)) {
		n := v.nodes[id]
		if s.Nodes = append(s.Nodes, n.node()); !n.derived {
			s.Roots = append(s.Roots, id)
		}
		for _, dependency := range v.edges[id] {
			s.Edges = append(s.Edges, Edge{id, dependency})
		}
	}
	return encode(s)
}

// encode is for a message whose parts have all been checked.
func encode(m Message) []byte {
	frame, err := Encode(m)
	if err != nil {
		panic(err)
	}
	return frame
}
