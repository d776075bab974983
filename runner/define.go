package runner

import (
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Define registers a node, and returns the record that stands for it: that of
// the same child from its parent's last run, if there is one. It reads no data
// and runs nothing.
func (r *Runner) Define(n *registry.Node, kind record.Kind) (*registry.Node, error) {
	if err := r.vet(n, kind); err != nil {
		return nil, err
	}
	parent := n.Parent()
	if r.review(parent); parent != nil && !parent.Is(registry.Vouched) {
		// The closure may differ from the one that made any stored result. No
		// cut may vouch for the parent until its run is over.
		n.Flags |= registry.Invalid
		r.Keeper.Revise(parent)
	}
	if old := r.Registry.Get(n.Key); old != nil && old.Is(registry.Disowned) && !n.Options.Anonymous {
		if kind == record.Computation && old.Out != nil {
			r.adopt(old, n)
			return old, nil
		}
		r.Remove(old)
	}
	if err := r.Registry.Add(n); err != nil {
		return nil, err
	}
	n.Flags |= registry.NeverRan
	if r.Keeper.Admit(n); n.Flags&(registry.Invalid|registry.Unloaded) == registry.Invalid|registry.Unloaded {
		r.Keeper.Revise(n)
	}
	if kind == record.Computation {
		n.Out = registry.SiteOf(r.Replica.Stub(n.Key))
		r.occupy(n.Out, n)
	}
	r.bind(n)
	if o := n.Owner; o != nil {
		o.Nodes = append(o.Nodes, n)
	}
	if parent != nil && parent.Live() && !standing(n) {
		r.Graph.Retain(n)
		r.provisional = append(r.provisional, n)
	}
	return n, nil
}

// vet refuses a node that cannot be defined, before anything has changed.
func (r *Runner) vet(n *registry.Node, kind record.Kind) error {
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
		site, err := r.siteOf(k)
		if err != nil {
			return err
		}
		switch w := site.Writer; {
		case i > 0 && (k == n.Key || r.Registry.Family(k) != nil):
			return fmt.Errorf("%w: node %s cannot also write %s", fault.ErrDerived, n.Key, k)
		case w == nil || w.Key == n.Key:
		case w.Is(registry.Disowned):
			r.Remove(w)
		default:
			return fmt.Errorf("%w: nodes %s and %s both write %s", fault.ErrDerived, w.Key, n.Key, k)
		}
	}
	return nil
}

// adopt gives a child the closure from its parent's new run. Its readers stay
// attached, and hear of it only if its result changes.
func (r *Runner) adopt(child, anew *registry.Node) {
	r.unbind(child, func(site *registry.Site) {
		if !slices.Contains(anew.Options.Writes, site.Doc.Key) {
			r.discard(site)
		}
	})
	child.Flags &^= registry.Disowned
	child.Fn, child.Fingerprint = anew.Fn, anew.Fingerprint
	child.Configure(anew.Options)
	child.Owner.Nodes = append(child.Owner.Nodes, child)
	r.Agenda.Invalidate(child)
	r.Keeper.Revise(child)
	r.bind(child)
}

// bind puts the options of n into effect.
func (r *Runner) bind(n *registry.Node) {
	gates.Install(n)
	graph.Unmute(n)
	r.noteRecursion(n.Options)
	for _, k := range n.Options.Writes {
		site := registry.SiteOf(r.Replica.Stub(k))
		n.Options.Sides = append(n.Options.Sides, site)
		r.occupy(site, n)
	}
	if len(n.Options.Envelopes) > 0 {
		r.Graph.AddEnvelopes(n)
		r.Registry.Advance()
		for _, env := range n.Options.Envelopes {
			for _, span := range graph.Spans(env) {
				r.Keeper.Enveloped(span)
				r.precede(n.Out, r.Graph.ReadsIn(span))
			}
		}
		r.seclude(n, r.Replica.Seclude)
	}
	if standing(n) {
		r.Graph.Retain(n)
	}
}

// unbind undoes bind, and hands over each side-write that n leaves.
func (r *Runner) unbind(n *registry.Node, left func(*registry.Site)) {
	if standing(n) {
		r.Graph.Release(n)
	}
	if len(n.Options.Envelopes) > 0 {
		r.Graph.RemoveEnvelopes(n)
		r.seclude(n, r.Replica.Rejoin)
	}
	if sides := n.Options.Sides; sides != nil {
		for _, site := range sides {
			r.vacate(site)
			left(site)
		}
		n.Options.Sides = nil
	}
}

func (r *Runner) vacate(site *registry.Site) {
	r.Graph.ClearWriter(site)
	r.Keeper.Reassigned(site)
}

// occupy makes n the writer of a document that others may already have read.
func (r *Runner) occupy(site *registry.Site, n *registry.Node) {
	r.Graph.SetWriter(site, n)
	r.Keeper.Reassigned(site)
	if !n.Is(registry.Member) {
		r.Keeper.Defined(record.Only(site.Doc.Key))
		r.precede(site, slices.Collect(r.Graph.RangesOver(site.Doc.Key)))
	}
	if site.Missed {
		site.Missed = false
		r.Replica.Touch(site.Doc, 0)
	}
	if site.Read() {
		r.announce(site)
	}
}

// announce tells the readers of a site, in memory and in the store, of its new writer.
func (r *Runner) announce(site *registry.Site) {
	r.Agenda.Doubt(site.Writer)
	r.Keeper.Preceded(site)
}

// precede has the nodes that made some reads wait for the writer of a site.
func (r *Runner) precede(site *registry.Site, reads []*registry.Edge) {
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
			r.Graph.Follow(n, site)
			r.Keeper.Rewired(n)
		}
	}
	r.announce(site)
}

// DefineFamily registers a family.
func (r *Runner) DefineFamily(f *registry.Family) error {
	o := f.Options
	if o.Eager || len(o.Writes)+len(o.Envelopes) > 0 {
		return fmt.Errorf("tarn: the members of family %s can be neither eager nor write elsewhere", f.Prefix)
	}
	if err := f.Prefix.Check(); err != nil {
		return err
	}
	if err := r.vetFamily(f); err != nil {
		return err
	}
	if err := r.Registry.AddFamily(f); err != nil {
		return err
	}
	if r.noteRecursion(o); f.Domain != "" && !r.watchesDeletion {
		r.watchesDeletion = true
		r.Replica.Subscribe(r)
	}
	span := record.Under(f.Prefix)
	if f.Owner != nil {
		f.Owner.Families = append(f.Owner.Families, f)
		if parent := f.Owner.Node; parent != nil && !parent.Is(registry.Vouched) {
			r.Keeper.Revise(parent)
			r.Keeper.Forget(span)
		}
	}
	r.Keeper.Defined(span)
	if r.Graph.Edges() == 0 {
		return nil
	}
	if f.Domain != "" {
		for e := range r.Graph.RangesIn(f.Prefix) {
			if e.Counts() {
				e.Cause = e.Node.Runs + 1
				r.Agenda.Invalidate(e.Node)
			}
		}
	}
	for d := range r.Replica.InMemory(span) {
		if site, _ := d.Index.(*registry.Site); site != nil && site.Writer == nil && site.Read() {
			r.addMember(f, site)
		}
	}
	return nil
}

// vetFamily refuses a family where a node is, or writes, already.
func (r *Runner) vetFamily(f *registry.Family) error {
	rivals := r.Registry.Under(f.Prefix)
	for d := range r.Replica.InMemory(record.Under(f.Prefix)) {
		if site, _ := d.Index.(*registry.Site); site != nil && site.Writer != nil && site.Writer.Key != d.Key {
			rivals = append(rivals, site.Writer)
		}
	}
	for _, n := range rivals {
		if !n.Is(registry.Disowned) {
			return fmt.Errorf("tarn: family %s is defined where node %s is or writes", f.Prefix[:len(f.Prefix)-1], n.Key)
		}
	}
	for _, n := range rivals {
		r.Remove(n)
	}
	return nil
}

func (r *Runner) addMember(f *registry.Family, site *registry.Site) {
	n := f.Member(site.Doc.Key)
	_ = r.Registry.Add(n) // no other node can have its key
	n.Out = site
	r.Keeper.Admit(n)
	gates.Install(n)
	r.occupy(site, n)
}

// DefineHandler registers a handler.
func (r *Runner) DefineHandler(h *registry.Handler) error {
	if _, err := r.siteOf(h.Stream); err != nil {
		return err
	}
	if err := r.Registry.AddHandler(h); err != nil {
		return err
	}
	if h.Owner != nil {
		h.Owner.Handlers = append(h.Owner.Handlers, h)
	}
	return nil
}

// Node returns the node with the given key, bringing it into memory if it is a
// member of a family or belongs to a piece.
func (r *Runner) Node(k record.Key) *registry.Node {
	if scope := k.Piece(); scope != "" {
		_, _ = r.Piece(scope)
	}
	if family := r.Registry.Family(k); family != nil && r.Registry.Get(k) == nil && k.Check() == nil {
		if site := registry.SiteOf(r.Replica.Stub(k)); site.Writer == nil {
			r.addMember(family, site)
		}
	}
	return r.Registry.Get(k)
}

// Invalidate says that something outside the store has changed for n.
func (r *Runner) Invalidate(n *registry.Node) {
	if r.Replica.Fed() {
		n.Flags |= registry.Unproven // so that no peer's result is taken for it
	}
	r.Agenda.Invalidate(n)
	r.Keeper.Revise(n)
}

// Regate changes the gate settings of n, and has the pass look at it again.
func (r *Runner) Regate(n *registry.Node, change func(*record.GateSettings)) {
	change(&r.Keeper.Gate(n).Set)
	graph.Unmute(n) // every change restarts a debounce
	if n.Is(registry.Invalid) {
		r.Timer.Forget(n)
		r.Agenda.Schedule(n)
	}
}
