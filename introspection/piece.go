package introspection

import (
	"context"
	"iter"
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A Piece is a stored instance of a pattern.
type Piece struct {
	// ID is as "order/17", the scope of its documents.
	ID      string `json:"id"`
	Pattern string `json:"pattern"`
	// Name is the id that it was started with. It is not escaped.
	Name    string        `json:"name"`
	Args    storage.Value `json:"args,omitzero"`
	Stopped bool          `json:"stopped,omitempty"`
	// Standing says that it has work to do when nobody reads it, and so loads at
	// Resume. Loaded says that an engine has it in memory.
	Standing bool `json:"standing,omitempty"`
	Loaded   bool `json:"loaded,omitempty"`
	// Parent is the node whose run spawned it, if it ends with that node.
	Parent string `json:"parent,omitempty"`
}

// Pieces lists the pieces of a pattern, or of all if it is empty, in order.
func (in *Inspector) Pieces(ctx context.Context, pattern string) iter.Seq2[Piece, error] {
	return list(ctx, in, func(l *look, emit func(Piece) bool) {
		a, err := parse(pattern)
		if l.fail(err); a.ID != "" {
			a.ID = record.PieceScope(a.ID, "")
		}
		for e := range l.scan(record.Under(record.PieceKey(a.ID))) {
			if e.doc.Value.Exists() && !l.hidden(e) && !emit(l.piece(e)) {
				return
			}
		}
	})
}

func (l *look) piece(e *entry) Piece {
	scope, stored := e.key.Address().ID, record.PieceOf(e.doc.Value)
	pattern, name := record.SplitPieceScope(scope)
	p := Piece{
		ID: printable(scope), Pattern: printable(pattern), Name: name, Args: stored.Args, Stopped: stored.Stopped,
		Standing: l.lookup(record.StandingKey(scope)).exists(),
	}
	if stored.Parent != "" {
		p.Parent = l.visibleName(stored.Parent)
	}
	if l.core != nil {
		l.turn(func() { p.Loaded = l.core.Registry().Piece(scope) != nil })
	}
	return p
}

// pieceSpans returns the spans of a piece, of a pattern, or of everything.
func pieceSpans(name string) ([]record.Span, error) {
	a, err := parse(name)
	switch {
	case name == "":
		return []record.Span{everything}, nil
	case strings.Contains(a.ID, "/"):
		spans := record.OwnedSpans("", record.PieceScope(record.SplitPieceScope(a.ID))) // quoted already, or not
		return spans[:], err
	}
	return []record.Span{record.PatternSpan(a.ID)}, err
}
