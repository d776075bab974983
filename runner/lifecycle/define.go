package lifecycle

import (
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// Define registers a node, and returns the record that stands for it: that of
// the same child from its parent's last run, if there is one. It reads no data
// and runs nothing.
func (ds *Definitions) Define(n *registry.Node, kind record.Kind) (*registry.Node, error) {
	if err := ds.vet(n, kind); err != nil {
		return nil, err
	}
	parent := n.Parent()
	if ds.CheckAssumption(parent, true); parent != nil && !parent.Assumed() {
		// The closure may differ from the one that made any stored result. No
		// checkpoint may store the parent as clean until its run is over.
		invalidation.Distrust(n)
		ds.keeper.Revise(parent)
	}
	if old := ds.registry.Get(n.Key); old != nil && old.Unclaimed && !n.Options.Anonymous {
		if kind == record.Computation && old.Out != nil {
			ds.redefine(old, n)
			return old, nil
		}
		ds.Remove(old)
	}
	if err := ds.registry.Add(n); err != nil {
		return nil, err
	}
	if ds.keeper.Admit(n); n.Is(registry.Invalid) && n.Is(registry.Unloaded) {
		ds.keeper.Revise(n)
	}
	if kind == record.Computation {
		n.Out = registry.SiteOf(ds.replica.Stub(n.Key))
		ds.assignWriter(n.Out, n)
	}
	ds.bind(n)
	if o := n.Owner; o != nil {
		o.Nodes = append(o.Nodes, n)
	}
	if parent != nil && parent.Live() && !n.Standing() {
		ds.graph.Retain(n)
		ds.provisional = append(ds.provisional, n)
	}
	return n, nil
}

// vet refuses a node that cannot be defined, before anything has changed.
func (ds *Definitions) vet(n *registry.Node, kind record.Kind) error {
	o := n.Options
	if kind == record.Effect && len(o.Writes)+len(o.Envelopes) > 0 {
		return fmt.Errorf("tarn: effect %s declares writes, and only computations write", n.Key)
	}
	if o.Rounds > 0 && len(o.Writes)+len(o.Envelopes) > 0 {
		return fmt.Errorf("tarn: node %s has Fixpoint, and so may write nothing but its result", n.Key)
	}
	if graph.Maintains(n) && graph.Materializes(n) {
		return fmt.Errorf("tarn: node %s has both Maintains and Materializes; give each a node of its own", n.Key)
	}
	if p := n.Parent(); p != nil && p.Is(registry.Removed) {
		return fmt.Errorf("%w: %s", fault.ErrRemoved, p.Key)
	}
	if o.Anonymous {
		return nil
	}
	for i, k := range slices.Concat([]record.Key{n.Key}, o.Writes) {
		site, err := runner.SiteOf(ds.replica, k)
		if err != nil {
			return err
		}
		switch w := site.Writer; {
		case i > 0 && (k == n.Key || ds.registry.Family(k) != nil):
			return fmt.Errorf("%w: node %s cannot also write %s", fault.ErrDerived, n.Key, k)
		case w == nil || w.Key == n.Key:
		case w.Unclaimed:
			ds.Remove(w)
		default:
			return fmt.Errorf("%w: nodes %s and %s both write %s", fault.ErrDerived, w.Key, n.Key, k)
		}
	}
	return nil
}

// redefine gives a child the closure from its parent's new run. Its readers stay
// attached, and hear of it only if its result changes.
func (ds *Definitions) redefine(child, anew *registry.Node) {
	ds.unbind(child, func(site *registry.Site) {
		if !slices.Contains(anew.Options.Writes, site.Doc.Key) {
			ds.discard(site)
		}
	})
	child.Unclaimed, child.Definition = false, anew.Definition
	child.Owner.Nodes = append(child.Owner.Nodes, child)
	ds.agenda.Invalidate(child)
	ds.keeper.Revise(child)
	ds.bind(child)
}

// bind puts the options of n into effect.
func (ds *Definitions) bind(n *registry.Node) {
	gates.Install(n)
	graph.Unmute(n)
	ds.noteRecursion(n.Options)
	if len(n.Options.Writes)+len(n.Options.Envelopes) > 0 {
		n.Options = new(*n.Options) // for what is true of this node alone
	}
	if f := n.Options.Follower; f != nil {
		// Its function may have captured the arguments of its piece.
		ds.followers.Add(f, n.Key, fmt.Sprintf("%s<%x", n.Fingerprint, n.Args()), n.Parent() != nil)
		n.Options = &registry.Options{
			Follower: f, Fresh: n.Options.Fresh || n.Parent() != nil,
			Envelopes: []registry.Envelope{envelopeOf(f.Output), envelopeOf(follow.ListOf(f.Output))},
		}
	}
	ds.registry.CountSides(n.Options.Writes, 1)
	for _, k := range n.Options.Writes {
		site := registry.SiteOf(ds.replica.Stub(k))
		n.Options.Sides = append(n.Options.Sides, site)
		ds.assignWriter(site, n)
	}
	if len(n.Options.Envelopes) > 0 {
		ds.graph.AddEnvelopes(n)
		ds.registry.Advance()
		for _, env := range n.Options.Envelopes {
			for _, span := range graph.Spans(env) {
				if n.Options.Follower == nil { // whose output nobody could name before
					ds.keeper.Defined(span, true)
				}
				ds.waitFor(n.Out, ds.graph.ReadsIn(span))
			}
		}
		ds.seclude(n, true)
	}
	if n.Standing() {
		ds.graph.Retain(n)
	}
}

func envelopeOf(prefix record.Key) registry.Envelope {
	return registry.Envelope{Key: prefix[:len(prefix)-1], Sole: true}
}

// seclude begins or ends the seclusion of what n maintains, and of its outputs, where
// it may keep its place. With none of that in the store, it runs in every process.
func (ds *Definitions) seclude(n *registry.Node, beginning bool) {
	if !ds.replica.Fed() || !graph.Maintains(n) {
		return
	}
	if f := n.Options.Follower; f != nil && !ds.replica.Secluded(f.Output) && (!ds.replica.Secluded(f.Input) || !beginning) {
		return // its output is shared, as its input is
	}
	change := ds.replica.Rejoin
	if n.Options.Fresh = true; beginning {
		change = ds.replica.Seclude
	}
	for site := range n.Outputs() {
		change(record.Only(site.Doc.Key))
	}
	for _, env := range n.Options.Envelopes {
		for _, span := range graph.Spans(env) {
			change(span)
			for _, e := range ds.graph.ReadsIn(span) {
				if e.Range != nil && e.Counts() && !e.Node.Is(registry.Removed) {
					ds.agenda.Invalidate(e.Node)
				}
			}
		}
	}
}

// noteRecursion prepares for the first definition whose cycles are solved from zero.
// From then on each run is doubted as it begins, so that whatever it reads
// downstream of itself is seen to lead back to it.
func (ds *Definitions) noteRecursion(o *registry.Options) {
	if o.Rounds > 0 && !ds.registry.Recursive {
		ds.registry.Recursive = true
		for n := range ds.registry.All() {
			if n.Is(registry.Running) {
				ds.agenda.Doubt(n)
			}
		}
	}
}

// unbind undoes bind, and hands over each side-write that n leaves.
func (ds *Definitions) unbind(n *registry.Node, left func(*registry.Site)) {
	if n.Standing() {
		ds.graph.Release(n)
	}
	if len(n.Options.Envelopes) > 0 {
		ds.graph.RemoveEnvelopes(n)
		ds.seclude(n, false)
	}
	if f := n.Options.Follower; f != nil {
		ds.followers.Remove(f)
	}
	ds.registry.CountSides(n.Options.Writes, -1)
	for _, site := range n.Options.Sides {
		ds.clearWriter(site)
		left(site)
	}
}

func (ds *Definitions) clearWriter(site *registry.Site) {
	ds.graph.ClearWriter(site)
	persistence.Reassigned(site)
}

// assignWriter makes n the writer of a document that others may already have read.
func (ds *Definitions) assignWriter(site *registry.Site, n *registry.Node) {
	ds.graph.SetWriter(site, n)
	persistence.Reassigned(site)
	if !n.Member {
		ds.noteDerived(site.Doc.Key.Collection())
		ds.keeper.Defined(record.Only(site.Doc.Key), false)
		ds.waitFor(site, slices.Collect(ds.graph.RangesOver(site.Doc.Key)))
	}
	if site.Missed {
		site.Missed = false
		ds.replica.Touch(site.Doc, 0)
	}
	if site.Read() {
		ds.announce(site)
	}
}

// noteDerived has the followers of a collection find that it is no longer source data alone.
func (ds *Definitions) noteDerived(collection record.Key) {
	for node := range ds.followers.Of(collection) {
		ds.Invalidate(ds.registry.Get(node))
	}
}

// announce tells the readers of a site, in memory and in the store, of its new writer.
func (ds *Definitions) announce(site *registry.Site) {
	ds.agenda.Doubt(site.Writer)
	ds.keeper.Followed(site)
}

// waitFor has the nodes that made some reads wait for the writer of a site.
func (ds *Definitions) waitFor(site *registry.Site, reads []*registry.Edge) {
	if len(reads) == 0 {
		return
	}
	done := map[*registry.Node]bool{site.Writer: true}
	for e := range site.Edges {
		done[e.Node] = true
	}
	for _, e := range reads {
		if n := e.Node; !done[n] {
			done[n] = true
			ds.graph.Follow(n, site)
			ds.keeper.Rewired(n)
		}
	}
	ds.announce(site)
}

// DefineHandler registers a handler.
func (ds *Definitions) DefineHandler(h *registry.Handler) error {
	if _, err := runner.SiteOf(ds.replica, h.Stream); err != nil {
		return err
	}
	if err := ds.registry.AddHandler(h); err != nil {
		return err
	}
	if h.Owner != nil {
		h.Owner.Handlers = append(h.Owner.Handlers, h)
	}
	return nil
}
