package persistence

import (
	"bytes"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

const maxErrorText = 4 << 10

// observations is what the two forms with a store have in common.
type observations struct {
	idle
	replica *replica.Replica
	graph   *graph.Graph
	agenda  *invalidation.Agenda

	recalls bool             // the store may hold observations of nodes to come
	noted   []*registry.Node // to be stored at the next checkpoint
	scratch record.Observation
	stats   Stats
}

func newObservations(r *replica.Replica, g *graph.Graph, a *invalidation.Agenda) observations {
	return observations{replica: r, graph: g, agenda: a, recalls: r.Partial()}
}

func (k *observations) Stats() Stats { return k.stats }

func (k *observations) Admit(n *registry.Node) {
	if k.recalls && !n.Options.Anonymous {
		n.MarkUnloaded()
	}
}

func (k *observations) Revise(n *registry.Node) {
	if !n.Options.Anonymous {
		n.Rewrite = true
		k.note(n)
	}
}

func (k *observations) note(n *registry.Node) {
	if !n.Noted {
		n.Noted = true
		k.noted = append(k.noted, n)
		k.replica.Open().Expect(128 + 64*len(n.Reads))
	}
}

func (k *observations) takeNoted() []*registry.Node {
	noted := slices.DeleteFunc(k.noted, func(n *registry.Node) bool {
		n.Noted = false
		return n.Is(registry.Removed)
	})
	k.noted = nil
	return noted
}

// write stages the observation of n if it is out of date, with its entries in the reader index or without.
func (k *observations) write(n *registry.Node, indexed bool) {
	if !n.Rewrite {
		return
	}
	if n.Is(registry.Cold | registry.Unloaded) {
		k.amend(n)
		return
	}
	o, running := k.observe(n, indexed), n.Is(registry.Running)
	w := record.Encode(n.Key.Own(record.TypeObservation), o)
	unchanged := false
	if indexed && (n.Reshaped || n.Rewired || running) {
		var old *record.Observation
		if n.Stored {
			old, _ = k.replica.Observation(n.Key)
			unchanged = old != nil && bytes.Equal(record.Encode(w.Key, old).Value, w.Value)
		}
		k.reindex(n.Key, old, o)
	}
	if !unchanged {
		k.replica.Stage(w)
	}
	if cap(o.Reads) > 1024 {
		o.Reads = nil
	}
	n.Stored, n.Rewrite, n.Reshaped = true, running, running
}

func (k *observations) put(node record.Key, o *record.Observation) {
	k.replica.Stage(record.Encode(node.Own(record.TypeObservation), o))
}

// amend stores what can change about a node whose reads are not in memory.
func (k *observations) amend(n *registry.Node) {
	o, _ := k.replica.Observation(n.Key)
	if o == nil {
		o = &record.Observation{Kind: n.Kind(), Status: record.Invalid}
	}
	if n.Is(registry.Invalid) && o.Status == record.Clean {
		o.Status = record.Invalid
	}
	if n.Gate != nil && (n.Is(registry.Cold) || n.Gate.Recalled) {
		o.Gate = n.Gate.Set
	}
	n.Rewrite, n.Stored = false, true
	k.put(n.Key, o)
}

func (k *observations) Void(node record.Key) {
	if o, _ := k.replica.Observation(node); o != nil && o.Status == record.Clean {
		o.Status = record.Invalid
		k.put(node, o)
		for _, out := range o.Outputs {
			k.replica.Touch(k.replica.Doc(out.Key), 0)
		}
	}
}

// observe returns the observation of a warm node as it stands. What the node
// read has not changed since, or it would be invalid, so digests can be taken
// now rather than on the hot path. It is valid until the next call.
func (k *observations) observe(n *registry.Node, indexed bool) *record.Observation {
	o := &k.scratch
	*o = record.Observation{
		Reads: o.Reads[:0], Outputs: o.Outputs[:0],
		Kind: n.Kind(), Status: statusOf(n), Fingerprint: n.Fingerprint.String(),
		Args: n.Args(), Labels: n.Taint.Names(),
	}
	if n.Gate != nil {
		o.Gate = n.Gate.Set
	}
	if c := n.Children; c != nil {
		if o.Children, o.Pieces = c.Closures(), c.Pieces; c.Previous != nil { // which a crash must not orphan
			o.Children, o.Pieces = slices.Concat(c.Previous.Closures(), o.Children), slices.Concat(c.Previous.Pieces, c.Pieces)
		}
	}
	if f := n.Failure(); f != nil && !f.Pending {
		o.Error, o.Labels = ErrorText(f.Err), n.Taint.Union(f.Labels).Names()
	}
	if n.Basis != nil {
		o.Basis = n.Basis.Definitions
	}
	proof := !n.Options.Fresh
	if proof {
		o.Runs = n.Runs
	}
	for site := range n.Outputs() {
		out := record.Output{Key: site.Doc.Key}
		if k.replica.Fill(site.Doc); site == n.Out && n.ShadowsSource() {
			continue
		}
		if proof {
			out.Digest = outputDigest(site.Doc)
		}
		o.Outputs = append(o.Outputs, out)
	}
	if !oversized(n) {
		o.Indexed = indexed
		o.Reads = slices.Grow(o.Reads, len(n.Reads))[:len(n.Reads)]
		for i, e := range n.Reads {
			if o.Reads[i] = k.readOf(e); proof && e.Cause != n.Runs+1 {
				o.Reads[i].Digest = Digest(k.replica, &o.Reads[i], e.Root)
			}
		}
	}
	return o
}

func statusOf(n *registry.Node) record.Status {
	switch {
	case n.Failure() != nil && !n.Failure().Pending:
		return record.Failed
	case n.Options.Fresh || n.Is(registry.Unproven) || oversized(n):
		return record.Unproven
	case n.Is(registry.NeverRan | registry.Invalid | registry.Running | registry.Guessing | registry.Failed):
		return record.Invalid
	}
	return record.Clean
}

// ErrorText returns as much of an error as is stored.
func ErrorText(err error) string {
	text := err.Error()
	if len(text) > maxErrorText {
		return strings.ToValidUTF8(text[:maxErrorText], "") + "..."
	}
	return text
}

// oversized reports whether the reads of n are too many to store.
func oversized(n *registry.Node) bool {
	const perRead, limit = 64, storage.MaxBatchBytes / 4
	size := 0
	for _, e := range n.Reads {
		if size += perRead + len(n.Key); e.Range != nil {
			size += 3 * len(e.Range.Hi)
			continue
		}
		size += 2 * len(e.Root.Doc.Key)
		for _, step := range e.Site.Path() {
			size += len(step)
		}
	}
	return size > limit
}

func (k *observations) readOf(e *registry.Edge) record.Read {
	read := e.Read()
	if e.Range != nil {
		read.Derived = len(k.graph.MaterializersIn(e.Range.Span)) > 0
	} else {
		read.Derived = e.Root.Writer != nil || len(k.graph.Materializers(read.Key)) > 0
	}
	return read
}

// reindex stages the difference between the index entries of two observations.
func (k *observations) reindex(node record.Key, before, after *record.Observation) {
	stale := before.Index(node)
	for key, w := range after.Index(node) {
		if old, ok := stale[key]; !ok || !bytes.Equal(old.Value, w.Value) {
			k.replica.Stage(w)
		}
		delete(stale, key)
	}
	for _, w := range stale {
		k.replica.Stage(record.Erase(w.Key))
	}
}
