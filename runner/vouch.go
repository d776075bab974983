package runner

// A child is a closure, so after a restart its parent has to run to bring it back.
// The child's observation holds only if the closure is the same, which it is for
// as long as the parent reads what it read before. That cannot be checked ahead
// of the run, since the parent may read its children. So the run is vouched for
// until one of its reads says otherwise.

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// A voucher is the reads of a parent's stored run.
type voucher struct {
	reads   map[record.Key][]*record.Read
	checked int32 // how many of the new run's reads are known to be among them
}

func (r *Runner) vouch(n *registry.Node, o *record.Observation) {
	v := &voucher{reads: make(map[record.Key][]*record.Read)}
	for i := range o.Reads {
		v.reads[o.Reads[i].Key] = append(v.reads[o.Reads[i].Key], &o.Reads[i])
	}
	n.Flags |= registry.Vouched
	r.vouchers[n] = v
}

// review checks the reads that a vouched run has made so far.
func (r *Runner) review(n *registry.Node) {
	if n == nil || !n.Is(registry.Vouched) {
		return
	}
	for v := r.vouchers[n]; v.checked < n.Cursor; v.checked++ {
		if e := n.Reads[v.checked]; e.Depth != record.Order && !r.repeats(v, e) {
			r.disavow(n)
			return
		}
	}
}

func (r *Runner) repeats(v *voucher, e *registry.Edge) bool {
	var key record.Key
	if e.Range != nil {
		key = e.Range.Lo
	} else {
		key = e.Root.Doc.Key
	}
	found := false
	for _, read := range v.reads[key] {
		if read.Depth == e.Depth && (read.End != "") == (e.Range != nil) && slices.Equal(read.Path, e.Site.Path()) {
			if found = true; r.Keeper.Digest(read, e.Root) != read.Digest {
				return false
			}
		}
	}
	return found
}

// unprove notes that a read gave the function something that no digest shows, such
// as the error for a result whose writer is gone. Its closures may capture that.
func (f *Frame) unprove() {
	f.unproven, f.unusual = true, true
	if n := f.node; n != nil && n.Is(registry.Vouched) {
		f.runner.disavow(n)
	}
}

// disavow voids all that is stored for the closures which n has made so far.
func (r *Runner) disavow(n *registry.Node) {
	r.unvouch(n)
	r.Keeper.Revise(n)
	for _, child := range n.Brood.Nodes {
		r.void(child)
	}
	for _, f := range n.Brood.Families {
		span := record.Under(f.Prefix)
		for d := range r.Replica.InMemory(span) {
			if member := r.Registry.Get(d.Key); member != nil {
				r.void(member)
			}
		}
		r.Keeper.Forget(span)
	}
}

// void keeps a closure from resuming. One that has resumed or run did so after a review.
func (r *Runner) void(child *registry.Node) {
	if child.Flags&(registry.Removed|registry.Unloaded) == registry.Unloaded {
		r.Invalidate(child)
	}
}

func (r *Runner) unvouch(n *registry.Node) {
	if n.Is(registry.Vouched) {
		n.Flags &^= registry.Vouched
		delete(r.vouchers, n)
	}
}
