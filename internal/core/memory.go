package core

import "math"

// relieve keeps the open batch and the memory in use within their bounds. It
// is called between runs, also in the middle of a pull.
func (c *Core) relieve() (evicted bool) {
	if c.Keeper.Footprint() <= c.evictAt {
		c.sealIfFull()
		return false
	}
	c.Evict()
	return true
}

// widen doubles the room for work that evicting keeps from getting anywhere.
func (c *Core) widen() {
	c.widened = 2 * min(max(c.evictAt, c.Keeper.Footprint()), math.MaxInt64/2)
	c.evictAt = c.widened
}

// allowance leaves half the budget to what the footprint does not count: the
// batches on their way to the store, and what is allocated during a collection.
func (c *Core) allowance() int64 { return c.Config.MemoryBudget / 2 }

func (c *Core) relieveIfDurable() {
	if c.Replica.Durable() {
		c.relieve()
	}
}

// Evict takes out of memory all that the store can give back. Doing it all at
// once needs no bookkeeping on the hot path, and what is in use returns cheaply.
func (c *Core) Evict() {
	if !c.Config.Shared {
		if !c.Keeper.Drain() {
			return
		}
		for c.flush(true); c.Keeper.Unmarked() && c.Replica.Err() == nil; {
			c.flush(true)
		}
	}
	if c.Replica.Err() != nil {
		return
	}
	c.Keeper.Evict()
	c.Runner.UnloadIdle()
	c.Replica.Evict()
	c.Registry.Shrink()
	c.Evictions++

	// What has to stay may alone exceed the budget. Leave room above it, or
	// every run would evict.
	kept := c.Keeper.Footprint()
	c.evictAt = max(c.allowance(), kept+kept/4, c.widened)
	c.Config.Logger.Debug("tarn: evicted", "kept", kept, "budget", c.Config.MemoryBudget)
}
