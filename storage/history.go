package storage

import (
	"slices"
	"sync/atomic"
)

// maxHistory is how many edits a tree remembers.
const maxHistory = 16

// A history tells where a tree can differ from its near relatives. The B-tree
// shares nodes with them, but does not show which. Versions are numbers, not
// pointers, so that a tree does not keep its ancestors alive.
type history struct {
	version uint64
	edits   []edit // latest first
}

// An edit changed the child at one step of the version before it.
type edit struct {
	step   string
	before uint64
}

var lastVersion atomic.Uint64

func newHistory() history { return history{version: lastVersion.Add(1)} }

// after returns the history that follows h when the child at step changes.
func (h history) after(step string) history {
	next := newHistory()
	next.edits = slices.Concat([]edit{{step, h.version}}, h.edits[:min(len(h.edits), maxHistory-1)])
	return next
}

// ago returns the version of n edits ago.
func (h history) ago(n int) uint64 {
	if n == 0 {
		return h.version
	}
	return h.edits[n-1].before
}

// editedSteps appends to steps, once each, the only steps at which c and d can
// differ. It returns false if they remember no common ancestor.
func (c *container) editedSteps(steps []string, d *container) ([]string, bool) {
	s, t := c.knownTree(), d.knownTree()
	if s == nil || t == nil {
		return nil, false
	}
	// Versions only grow, so the later of the two steps back until they meet.
	for i, j := 0, 0; ; {
		switch a, b := s.ago(i), t.ago(j); {
		case a == b:
			slices.Sort(steps)
			return slices.Compact(steps), true
		case a > b && i < len(s.edits):
			steps = append(steps, s.edits[i].step)
			i++
		case b > a && j < len(t.edits):
			steps = append(steps, t.edits[j].step)
			j++
		default:
			return nil, false
		}
	}
}
