package tarn

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// An Owner is where cells and nodes are defined: an [*Engine], one of its
// spaces, a [*Piece], or the [*Tx] of a run, whose node becomes the parent. Ids
// are relative to it, and what it defines ends with it.
//
// Defining one node id twice under an owner panics, as http.Handle does. Cells
// and nodes share their ids: a computation's result is the document of its name.
type Owner interface {
	// Engine returns the engine that the owner belongs to.
	Engine() *Engine

	scope() scope
}

type scope struct {
	engine      *Engine
	space, name string
	defaults    nodeConfig

	// At most one of these is set.
	tx    *Tx
	piece *Piece
}

// Engine returns e, as an [Owner] does.
func (e *Engine) Engine() *Engine { return e }

func (e *Engine) scope() scope { return scope{engine: e, defaults: e.defaults} }

// Space returns the owner of a separate set of ids, with a lane of its own for
// events. Reads, links and transactions cross spaces freely. The engine itself
// is the space "".
func (e *Engine) Space(name string) Owner { return space{e, name} }

type space struct {
	engine *Engine
	name   string
}

func (s space) Engine() *Engine { return s.engine }

func (s space) scope() scope {
	return scope{engine: s.engine, space: s.name, defaults: s.engine.defaults}
}

func (s scope) key(id string) record.Key { return record.NewKey(s.space, s.name, id) }

// prefix returns what the keys of a collection's or a family's members start with.
func (s scope) prefix(id string) record.Key { return s.key(record.CollectionID(id) + "/") }

// define calls add with the scope's owner, in a turn of the engine.
func (s scope) define(add func(*registry.Owner) error) (err error) {
	if s.tx != nil {
		f := s.tx.frame()
		if f.Node() == nil {
			f.Fail(fmt.Errorf("tarn: an Update, a View or a handler cannot own nodes; spawn a piece: %w", errors.ErrUnsupported))
		}
		f.Must(add(f.Owner()))
		f.Check()
		return nil
	}
	if !s.engine.core.Inline(func() {
		var owner *registry.Owner
		if s.piece != nil {
			owner, err = s.piece.owner()
		}
		if err == nil {
			err = add(owner)
		}
	}) {
		return ErrClosed
	}
	return err
}

// mustDefine is define for the functions that return no error. A mistake in the
// program panics. What may come of its input is reported, and comes up again
// when the handle is used.
func (s scope) mustDefine(add func(*registry.Owner) error) {
	switch err := s.define(add); {
	case err == nil || errors.Is(err, ErrClosed):
	case errors.Is(err, ErrTooLarge) && s.piece == nil:
		s.engine.core.Inline(func() { s.engine.core.Report(err) })
	default:
		panic(err)
	}
}
