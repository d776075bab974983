package runner

import "github.com/tarn-go/tarn/registry"

// Revert undoes the batch that the authority rejected. The runs that it held
// are made again, for the same causes.
func (r *Runner) Revert() {
	r.Replica.Revert()
	for _, n := range r.Keeper.Reverted() {
		// What an effect did cannot be undone. It hears of the revert as of
		// any other change.
		if n.Is(registry.Unloaded|registry.NeverRan) || n.Out == nil && (n.Brood == nil || len(n.Brood.Pieces) == 0) {
			continue
		}
		for _, e := range n.Reads {
			if e.Cause == n.Runs {
				if e.Cause++; e.Range == nil {
					n.Taint = n.Taint.Union(e.Root.Doc.Labels)
				}
			}
		}
		r.Agenda.Invalidate(n)
	}
	r.reconcile()
}
