package record

import "github.com/tarn-go/tarn/storage"

// A Piece is what is stored of a piece, beside its documents.
type Piece struct {
	Args    storage.Value
	Stopped bool
	// Parent is the node whose run spawned it, if it ends with that node.
	Parent Key
}

// PieceKey returns the document that holds the record of a piece.
func PieceKey(scope string) Key { return NewKey("", ScopePieces, scope) }

// StandingKey returns the document that exists if a piece loads at Resume.
func StandingKey(scope string) Key { return NewKey("", ScopeStanding, scope) }

// PatternKey returns the document that holds the fingerprint at which all the
// pieces of a pattern were last told apart into standing and not.
func PatternKey(name string) Key { return NewKey("", ScopePatterns, name) }

// Value returns the record as a document.
func (p Piece) Value() storage.Value {
	fields := map[string]storage.Value{"args": p.Args}
	if p.Stopped {
		fields["stopped"] = storage.Bool(true)
	}
	if p.Parent != "" {
		fields["parent"] = storage.Link(p.Parent.Address())
	}
	return storage.Map(fields)
}

// PieceOf is the inverse of [Piece.Value].
func PieceOf(v storage.Value) Piece {
	p := Piece{Args: v.Child("args")}
	p.Stopped, _ = v.Child("stopped").AsBool()
	if parent, ok := v.Child("parent").AsLink(); ok {
		p.Parent = KeyOf(parent)
	}
	return p
}
