package invalidation

import (
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/registry"
)

// Every move of a node between stale and clean is made in this package, so that the
// agenda knows of each node that stays stale.

// Before is what a run has taken from its node, and gives back if it is aborted.
type Before struct {
	Status registry.Status
	Taint  *label.Set
}

// BeginRun makes n clean, and has it begin its reads anew.
func BeginRun(n *registry.Node) Before {
	before := Before{n.Status(), n.Taint}
	if n.BeginRun(); n.Taint != nil {
		n.Taint = nil
	}
	graph.Restart(n)
	return before
}

// AbortRun leaves n to run again, for the same causes.
func (a *Agenda) AbortRun(n *registry.Node, before Before) {
	n.AbortRun(before.Status)
	if Taint(n, before.Taint); !n.Is(registry.Removed) {
		a.Schedule(n)
	}
}

// BeginReplay has n, which is not in the graph, begin the reads of its observation.
func BeginReplay(n *registry.Node) {
	n.BeginReplay()
	graph.Restart(n)
}

// BeginCheck makes a suspect node clean, unless the check invalidates it.
func BeginCheck(n *registry.Node) { n.BeginCheck() }

// Recheck makes n suspect, and has the pass check it if it is live.
func (a *Agenda) Recheck(n *registry.Node) {
	n.MarkSuspect()
	a.Doubt(n)
	a.Schedule(n)
}

// Lag leaves n stale until a gate opens: its own, or that of a node whose last value it took.
func (a *Agenda) Lag(n *registry.Node) {
	if n.SetLagging(true); !n.Is(registry.Invalid | registry.NeverRan) {
		n.MarkSuspect()
	}
	a.Doubt(n)
}

// Trust makes n clean with no run or check.
func Trust(n *registry.Node) { n.MarkClean() }

// Distrust makes a node invalid that is stale already, and so known to the agenda.
func Distrust(n *registry.Node) { n.MarkInvalid() }

// SetNeverRan says of a node that is being restored whether it lacks a result to go on from.
func SetNeverRan(n *registry.Node, never bool) { n.SetNeverRan(never) }

// Blame makes a read a cause of its node's next run, which takes on the labels.
func Blame(e *registry.Edge, labels *label.Set) {
	e.Cause = e.Node.Runs + 1
	Taint(e.Node, labels)
}

// Taint adds labels to those that the next run of n takes on.
func Taint(n *registry.Node, labels *label.Set) {
	if labels != nil {
		n.Taint = n.Taint.Union(labels)
	}
}
