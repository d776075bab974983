package registry

import (
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Failure is the outcome of a run that did not commit.
type Failure struct {
	Err error
	// Cause is what the function returned, which Err wraps.
	Cause error
	// ID stands for the error in digests, which cannot see inside it. It is new
	// whenever a reader might tell the error from the one before.
	ID string
	// Retried says that the origin was told to try again.
	Retried bool
	// Origin is where it began. The nodes that it stopped share the Failure.
	Origin *Node
	Labels *label.Set
	// Pending says that the run waits for work outside the engine.
	Pending bool
	// Solved says that it is the end of a solved cycle, and so no echo of an earlier step.
	Solved bool
}

// An Outcome is what a run gave.
type Outcome struct {
	Value   storage.Value
	Labels  *label.Set
	Failure *Failure
}

// A Guess is the outcome so far of a node on a cycle that is being solved. Only
// the other nodes of that cycle see it.
type Guess struct {
	Outcome
	Readers []*Node // of this outcome
	Index   int     // among the members of the cycles
	Runs    int
	// Behind says that a guess which the node has read has changed.
	Behind  bool
	Lagging bool
	Before  Status // all that it had before its runs
}

// An Offer is a peer's result for a node, with its proof.
type Offer struct {
	Observation *record.Observation
	Output      record.Document
}
