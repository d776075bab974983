package maintain

import (
	"context"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// collectPage is how many records one turn looks at.
const collectPage = 512

// Collect removes from the store of a running engine the derived data that its
// program does not define, and expired receipts. It takes many short turns.
func Collect(ctx context.Context, e *engine.Engine) (Swept, error) {
	c := &collector{Engine: e, children: make(map[record.Key][]record.Key)}
	// Loading a piece to see what it defines must not start it out of turn.
	if err := c.Resume(ctx); err != nil || !c.Replica().Durable() {
		return c.Swept, err
	}
	if err := c.Sync(ctx); err != nil {
		return c.Swept, err
	}
	for found := true; found; {
		if err := c.Do(ctx, func() error {
			found = c.Followers().Collect(func(k record.Key) bool { return c.knowable(k) && (c.Registry().Get(k) != nil || !c.defined(k)) })
			return nil
		}); err != nil {
			return c.Swept, err
		}
	}
	from, to := record.Everything.OwnBounds()
	for from != nil {
		var spaces []string
		if err := c.Do(ctx, func() error {
			from, spaces = c.page(from, to)
			return c.Replica().Err()
		}); err != nil {
			return c.Swept, err
		}
		for _, space := range spaces {
			if err := c.expire(ctx, space); err != nil {
				return c.Swept, err
			}
		}
	}
	return c.Swept, c.Sync(ctx)
}

type collector struct {
	*engine.Engine
	Swept

	// children holds those of the parents that this turn has looked at, sorted.
	children map[record.Key][]record.Key
}

// page collects the first nodes in [from, to). It returns where to go on, and
// the spaces that it found to hold receipts.
func (c *collector) page(from, to []byte) (next []byte, spaces []string) {
	var nodes []record.Key
	seen := 0
	c.Replica().ScanRecords(from, to, func(key, _ []byte) bool {
		if seen++; seen > collectPage {
			next = slices.Clone(key)
			return false
		}
		switch e := record.Parse(key); {
		case e.Type == record.TypeObservation:
			nodes = append(nodes, e.Key)
		case e.Key.Address().Scope == record.ScopeExpiry:
			spaces = append(spaces, e.Key.Address().Space)
		}
		return true
	})
	c.children = make(map[record.Key][]record.Key)
	for _, k := range nodes {
		if !c.defined(k) || c.sourceless(k) {
			c.remove(k)
		}
		c.Pace()
	}
	return next, slices.Compact(spaces)
}

func (c *collector) expire(ctx context.Context, space string) (err error) {
	for removed := 1; removed > 0 && err == nil; {
		err = c.Do(ctx, func() error {
			removed = c.Events().ExpireSpace(space)
			c.Receipts += removed
			c.Pace()
			return c.Replica().Err()
		})
	}
	return err
}

// knowable loads the piece of k, if it has one, and reports whether that runs.
func (c *collector) knowable(k record.Key) bool {
	if k.Piece() == "" {
		return true
	}
	p, _ := c.Definitions().Piece(k.Piece())
	return p != nil
}

// defined reports whether the program has, or may have, a node with the key k.
func (c *collector) defined(k record.Key) bool {
	if !c.knowable(k) || c.Registry().Get(k) != nil || c.Registry().Family(k) != nil {
		return true
	}
	// A child is not in memory until its parent has run.
	parent, ok := k.Parent()
	if !ok || !c.defined(parent) {
		return false
	}
	children, ok := c.children[parent]
	if !ok {
		if o := c.observation(parent); o != nil {
			children = slices.Sorted(slices.Values(o.Children))
		}
		c.children[parent] = children
	}
	_, node := slices.BinarySearch(children, k)
	_, member := slices.BinarySearch(children, k.Collection())
	return node || member
}

// sourceless reports whether k is a member of a derived collection whose source
// has no such key.
func (c *collector) sourceless(k record.Key) bool {
	f := c.Registry().Family(k)
	if f == nil || f.Domain == "" {
		return false
	}
	for range storage.MaxDepth {
		k = f.Domain.Member(f.Prefix.MemberName(k))
		if !c.knowable(k) {
			return false
		}
		if f = c.Registry().Family(k); f == nil {
			d := c.Replica().Doc(k)
			return !d.Value.Exists() && !d.Damaged
		} else if f.Domain == "" {
			return false
		}
	}
	return false
}

// observation returns that of k, or nil. Of a damaged one it assumes the least.
func (c *collector) observation(k record.Key) *record.Observation {
	o, found := c.Replica().Observation(k)
	if found && o == nil {
		return &record.Observation{Outputs: []record.Output{{Key: k}}}
	}
	return o
}

// remove is gentler than removing a node, which takes along the cells under it
// and the pieces that it spawned. Those hold source data.
func (c *collector) remove(k record.Key) {
	o := c.observation(k)
	if o == nil || vacant(o) && len(o.Pieces) > 0 {
		return
	}
	if n := c.Registry().Get(k); n != nil {
		if n.Out != nil && !n.Out.Read() && !n.Live() && n.Children == nil && len(o.Children)+len(o.Pieces) == 0 {
			c.Observations++
			c.Definitions().Remove(n)
		}
		return
	}
	c.Observations++
	c.Replica().Stage(vacate(k.Own(record.TypeObservation), record.Observation{Kind: o.Kind, Pieces: o.Pieces}))
	c.Replica().Stage(record.Erase(k.Own(record.TypeSuspect)))
	for _, w := range o.Index(k) {
		c.Replica().Stage(record.Erase(w.Key))
	}
	// The way to the node's readers now begins at its outputs, absent ones too.
	for _, out := range o.Outputs {
		d := c.Replica().Doc(out.Key)
		if registry.WriterOf(d) != nil {
			continue
		}
		if d.Writer != nil && *d.Writer == k || d.Empty() && !d.Damaged {
			if !d.Empty() {
				c.Results++
			}
			c.Replica().Erase(d)
		}
	}
}
