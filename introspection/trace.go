package introspection

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// An ActivityKind tells the entries of a trace apart.
type ActivityKind string

// The kinds of activity.
const (
	ActivityTrigger ActivityKind = "trigger" // a change invalidated the node
	ActivityRun     ActivityKind = "run"
)

// An Activity is one entry of a trace. A run is entered when it ends, so after
// those that it pulled, and before the triggers that its result sets off.
type Activity struct {
	// Seq counts the entries from 1.
	Seq  uint64       `json:"seq"`
	Kind ActivityKind `json:"kind"`
	At   time.Time    `json:"at"`
	Node string       `json:"node"`
	// Watcher says that it is a Watch on Node, not that node itself.
	Watcher bool `json:"watcher,omitempty"`
	// Causes are the reads that changed. A first run has none, nor has one
	// that the program asked for.
	Causes []string `json:"causes,omitempty"`
	// Took includes the runs that this one pulled, and Own does not.
	Took  time.Duration `json:"took,omitempty"`
	Own   time.Duration `json:"own,omitempty"`
	Error string        `json:"error,omitempty"`
}

// A ring has a lock of its own, so that it can be read while a run takes long.
type ring struct {
	mu       sync.Mutex
	capacity int
	entries  []Activity
	count    uint64
}

func (r *ring) add(a Activity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a.Seq = r.count + 1
	if len(r.entries) < r.capacity {
		r.entries = append(r.entries, a)
	} else {
		r.entries[r.count%uint64(r.capacity)] = a
	}
	r.count++
}

// Trace returns the entries that are still kept of those whose Seq is above
// after, oldest first. It needs [WithTrace].
func (in *Inspector) Trace(_ context.Context, after uint64) ([]Activity, error) {
	r := in.trace
	switch {
	case in.core == nil:
		return nil, errNotLive
	case r == nil:
		return nil, fmt.Errorf("%w: the application keeps no trace; give introspection.New the option WithTrace", ErrUnavailable)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	entries := []Activity{}
	for i := max(after, r.count-uint64(len(r.entries))); i < r.count; i++ {
		a := r.entries[i%uint64(r.capacity)]
		a.Causes = slices.Clone(a.Causes)
		entries = append(entries, a)
	}
	return entries, nil
}

// A Cost is what the traced runs of one node took, without the runs they pulled.
type Cost struct {
	Node     string        `json:"node"`
	Watcher  bool          `json:"watcher,omitempty"`
	Runs     int           `json:"runs"`
	Failures int           `json:"failures,omitempty"`
	Total    time.Duration `json:"total"`
	Longest  time.Duration `json:"longest"`
}

// Top sums the runs that the trace holds by node, the costliest first.
func (in *Inspector) Top(ctx context.Context) ([]Cost, error) {
	trace, err := in.Trace(ctx, 0)
	if err != nil {
		return nil, err
	}
	costs, places := []Cost{}, make(map[Cost]int)
	for _, a := range trace {
		if a.Kind != ActivityRun {
			continue
		}
		name := Cost{Node: a.Node, Watcher: a.Watcher}
		if _, ok := places[name]; !ok {
			places[name], costs = len(costs), append(costs, name)
		}
		c := &costs[places[name]]
		if c.Runs, c.Total, c.Longest = c.Runs+1, c.Total+a.Own, max(c.Longest, a.Own); a.Error != "" {
			c.Failures++
		}
	}
	slices.SortStableFunc(costs, func(a, b Cost) int {
		return cmp.Or(cmp.Compare(b.Total, a.Total), cmp.Compare(b.Runs, a.Runs), cmp.Compare(a.Node, b.Node))
	})
	return costs, nil
}
