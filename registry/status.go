package registry

// A node's status changes only by the methods in this file. It has three parts. The
// first is whether its result can be used, and only package invalidation moves it:
//
//	           MarkSuspect              MarkInvalid
//	 clean ───────────────▶ Suspect ───────────────▶ Invalid ◀─ MarkInvalid ─ any
//	   ▲ ▲                     │                        │
//	   │ │      BeginCheck, BeginReplay             BeginRun ◀─ NeverRan ◀─ NewNode
//	   │ │                     ▼                        ▼
//	   │ └── EndWork ── Checking or Running          Running ── AbortRun ─▶ Invalid
//	   └──── EndWork ───────────────────────────────────┘
//
// A node is clean from the moment that work on it begins, so that a change to what it
// has already read makes it stale again. The second part is where its reads are:
//
//	NewNode ─ MarkUnloaded ─▶ Unloaded ─ SetCold ─▶ Cold ◀─ SetCold ─▶ warm
//
// The third is how its last run ended: Fail and Recover, and SetUnproven. Removal ends all.

// A Status is a set of the conditions below.
type Status uint16

// The conditions of a node.
const (
	NeverRan Status = 1 << iota // it has no result to show
	Invalid                     // something that it read has changed
	Suspect                     // something upstream is stale, so it may become invalid
	Lagging                     // it is stale, and a closed gate keeps it so
	Running                     // it is making its reads anew
	Checking                    // the writers of its reads are being brought up to date
	Guessing                    // it is on a cycle that is being solved
	Unloaded                    // its observation has not been consulted
	Cold                        // its reads are in the store only
	Failed
	Unproven // no observation could prove its last run
	Removed
	Deleted // removed for good, not only from memory

	// Stale is any reason for a node's output not to be taken as it is.
	Stale = NeverRan | Invalid | Suspect
	// Busy is any way of being worked on.
	Busy = Running | Checking | Guessing
)

// Is reports whether s has any of the conditions.
func (s Status) Is(conditions Status) bool { return s&conditions != 0 }

// Status returns the conditions that the node is in.
func (n *Node) Status() Status { return n.status }

// Is reports whether the node is in any of the conditions.
func (n *Node) Is(conditions Status) bool { return n.status&conditions != 0 }

func (n *Node) set(condition Status, holds bool) {
	if n.status &^= condition; holds {
		n.status |= condition
	}
}

// MarkInvalid says that the node has to run.
func (n *Node) MarkInvalid() { n.status |= Invalid }

// MarkSuspect says that the node has to be checked.
func (n *Node) MarkSuspect() { n.status |= Suspect }

// MarkClean says that its result holds, with no run or check.
func (n *Node) MarkClean() { n.status &^= Stale }

// SetNeverRan says whether the node lacks a result that this process can use.
func (n *Node) SetNeverRan(never bool) { n.set(NeverRan, never) }

// SetLagging says whether a gate is why the node stays stale.
func (n *Node) SetLagging(lagging bool) { n.set(Lagging, lagging) }

// BeginRun begins a run, or what stands in for one.
func (n *Node) BeginRun() { n.status = n.status&^(Stale|Lagging) | Running }

// BeginReplay begins to make the reads of the node's observation.
func (n *Node) BeginReplay() { n.status = n.status&^(Suspect|Lagging) | Running }

// BeginCheck begins to pull the writers of the node's reads.
func (n *Node) BeginCheck() { n.status = n.status&^Suspect | Checking }

// EndWork ends a run, a replay or a check.
func (n *Node) EndWork() { n.status &^= Running | Checking }

// AbortRun ends a run with no outcome, given the status from before it.
func (n *Node) AbortRun(before Status) { n.status = n.status&^Running | before&NeverRan | Invalid }

// Guess returns the node's outcome so far if it is Guessing, and otherwise nil.
func (n *Node) Guess() *Guess { return n.guess }

// SetGuess has the node join a cycle that is being solved, or leave it if g is nil.
func (n *Node) SetGuess(g *Guess) {
	n.guess = g
	n.set(Guessing, g != nil)
}

// MarkUnloaded says of a new node that the store may have its observation.
func (n *Node) MarkUnloaded() { n.status |= Unloaded }

// SetCold says whether the node's reads are in the store only, or in the graph.
func (n *Node) SetCold(cold bool) {
	n.status &^= Unloaded
	n.set(Cold, cold)
}

// Failure returns how the node's last run has Failed, or nil.
func (n *Node) Failure() *Failure { return n.failure }

// Pending reports whether the node's last run ended to wait for work outside the engine.
func (n *Node) Pending() bool { return n.failure != nil && n.failure.Pending }

// Fail makes a failure the outcome of the node.
func (n *Node) Fail(f *Failure) { n.failure, n.status = f, n.status|Failed }

// Recover forgets the node's failure, if it has one.
func (n *Node) Recover() { n.failure, n.status = nil, n.status&^Failed }

// SetUnproven says whether the node's result rests on something that no digest shows.
func (n *Node) SetUnproven(unproven bool) { n.set(Unproven, unproven) }

func (n *Node) remove(forGood bool) {
	n.status |= Removed
	n.set(Deleted, forGood)
}
