package persistence

import (
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Recall consults the observation of a stale node that is unloaded or cold.
// Either the node is trusted, and no longer stale; or it has to run; or Recall
// returns the observation, whose reads the caller is to replay.
func (k *Keeper) Recall(n *registry.Node) *record.Observation {
	o, found := k.load(n.Key)
	if found {
		n.Flags |= registry.Stored
	}
	usable := o != nil && o.Fingerprint == buildid.Refresh(n.Fingerprint) && o.Args == n.Args() && !n.Options.Fresh
	intact := usable && k.outputsMatch(n, o)
	if n.Is(registry.Unloaded) {
		candidate := intact && o.Status == record.Clean && !n.Is(registry.Invalid) && k.vetted(o)
		if found && k.marking && k.marked(n.Key) {
			n.Flags |= registry.Marked
		} else if candidate {
			k.trust(n, o)
			return nil
		}
	}
	k.warm(n, o)
	if !found || n.Is(registry.Marked) {
		// Its stored readers, if it has any, have been told already.
		if n.Out != nil {
			n.Out.Doc.Probed = k.journal.generation
		}
	}
	if !intact || o.Status == record.Unproven || o.Status == record.Failed {
		n.Flags |= registry.NeverRan
		return nil
	}
	// One that has yet to give a result has no last value to show at its gate.
	if o.Status == record.Clean || n.Out == nil || n.Out.Doc.Value.Exists() {
		n.Flags &^= registry.NeverRan
	}
	if o.Status == record.Invalid {
		n.Flags |= registry.Invalid
		n.Taint = n.Taint.Union(label.Of(o.Labels...))
	}
	n.Runs = max(n.Runs, o.Runs)
	k.Replayed++
	return o
}

func (k *Keeper) outputsMatch(n *registry.Node, o *record.Observation) bool {
	i := 0
	for site := range n.Outputs() {
		k.replica.Fill(site.Doc)
		if i == len(o.Outputs) || o.Outputs[i].Key != site.Doc.Key || o.Outputs[i].Digest != outputDigest(site.Doc) {
			return false
		}
		i++
	}
	return i == len(o.Outputs) && o.Kind == kindOf(n)
}

// vetted reports whether a marker is all that could now speak against o.
func (k *Keeper) vetted(o *record.Observation) bool {
	if !k.marking || !o.Indexed {
		return false
	}
	known := o.Session == k.session ||
		len(o.Basis) > 0 && !slices.ContainsFunc(o.Basis, func(d record.Definition) bool { return !k.upheld(d) })
	return known && k.Drain()
}

func (k *Keeper) trust(n *registry.Node, o *record.Observation) {
	recallGate(n, o)
	n.Flags &^= registry.Unloaded | registry.Stale
	n.Runs = o.Runs
	k.agenda.SetCold(n, true)
	basis := k.share(o.Basis)
	k.setBasis(n, basis, basis)
	k.Trusted++
}

// warm takes n out of the drain's care. Until its reads are in the graph again
// it would miss changes, so any cut in the meantime has to mark it.
func (k *Keeper) warm(n *registry.Node, o *record.Observation) {
	if o != nil {
		recallGate(n, o)
		if len(o.Children)+len(o.Pieces) > 0 && n.Brood == nil {
			n.Nest().Stored, n.Brood.Pieces = o.Children, o.Pieces
		}
		k.release(n, o)
	}
	n.Flags &^= registry.Unloaded
	if k.agenda.SetCold(n, false); k.marking {
		k.note(n)
	}
}

// release erases what n wrote under an earlier definition, and no longer owns.
func (k *Keeper) release(n *registry.Node, o *record.Observation) {
	for _, out := range o.Outputs {
		if (out.Key != n.Key || n.Out == nil) && !slices.Contains(n.Options.Writes, out.Key) {
			k.eraseOutput(out.Key, n.Key)
		}
	}
}

func recallGate(n *registry.Node, o *record.Observation) {
	if o != nil && o.Gate != (record.GateSettings{}) && (n.Gate == nil || !n.Gate.Recalled) {
		gates.Of(n).Set = o.Gate
	}
	if n.Gate != nil {
		n.Gate.Recalled = true
	}
}

// Gate returns the gate of n with its stored settings, for changing them.
func (k *Keeper) Gate(n *registry.Node) *registry.Gate {
	g := gates.Of(n)
	if n.Is(registry.Unloaded) && !g.Recalled {
		o, _ := k.load(n.Key)
		recallGate(n, o)
	}
	g.Recalled = true
	k.Revise(n)
	return g
}

// Restored notes that the reads of o are those of n again.
func (k *Keeper) Restored(n *registry.Node, o *record.Observation) {
	n.Flags &^= registry.Rewired
	if !k.marking {
		return
	}
	stored := k.share(o.Basis)
	n.Basis = nil
	k.setBasis(n, k.basisOf(n), stored)
	same := o.Indexed && len(n.Reads) == len(o.Reads) && slices.Equal(n.Basis.Definitions, stored.Definitions)
	for i := 0; same && i < len(o.Reads); i++ {
		r := k.readOf(n.Reads[i])
		same = r.Key == o.Reads[i].Key && r.Derived == o.Reads[i].Derived
	}
	if k.note(n); !same {
		n.Flags |= registry.Reshaped | registry.Rewrite
	}
}
