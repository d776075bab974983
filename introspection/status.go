package introspection

import (
	"fmt"
	"slices"
)

// A Kind says what goes by a name.
type Kind string

// The kinds.
const (
	KindComputation Kind = "computation"
	KindEffect      Kind = "effect"
	KindSource      Kind = "source" // a document that no node owns
	KindOutput      Kind = "output" // a document that a node writes beside its result
	KindGroup       Kind = "group"  // in a graph: a collection, a family, or one part of all the pieces of a pattern
)

// A Status says how a node stands. Source data has none, unless it is damaged.
type Status string

// The statuses.
const (
	StatusClean     Status = "clean"     // nothing that it read has changed
	StatusStale     Status = "stale"     // it runs when it is next needed
	StatusSuspect   Status = "suspect"   // something upstream is stale, and may or may not change it
	StatusGated     Status = "gated"     // stale, and its gate is closed
	StatusFailed    Status = "failed"    // its last run returned an error or panicked
	StatusPending   Status = "pending"   // it waits for work outside the engine
	StatusRunning   Status = "running"   // seen only from a breakpoint
	StatusNew       Status = "new"       // it has never run
	StatusUnproven  Status = "unproven"  // it keeps no proof, and runs again after a restart
	StatusUnchecked Status = "unchecked" // telling would take more work than the query allows
	StatusDamaged   Status = "damaged"   // its record fails its checksum
)

var statuses = []Status{
	StatusClean, StatusStale, StatusSuspect, StatusGated, StatusFailed, StatusPending,
	StatusRunning, StatusNew, StatusUnproven, StatusUnchecked, StatusDamaged,
}

// behind reports whether the node's result may change with no further write.
func (s Status) behind() bool {
	switch s {
	case StatusStale, StatusSuspect, StatusGated, StatusRunning, StatusNew:
		return true
	default:
		return false
	}
}

// oneOf refuses a filter that could match nothing.
func oneOf[T ~string](what string, filter T, known ...T) error {
	if filter == "" || slices.Contains(known, filter) {
		return nil
	}
	return fmt.Errorf("%w: unknown %s %q: want one of %s", ErrQuery, what, filter, known)
}
