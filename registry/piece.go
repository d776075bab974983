package registry

import (
	"fmt"
	"iter"
	"maps"

	"github.com/tarn-go/tarn/storage"
)

// A Pattern is the code of a kind of piece.
type Pattern struct {
	Name        string
	Fingerprint Fingerprint
	// Build defines the nodes of a piece, and sets its Handles.
	Build func(*Piece) error
}

// A Piece is an instance of a pattern that is in memory.
type Piece struct {
	Owner
	Scope     string
	Pattern   *Pattern
	Arguments storage.Value
	// Handles is what the pattern's function returned. Only the typed handle
	// of that pattern looks inside.
	Handles any

	Building bool
	// Standing says that the piece has work to do when nobody reads it.
	Standing bool
}

// AddPattern registers p, unless its name is taken.
func (r *Registry) AddPattern(p *Pattern) error {
	if r.patterns[p.Name] != nil {
		return fmt.Errorf("tarn: pattern %q is defined twice", p.Name)
	}
	r.patterns[p.Name] = p
	r.Advance()
	return nil
}

// Pattern returns the pattern with the given name, if it is defined.
func (r *Registry) Pattern(name string) *Pattern { return r.patterns[name] }

// AddPiece registers p.
func (r *Registry) AddPiece(p *Piece) { r.pieces[p.Scope] = p }

// RemovePiece forgets p, but not its nodes.
func (r *Registry) RemovePiece(p *Piece) { delete(r.pieces, p.Scope) }

// Piece returns the piece with the given scope, if it is in memory.
func (r *Registry) Piece(scope string) *Piece { return r.pieces[scope] }

// Pieces returns the pieces in memory, in no order.
func (r *Registry) Pieces() iter.Seq[*Piece] { return maps.Values(r.pieces) }

// PieceCount returns how many pieces are in memory.
func (r *Registry) PieceCount() int { return len(r.pieces) }
