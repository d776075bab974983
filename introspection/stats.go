package introspection

import (
	"context"
	"fmt"
)

// Stats are an engine's own counters, which cost nothing to read.
type Stats struct {
	// What is in memory now. MemoryBytes is the estimate that the memory budget
	// is held to; a memory engine does not keep it for values.
	Nodes       int   `json:"nodes"`
	Edges       int   `json:"edges"`
	Documents   int   `json:"documents"`
	Pieces      int   `json:"pieces"`
	MemoryBytes int64 `json:"memoryBytes"`
	ParkedLanes int   `json:"parkedLanes"`

	// Totals since the engine opened. Of the observations consulted, Trusted
	// were taken as they stood, and Replayed were checked read by read.
	Changes       uint64 `json:"changes"`
	Passes        uint64 `json:"passes"`
	Runs          uint64 `json:"runs"`
	Failures      uint64 `json:"failures"`
	Trusted       uint64 `json:"trusted"`
	Replayed      uint64 `json:"replayed"`
	EventsHandled uint64 `json:"eventsHandled"`
	EventsFailed  uint64 `json:"eventsFailed"`
	Batches       uint64 `json:"batches"`
	Rejections    uint64 `json:"rejections"`
	Evictions     uint64 `json:"evictions"`
}

var errNotLive = fmt.Errorf("%w: a closed store keeps no record of that; ask the running application", ErrUnavailable)

// Stats returns the counters of a running engine.
func (in *Inspector) Stats(ctx context.Context) (s Stats, err error) {
	if in.core == nil {
		return s, errNotLive
	}
	err = in.inTurn(ctx, func() { s = in.stats() })
	return s, err
}

func (in *Inspector) stats() Stats {
	c, counts := in.core, in.core.Stats()
	s := Stats{
		Nodes: c.Registry().Len(), Edges: c.Graph().Edges(), Documents: c.Replica().Len(),
		Pieces: c.Registry().PieceCount(), MemoryBytes: counts.Footprint,
		Changes: c.Replica().Changes, Passes: counts.Passes, Runs: counts.Runs, Failures: counts.Failures,
		Trusted: counts.Trusted, Replayed: counts.Replayed,
		EventsHandled: c.Events().Handled, EventsFailed: c.Events().Failed,
		Batches: counts.Batches, Rejections: counts.Rejections, Evictions: counts.Evictions,
	}
	for range c.Events().Parked {
		s.ParkedLanes++
	}
	return s
}
