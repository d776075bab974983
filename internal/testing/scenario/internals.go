package scenario

// This file holds all that scenarios know of the engine's internals.

import (
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/registry"
)

// A Census counts what an engine holds in memory.
type Census struct{ Nodes, Edges, Documents, Pieces int }

// Census returns what db holds in memory now.
func (t *Trial) Census(db *tarn.Engine) (n Census) {
	t.Helper()
	c := core.Of(db)
	t.Must(c.Do(t.Context(), func() error {
		n = Census{c.Registry().Len(), c.Graph().Edges(), c.Replica().Len(), c.Registry().PieceCount()}
		return nil
	}))
	return n
}

// Evict drops from memory all that can leave it, as a full budget would.
func Evict(db *tarn.Engine) {
	c := core.Of(db)
	c.Inline(c.Evict)
}

// OnVisit has fn called each time that a change is found to concern a read.
func OnVisit(db *tarn.Engine, fn func()) {
	c := core.Of(db)
	c.Inline(func() { c.Tap().Attach(visitor(fn)) })
}

type visitor func()

func (v visitor) Triggered(*registry.Edge, *replica.Change) { v() }
func (visitor) Run(_ *registry.Node, run func())            { run() }
func (visitor) Paused() time.Duration                       { return 0 }

// Touched counts the nodes that have been checked, marked or run since the last call.
func Touched(db *tarn.Engine) (count int) {
	c := core.Of(db)
	c.Inline(func() {
		for n := range c.Registry().All() {
			// Whatever checks, marks or runs a node stamps it.
			if n.Round != 0 || n.Is(registry.Stale) {
				count++
			}
			n.Round = 0
		}
	})
	return count
}
