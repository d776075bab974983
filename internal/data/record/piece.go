package record

import (
	"crypto/rand"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// A Piece is what is stored of a piece, beside its documents.
type Piece struct {
	Args    storage.Value
	Stopped bool
	// Parent is the node whose run spawned it, if it ends with that node.
	Parent Key
	// Born tells it from the other pieces that have had its id.
	Born Incarnation
}

// An Incarnation is one life of a piece, from its start to its deletion. It is empty
// outside pieces, and for those that the first release started.
type Incarnation string

// Unborn stands for whichever piece comes next, while there is none.
const Unborn Incarnation = "*"

// NewIncarnation returns one that no other piece has.
func NewIncarnation() Incarnation { return Incarnation(strings.ToLower(rand.Text()[:13])) }

// Admits reports whether the piece takes what was addressed to the incarnation to.
func (i Incarnation) Admits(to Incarnation) bool { return to == i || to == Unborn }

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
	if p.Born != "" {
		fields["born"] = storage.String(string(p.Born))
	}
	return storage.Map(fields)
}

// PieceOf is the inverse of [Piece.Value].
func PieceOf(v storage.Value) Piece {
	born, _ := v.Child("born").AsString()
	p := Piece{Args: v.Child("args"), Born: Incarnation(born)}
	p.Stopped, _ = v.Child("stopped").AsBool()
	if parent, ok := v.Child("parent").AsLink(); ok {
		p.Parent = KeyOf(parent)
	}
	return p
}
