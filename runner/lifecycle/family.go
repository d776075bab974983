package lifecycle

import (
	"fmt"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
)

// DefineFamily registers a family.
func (ds *Definitions) DefineFamily(f *registry.Family) error {
	o := f.Options
	if o.Eager || len(o.Writes)+len(o.Envelopes) > 0 {
		return fmt.Errorf("tarn: the members of family %s can be neither eager nor write elsewhere", f.Prefix)
	}
	if err := f.Prefix.Check(); err != nil {
		return err
	}
	if err := ds.vetFamily(f); err != nil {
		return err
	}
	if err := ds.registry.AddFamily(f); err != nil {
		return err
	}
	if ds.noteRecursion(o); f.Domain != "" && !ds.watchesDeletion {
		ds.watchesDeletion = true
		ds.replica.Subscribe(ds)
	}
	span := record.Under(f.Prefix)
	if f.Owner != nil {
		f.Owner.Families = append(f.Owner.Families, f)
		if parent := f.Owner.Node; parent != nil && !parent.Assumed() {
			ds.keeper.Revise(parent)
			ds.EraseIn(span)
		}
	}
	ds.keeper.Defined(span, false)
	ds.noteDerived(f.Prefix)
	if ds.graph.Edges() == 0 {
		return nil
	}
	if f.Domain != "" {
		for e := range ds.graph.RangesIn(f.Prefix) {
			if e.Counts() {
				invalidation.Blame(e, nil)
				ds.agenda.Invalidate(e.Node)
			}
		}
	}
	for d := range ds.replica.InMemory(span) {
		if site, _ := d.Index.(*registry.Site); site != nil && site.Writer == nil && site.Read() {
			ds.AddMember(f, site)
		}
	}
	return nil
}

// vetFamily refuses a family where a node is, or writes, already.
func (ds *Definitions) vetFamily(f *registry.Family) error {
	rivals := ds.registry.Under(f.Prefix)
	for d := range ds.replica.InMemory(record.Under(f.Prefix)) {
		if w := registry.WriterOf(d); w != nil && w.Key != d.Key {
			rivals = append(rivals, w)
		}
	}
	for _, n := range rivals {
		if !n.Unclaimed {
			return fmt.Errorf("tarn: family %s is defined where node %s is or writes", f.Prefix[:len(f.Prefix)-1], n.Key)
		}
	}
	for _, n := range rivals {
		ds.Remove(n)
	}
	return nil
}

// AddMember makes the member of a family that writes a document.
func (ds *Definitions) AddMember(f *registry.Family, site *registry.Site) {
	n := registry.NewNode(site.Doc.Key, f.Definition, f.Owner)
	n.Member, n.Out = true, site
	_ = ds.registry.Add(n) // no other node can have its key
	ds.keeper.Admit(n)
	gates.Install(n)
	ds.assignWriter(site, n)
}

// members returns those in a span that are in memory.
func (ds *Definitions) members(span record.Span) (members []*registry.Node) {
	for d := range ds.replica.InMemory(span) {
		if n := ds.registry.Get(d.Key); n != nil && n.Member {
			members = append(members, n)
		}
	}
	return members
}

// Discard removes the members of a family that are in a span, in memory or not.
// Those who read one get a new one.
func (ds *Definitions) Discard(span record.Span) {
	for _, n := range ds.members(span) {
		ds.Remove(n)
	}
	for member := range ds.keeper.Erasing(span) {
		ds.eraseMember(member)
	}
}

// eraseMember is Remove for one that is not in memory, and may not exist.
func (ds *Definitions) eraseMember(member record.Key) {
	f, stored := ds.registry.Family(member), false
	if f != nil && f.Options.OnRemove != nil && ds.replica.Durable() && ds.registry.Get(member) == nil {
		_, stored = ds.replica.Observation(member)
	}
	if ds.Erase(member); stored {
		ds.removed(member, f.Options)
	}
}

// Changed finds the keys that have left the domain of a family. Nobody will
// list their members again, so nothing else would ever remove them.
func (ds *Definitions) Changed(c *replica.Change) {
	d := c.Doc
	if !d.Value.Exists() && c.Before.Exists() && !c.Foreign && registry.WriterOf(d) == nil && ds.registry.Family(d.Key) == nil &&
		len(ds.registry.DerivedFrom(d.Key.Collection())) > 0 {
		ds.deleted = append(ds.deleted, d.Key)
	}
}

func (ds *Definitions) discardDeleted() {
	for len(ds.deleted) > 0 {
		k := ds.deleted[len(ds.deleted)-1]
		ds.deleted = ds.deleted[:len(ds.deleted)-1]
		if d := ds.replica.Resident(k); d == nil || !d.Value.Exists() {
			ds.discardDerived(k, 0)
		}
	}
	ds.deleted = nil
}

func (ds *Definitions) discardDerived(k record.Key, depth int) {
	const maxChain = 128 // in case collections are derived from each other
	for _, f := range ds.registry.DerivedFrom(k.Collection()) {
		member := f.Prefix + k[len(f.Domain):]
		if n := ds.registry.Get(member); n != nil {
			ds.Remove(n)
		} else {
			ds.eraseMember(member)
		}
		if depth < maxChain {
			ds.discardDerived(member, depth+1)
		}
	}
}
