package runner

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// Discard removes the members of a family that are in a span, in memory or not.
// Those who read one get a new one.
func (r *Runner) Discard(span record.Span) {
	var members []*registry.Node
	for d := range r.Replica.InMemory(span) {
		if n := r.Registry.Get(d.Key); n != nil && n.Is(registry.Member) {
			members = append(members, n)
		}
	}
	for _, n := range members {
		r.Remove(n)
	}
	r.Keeper.Forget(span)
}

// Changed finds the keys that have left the domain of a family. Nobody will
// list their members again, so nothing else would ever remove them.
func (r *Runner) Changed(c *replica.Change) {
	d := c.Doc
	if !d.Value.Exists() && c.Before.Exists() && !c.Foreign && !Derives(d) && r.Registry.Family(d.Key) == nil &&
		len(r.Registry.DerivedFrom(d.Key.Collection())) > 0 {
		r.deleted = append(r.deleted, d.Key)
	}
}

func (r *Runner) discardDeleted() {
	for len(r.deleted) > 0 {
		k := r.deleted[len(r.deleted)-1]
		r.deleted = r.deleted[:len(r.deleted)-1]
		if d := r.Replica.Resident(k); d == nil || !d.Value.Exists() {
			r.discardDerived(k, 0)
		}
	}
	r.deleted = nil
}

func (r *Runner) discardDerived(k record.Key, depth int) {
	const maxChain = 128 // in case collections are derived from each other
	for _, f := range r.Registry.DerivedFrom(k.Collection()) {
		member := f.Prefix + k[len(f.Domain):]
		if n := r.Registry.Get(member); n != nil {
			r.Remove(n)
		} else {
			r.Keeper.Erase(member)
		}
		if depth < maxChain {
			r.discardDerived(member, depth+1)
		}
	}
}
