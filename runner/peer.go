package runner

// What changes when other engines share the store. Source data is agreed on by
// all. Results are not: each engine derives its own, and takes a peer's only when
// the digests prove it. So two versions of a node never undo each other's work.

import (
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// maxReliance is how far upstream a transaction's sources are looked for. Past
// that, it conflicts with any commit that it has not seen.
const maxReliance = 1024

// rely notes that the outcome of a transaction depends on a span.
func (f *Frame) rely(span record.Span) {
	if f.runner.Replica.Fed() && (f.node != nil || f.access.Writable) {
		f.relied, f.unusual = append(f.relied, span), true
	}
}

// relyOn is rely for a document, and for the piece that defines it.
func (f *Frame) relyOn(k record.Key) {
	if f.runner.Replica.Fed() {
		f.rely(record.Only(k))
		if scope := k.Piece(); scope != "" {
			f.rely(record.Only(record.PieceKey(scope)))
		}
	}
}

// stake has the open batch rely on all the source data behind what f read.
func (f *Frame) stake() {
	r := f.runner
	var stack []*registry.Node
	seen := make(map[*registry.Node]bool)
	reach := func(n *registry.Node) {
		if !seen[n] {
			seen[n], stack = true, append(stack, n)
		}
	}
	if f.node != nil {
		reach(f.node)
	}
	for _, span := range f.relied {
		if n := r.writerOf(span.Lo); n != nil && span == record.Only(span.Lo) {
			reach(n)
		} else {
			r.Replica.Rely(span)
		}
	}
	for budget := maxReliance; len(stack) > 0; {
		n := stack[len(stack)-1]
		if stack, budget = stack[:len(stack)-1], budget-1-len(n.Reads); budget < 0 {
			r.Replica.Rely(record.Everything)
			return
		}
		r.relyOnPiece(n.Key)
		for _, e := range n.Reads {
			switch {
			case e.Range != nil:
				r.Replica.Rely(e.Range.Span)
			case e.Root.Writer != nil:
				reach(e.Root.Writer)
			default:
				r.Replica.Rely(record.Only(e.Root.Doc.Key))
				r.relyOnPiece(e.Root.Doc.Key)
			}
		}
	}
}

func (r *Runner) relyOnPiece(k record.Key) {
	if scope := k.Piece(); scope != "" {
		r.Replica.Rely(record.Only(record.PieceKey(scope)))
	}
}

func (r *Runner) writerOf(k record.Key) *registry.Node {
	if d := r.Replica.Resident(k); d != nil {
		if site, ok := d.Index.(*registry.Site); ok {
			return site.Writer
		}
	}
	return nil
}

// Derives reports whether a node of this engine writes d.
func Derives(d *replica.Doc) bool {
	site, ok := d.Index.(*registry.Site)
	return ok && site.Writer != nil
}

// seclude begins or ends the seclusion of what n maintains, and of its outputs, where
// it may keep its place. With none of that in the store, it runs in every process.
func (r *Runner) seclude(n *registry.Node, change func(record.Span)) {
	if !r.Replica.Fed() || !graph.Maintains(n) {
		return
	}
	n.Options.Fresh = true
	for site := range n.Outputs() {
		change(record.Only(site.Doc.Key))
	}
	for _, env := range n.Options.Envelopes {
		for _, span := range graph.Spans(env) {
			change(span)
			for _, e := range r.Graph.ReadsIn(span) {
				if e.Range != nil && !e.Node.Is(registry.Removed) {
					r.Agenda.Invalidate(e.Node)
				}
			}
		}
	}
}

// writesSources reports whether a run changes data that peers take as it comes.
func (f *Frame) writesSources() bool {
	return len(f.spawned) > 0 || !f.writes.Empty() && graph.Materializes(f.node)
}

// insists reports whether a piece keeps the arguments that its parent has given it
// here, whatever the parent of a peer, which may be another version, has stored.
func (r *Runner) insists(scope string, rec record.Piece) bool {
	parent := r.Registry.Get(rec.Parent)
	if !r.Replica.Fed() || parent == nil || parent.Brood == nil || !slices.Contains(parent.Brood.Pieces, scope) {
		return false
	}
	r.Agenda.Spread(parent.Rank)
	return !parent.Is(registry.Stale | registry.Failed | registry.Running | registry.Guessing)
}

// An offer is a peer's result for a node.
type offer struct {
	observation *record.Observation
	output      record.Document
}

// Absorb applies the commits of peers, and keeps their results for Adopt.
func (r *Runner) Absorb(news *replica.News) {
	r.Replica.Absorb(news, Derives)
	for k, o := range news.Observations {
		n := r.Registry.Get(k)
		if n == nil || n.Out == nil || o == nil || o.Status != record.Clean ||
			o.Fingerprint != buildid.Refresh(n.Fingerprint) || o.Args != n.Args() || n.Options.Fresh || n.Options.Rounds > 0 || n.Parent() != nil ||
			len(o.Outputs) != 1 || len(o.Children)+len(o.Pieces)+len(n.Options.Envelopes)+len(n.Options.Writes) > 0 {
			continue
		}
		output := n.Out.Doc.Document
		if a, ok := news.Documents[k]; ok {
			output = a.Document
		} else if earlier, ok := r.offers[n]; ok {
			output = earlier.output
		}
		if output.Writer = &n.Key; persistence.OutputDigest(&output) == o.Outputs[0].Digest {
			n.Flags |= registry.Offered
			r.offers[n] = offer{o, output}
		}
	}
	if news.Reset {
		r.Keeper.FindCondemned()
		r.resync()
	}
	r.reconcile()
}

// resync doubts all that rests on documents which are not in memory.
func (r *Runner) resync() {
	for n := range r.Registry.All() {
		for _, e := range n.Reads {
			if e.Range != nil || e.Root.Doc.Stub {
				r.Agenda.Invalidate(n)
			}
		}
	}
	for p := range r.Registry.Pieces() {
		r.pieces.due = append(r.pieces.due, p.Scope)
	}
	if r.reconcile(); r.pieces.resumed {
		r.Resume()
	}
}

// Adopt takes a peer's result for an invalid node if the reads behind it still
// hold, and reports whether it did.
func (r *Runner) Adopt(n *registry.Node) (adopted bool) {
	o := r.offers[n]
	delete(r.offers, n)
	if n.Flags &^= registry.Offered; n.Is(registry.Failed|registry.Unproven) || n.Trespasses() || n.Brood != nil || n.Taint != nil {
		return false
	}
	was := n.Flags & registry.NeverRan
	f := r.enter(n, registry.Stale)
	f.unusual, f.asking = true, true
	defer func() {
		f.recoverUnwinding(recover())
		adopted = adopted && !f.lagging && !n.Is(registry.Invalid|registry.Removed)
		r.pop(f)
		switch n.Flags &^= registry.Running; {
		case n.Is(registry.Removed):
			r.Graph.Unlink(n)
		case !adopted:
			n.Flags |= was | registry.Invalid
		default:
			r.Graph.Finish(n)
			n.Runs++ // which spends its causes
			r.Replica.Accept(n.Out.Doc, o.output, n.Seq)
		}
	}()
	for i := range o.observation.Reads {
		if _, _, changed := f.reread(&o.observation.Reads[i], true); changed {
			return false
		}
	}
	return true
}
