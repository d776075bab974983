package engine

import (
	"math"

	"github.com/tarn-go/tarn/persistence"
)

// relieve keeps the open batch and the memory in use within their bounds. It
// is called between runs, also in the middle of a pull.
func (e *Engine) relieve() (evicted bool) {
	if !e.replica.Durable() {
		return false
	}
	if e.footprint() <= e.evictAt {
		e.sealIfFull()
		return false
	}
	e.Evict()
	return true
}

// widen doubles the room for work that evicting keeps from getting anywhere.
func (e *Engine) widen() {
	e.widened = 2 * min(max(e.evictAt, e.footprint()), math.MaxInt64/2)
	e.evictAt = e.widened
}

// allowance leaves half the budget to what the footprint does not count: the
// batches on their way to the store, and what is allocated during a collection.
func (e *Engine) allowance() int64 { return e.config.MemoryBudget / 2 }

func (e *Engine) footprint() int64 { return persistence.Footprint(e.replica, e.registry, e.graph) }

// Evict takes out of memory all that the store can give back.
func (e *Engine) Evict() {
	if !e.keeper.Evict() || e.replica.Err() != nil {
		return
	}
	e.definitions.UnloadIdle(e.runner.Spawning)
	e.replica.Evict()
	e.registry.Shrink()
	e.evictions++

	// What has to stay may alone exceed the budget. Leave room above it, or
	// every run would evict.
	kept := e.footprint()
	e.evictAt = max(e.allowance(), kept+kept/4, e.widened)
	e.config.Logger.Debug("tarn: evicted", "kept", kept, "budget", e.config.MemoryBudget)
}
