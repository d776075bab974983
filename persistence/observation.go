package persistence

import (
	"bytes"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

const maxErrorText = 4 << 10

// load returns the stored observation of a node, which is nil if it is damaged.
func (k *Keeper) load(node record.Key) (o *record.Observation, found bool) {
	key := node.Own(record.TypeObservation)
	value, found := k.replica.Record(key)
	if found {
		if o, _ = record.Decode[record.Observation](key, value); o != nil && o.Status > record.Unproven {
			o = nil
		}
	}
	return o, found
}

// write stages the observation of n.
func (k *Keeper) write(n *registry.Node) {
	if n.Is(registry.Cold | registry.Unloaded) {
		k.amend(n)
		return
	}
	o := k.observe(n)
	w := record.Encode(n.Key.Own(record.TypeObservation), o)
	unchanged := false
	if n.Is(registry.Reshaped|registry.Rewired|registry.Running) && k.marking {
		var old *record.Observation
		if n.Is(registry.Stored) {
			old, _ = k.load(n.Key)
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
	if n.Flags |= registry.Stored; !n.Is(registry.Running) {
		n.Flags &^= registry.Rewrite | registry.Reshaped
	} else {
		n.Flags |= registry.Reshaped
	}
}

// amend stores what can change about a node whose reads are not in memory.
func (k *Keeper) amend(n *registry.Node) {
	o, _ := k.load(n.Key)
	if o == nil {
		o = &record.Observation{Kind: kindOf(n), Status: record.Invalid}
	}
	if n.Is(registry.Invalid) && o.Status == record.Clean {
		o.Status = record.Invalid
	}
	if n.Gate != nil && (n.Is(registry.Cold) || n.Gate.Recalled) {
		o.Gate = n.Gate.Set
	}
	n.Flags = n.Flags&^registry.Rewrite | registry.Stored
	k.replica.Stage(record.Encode(n.Key.Own(record.TypeObservation), o))
}

// Void has a node that is not in memory run again, should it ever come back.
func (k *Keeper) Void(node record.Key) {
	if !k.durable {
		return
	}
	if o, _ := k.load(node); o != nil && o.Status == record.Clean {
		o.Status = record.Invalid
		k.replica.Stage(record.Encode(node.Own(record.TypeObservation), o))
		for _, out := range o.Outputs {
			k.replica.Touch(k.replica.Doc(out.Key), 0)
		}
	}
}

func kindOf(n *registry.Node) record.Kind {
	if n.Out == nil {
		return record.Effect
	}
	return record.Computation
}

// observe returns the observation of a warm node as it stands. What the node
// read has not changed since, or it would be invalid, so digests can be taken
// now rather than on the hot path. It is valid until the next call.
func (k *Keeper) observe(n *registry.Node) *record.Observation {
	o := &k.scratch
	*o = record.Observation{
		Reads: o.Reads[:0], Outputs: o.Outputs[:0],
		Kind: kindOf(n), Status: statusOf(n), Fingerprint: buildid.Refresh(n.Fingerprint),
		Args: n.Args(), Labels: n.Taint.Names(),
	}
	if n.Gate != nil {
		o.Gate = n.Gate.Set
	}
	if n.Brood != nil {
		o.Children, o.Pieces = n.Brood.Children(), n.Brood.Pieces
	}
	if f := n.Failure; f != nil && !f.Pending {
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
		if k.replica.Fill(site.Doc); site == n.Out && n.Trespasses() {
			continue
		}
		if proof {
			out.Digest = outputDigest(site.Doc)
		}
		o.Outputs = append(o.Outputs, out)
	}
	if !oversized(n) {
		o.Indexed = k.marking
		o.Reads = slices.Grow(o.Reads, len(n.Reads))[:len(n.Reads)]
		for i, e := range n.Reads {
			if o.Reads[i] = k.readOf(e); proof && e.Cause != n.Runs+1 {
				o.Reads[i].Digest = k.Digest(&o.Reads[i], e.Root)
			}
		}
	}
	return o
}

func statusOf(n *registry.Node) record.Status {
	switch {
	case n.Failure != nil && !n.Failure.Pending:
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

func (k *Keeper) readOf(e *registry.Edge) record.Read {
	if r := e.Range; r != nil {
		return record.Read{Key: r.Lo, End: r.Hi, Depth: e.Depth, Derived: len(k.graph.MaterializersIn(r.Span)) > 0}
	}
	key := e.Root.Doc.Key
	return record.Read{
		Key: key, Path: e.Site.Path(), Depth: e.Depth,
		Derived: e.Root.Writer != nil || len(k.graph.Materializers(key)) > 0,
	}
}

// reindex stages the difference between the index entries of two observations.
func (k *Keeper) reindex(node record.Key, before, after *record.Observation) {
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
