package runner

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// maxReliance is how far upstream a transaction's sources are looked for. Past
// that, it conflicts with any commit that it has not seen.
const maxReliance = 1024

// rely notes that the outcome of a transaction depends on a span.
func (f *Frame) rely(span record.Span) {
	if f.runner.replica.Fed() && (f.node != nil || f.access.Writable) {
		f.relied, f.unusual = append(f.relied, span), true
	}
}

// relyOn is rely for a document, and for the piece that defines it.
func (f *Frame) relyOn(k record.Key) {
	if f.runner.replica.Fed() {
		f.rely(record.Only(k))
		if scope := k.Piece(); scope != "" {
			f.rely(record.Only(record.PieceKey(scope)))
		}
	}
}

// relyOnSources has the open batch rely on all the source data behind what f read.
func (f *Frame) relyOnSources() {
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
		if n := registry.WriterOf(r.replica.Resident(span.Lo)); n != nil && span == record.Only(span.Lo) {
			reach(n)
		} else {
			r.replica.Rely(span)
		}
	}
	for budget := maxReliance; len(stack) > 0; {
		n := stack[len(stack)-1]
		if stack, budget = stack[:len(stack)-1], budget-1-len(n.Reads); budget < 0 {
			r.replica.Rely(record.Everything)
			return
		}
		r.relyOnPiece(n.Key)
		for _, e := range n.Reads {
			switch {
			case e.Range != nil:
				r.replica.Rely(e.Range.Span)
			case e.Root.Writer != nil:
				reach(e.Root.Writer)
			default:
				r.replica.Rely(record.Only(e.Root.Doc.Key))
				r.relyOnPiece(e.Root.Doc.Key)
			}
		}
	}
}

func (r *Runner) relyOnPiece(k record.Key) {
	if scope := k.Piece(); scope != "" {
		r.replica.Rely(record.Only(record.PieceKey(scope)))
	}
}
