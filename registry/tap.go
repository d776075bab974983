package registry

import (
	"time"

	"github.com/tarn-go/tarn/internal/data/replica"
)

// An Observer is told of each run, and of what called for it. It must change nothing.
type Observer interface {
	// Run calls run, which runs n, exactly once.
	Run(n *Node, run func())
	// Triggered is called with each read that a change invalidates.
	Triggered(*Edge, *replica.Change)
	// Paused returns the total time for which the observer has held runs up.
	Paused() time.Duration
}

// A Tap is where an inspector comes and goes while the engine runs. Without one, it costs nothing.
type Tap struct{ observer Observer }

// Observer returns the one that is attached, or nil.
func (t *Tap) Observer() Observer { return t.observer }

// Attach makes o the observer, or detaches the last one if o is nil.
func (t *Tap) Attach(o Observer) { t.observer = o }
