package persistence

import (
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
)

// load returns the observation of n, and whether it is of this definition and these outputs.
func (k *observations) load(n *registry.Node) (o *record.Observation, intact bool) {
	o, found := k.replica.Observation(n.Key)
	n.Stored = n.Stored || found
	return o, o != nil && o.Fingerprint == n.Fingerprint.String() && o.Args == n.Args() && !n.Options.Fresh && k.outputsMatch(n, o)
}

// warm makes n ready to have its reads in the graph, and returns o if that is worth replaying.
func (k *observations) warm(n *registry.Node, o *record.Observation, intact bool) *record.Observation {
	if o != nil {
		recallGate(n, o)
		if len(o.Children)+len(o.Pieces) > 0 && n.Children == nil {
			n.OwnChildren().Stored, n.Children.Pieces = o.Children, o.Pieces
		}
		// It may no longer own what it wrote under an earlier definition.
		for _, out := range o.Outputs {
			if (out.Key != n.Key || n.Out == nil) && !slices.Contains(n.Options.Writes, out.Key) {
				eraseOutput(k.replica, out.Key, n.Key)
			}
		}
	}
	if k.agenda.SetCold(n, false); !intact || o.Status == record.Unproven || o.Status == record.Failed {
		invalidation.SetNeverRan(n, true)
		return nil
	}
	// One that has yet to give a result has no last value to show at its gate.
	if o.Status == record.Clean || n.Out == nil || n.Out.Doc.Value.Exists() {
		invalidation.SetNeverRan(n, false)
	}
	if o.Status == record.Invalid {
		invalidation.Distrust(n)
		invalidation.Taint(n, label.Of(o.Labels...))
	}
	n.Runs = max(n.Runs, o.Runs)
	k.stats.Replayed++
	return o
}

func (k *observations) outputsMatch(n *registry.Node, o *record.Observation) bool {
	i := 0
	for site := range n.Outputs() {
		k.replica.Fill(site.Doc)
		if i == len(o.Outputs) || o.Outputs[i].Key != site.Doc.Key || o.Outputs[i].Digest != outputDigest(site.Doc) {
			return false
		}
		i++
	}
	return i == len(o.Outputs) && o.Kind == n.Kind()
}

func recallGate(n *registry.Node, o *record.Observation) {
	if o != nil && o.Gate != (record.GateSettings{}) && (n.Gate == nil || !n.Gate.Recalled) {
		gates.Of(n).Set = o.Gate
	}
	if n.Gate != nil {
		n.Gate.Recalled = true
	}
}

func (k *observations) RecallGate(n *registry.Node) {
	var o *record.Observation
	if g := gates.Of(n); n.Is(registry.Unloaded) && !g.Recalled {
		o, _ = k.replica.Observation(n.Key)
	}
	recallGate(n, o)
}

func (k *exclusive) Recall(n *registry.Node) *record.Observation {
	o, intact := k.load(n)
	if n.Is(registry.Unloaded) {
		candidate := intact && o.Status == record.Clean && !n.Is(registry.Invalid) && k.trustworthy(o)
		if n.Marked = n.Marked || n.Stored && k.journal.Marked(n.Key); candidate && !n.Marked {
			k.trust(n, o)
			return nil
		}
	}
	o = k.warm(n, o, intact)
	// Until its reads are in the graph it would miss changes, so a checkpoint has to mark it.
	if k.note(n); n.Out != nil && (!n.Stored || n.Marked) {
		n.Out.Doc.Probed = k.generation // its stored readers, if it has any, have been told already
	}
	return o
}

// trustworthy reports whether a marker is all that could now speak against o.
func (k *exclusive) trustworthy(o *record.Observation) bool {
	changed := func(d record.Definition) bool { return !k.stillDefined(d) }
	return o.Indexed && (o.Session == k.session || len(o.Basis) > 0 && !slices.ContainsFunc(o.Basis, changed)) && k.Drain()
}

func (k *exclusive) trust(n *registry.Node, o *record.Observation) {
	recallGate(n, o)
	invalidation.Trust(n)
	n.Runs = o.Runs
	k.agenda.SetCold(n, true)
	basis := k.share(o.Basis)
	k.setBasis(n, basis, basis)
	k.stats.Trusted++
}

func (k *exclusive) Restored(n *registry.Node, o *record.Observation) {
	graph.TakeRewired(n)
	stored := k.share(o.Basis)
	n.Basis = nil
	k.setBasis(n, k.basisOf(n), stored)
	same := o.Indexed && len(n.Reads) == len(o.Reads) && slices.Equal(n.Basis.Definitions, stored.Definitions)
	for i := 0; same && i < len(o.Reads); i++ {
		r := k.readOf(n.Reads[i])
		same = r.Key == o.Reads[i].Key && r.Derived == o.Reads[i].Derived
	}
	if k.note(n); !same {
		n.Reshaped, n.Rewrite = true, true
	}
}
