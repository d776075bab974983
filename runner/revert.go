package runner

import (
	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/registry"
)

// promptRetries is how many rejections in a row a node retries without backoff.
const promptRetries = 3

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
		g := gates.Of(n)
		if g.Rejections++; g.Rejections > promptRetries {
			gates.BackOff(n, g.Rejections-promptRetries)
		}
		r.Agenda.Invalidate(n)
	}
	r.reconcile()
}

// Confirm notes that the authority has accepted the last batch.
func (r *Runner) Confirm() {
	for _, n := range r.Keeper.Confirmed() {
		if n.Gate != nil {
			n.Gate.Rejections = 0
		}
	}
}
