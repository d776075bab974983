package tarn

import (
	"context"
	"errors"
	"fmt"

	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
)

// A Pattern makes pieces from arguments of type A. Each offers an O, which is
// usually a struct of its handles.
//
// A piece is stored as its pattern's name and its arguments. It is built whenever
// something needs it, and may leave memory again; its handles work throughout.
// One that has effects or eager nodes is also built at [Engine.Resume].
type Pattern[A, O any] struct {
	engine  *Engine
	pattern *registry.Pattern
}

// A Piece is the [Owner] of one instance of a pattern.
type Piece struct {
	engine   *Engine
	record   *registry.Piece
	defaults nodeConfig
}

// Define defines a pattern. Its build function makes the cells, nodes and handlers
// of one piece, and may be called any number of times. It must depend only on the
// piece's id and arguments, in which a link can only be a handle.
func Define[A, O any](e *Engine, name string, build func(p *Piece, args A) O, opts ...NodeOption) Pattern[A, O] {
	config := e.defaults.with(opts).inheritable()
	pattern := &registry.Pattern{
		Name: name, Fingerprint: registry.Fingerprint(config.fingerprint),
		Build: func(p *registry.Piece) error {
			args, err := codec.Decode[A](p.Arguments, (*engineLinks)(e))
			if err == nil {
				p.Handles = build(&Piece{e, p, config}, args)
			}
			return err
		},
	}
	e.scope().mustDefine(func(*registry.Owner) error { return e.core.Definitions().DefinePattern(pattern) })
	return Pattern[A, O]{e, pattern}
}

// Start starts a piece and returns what it offers. A piece that exists keeps the
// arguments that it has, and runs again if it was stopped.
func (p Pattern[A, O]) Start(ctx context.Context, id string, args A) (O, error) {
	return p.update(ctx, func(tx *Tx) O { return p.Spawn(tx, id, args) })
}

// Spawn is Start as part of a transaction. A piece that an Update or a handler
// spawns stays. One that a node spawns is its child: it takes the arguments of the
// latest run, and is deleted when a run does not spawn it or the node is removed.
// A run that fails deletes none, and keeps those that it has spawned.
func (p Pattern[A, O]) Spawn(tx *Tx, id string, args A) O {
	return offered[O](tx.engine.core.Definitions().Spawn(tx.frame(), p.in(tx), id, encode(tx, args)))
}

// Open returns what a piece offers, and has it run again if it was stopped. If it
// was never started, the error is [ErrNotFound].
func (p Pattern[A, O]) Open(ctx context.Context, id string) (O, error) {
	return p.update(ctx, func(tx *Tx) O { return offered[O](tx.engine.core.Definitions().Reopen(tx.frame(), p.pattern, id)) })
}

// Lookup returns what a piece offers, and whether it exists and is not stopped. It
// starts nothing, and in a run it is a tracked read. If a node spawned the piece,
// Lookup first brings that node up to date, as handles from Open do not.
func (p Pattern[A, O]) Lookup(tx *Tx, id string) (o O, running bool) {
	if piece := tx.engine.core.Definitions().Find(tx.frame(), p.in(tx), id); piece != nil {
		return offered[O](piece), true
	}
	return o, false
}

func (p Pattern[A, O]) in(tx *Tx) *registry.Pattern {
	if p.engine != tx.engine {
		tx.check(errors.New("tarn: the pattern is zero, or belongs to another engine"))
	}
	return p.pattern
}

func offered[O any](p *registry.Piece) O {
	o, _ := p.Handles.(O) // false only for a nil interface
	return o
}

func (p Pattern[A, O]) update(ctx context.Context, fn func(*Tx) O) (o O, err error) {
	if p.engine == nil {
		return o, errZeroHandle
	}
	var made O
	if err = p.engine.Update(ctx, func(tx *Tx) error { made = fn(tx); return nil }); err != nil {
		return o, err
	}
	return made, nil
}

// Stop ends the nodes and handlers of a piece, also across restarts, and keeps its
// data. Meanwhile its results give [ErrRemoved], and its events are set aside.
func (p Pattern[A, O]) Stop(ctx context.Context, id string) error {
	return p.end(ctx, id, lifecycle.Stop)
}

// Delete removes a piece, if it exists, with all its data and its children. Writing
// through its handles then gives [ErrNotFound]. Its queued events are set aside.
// A piece that later takes its id inherits nothing: no event, answer or idempotency key.
func (p Pattern[A, O]) Delete(ctx context.Context, id string) error {
	return p.end(ctx, id, lifecycle.Delete)
}

func (p Pattern[A, O]) end(ctx context.Context, id string, how func(*runner.Frame, string)) error {
	if p.engine == nil {
		return errZeroHandle
	}
	scope := record.PieceScope(p.pattern.Name, id)
	if err := record.PieceKey(scope).Check(); err != nil {
		return err
	}
	return p.engine.core.Update(accessOf(ctx), func(f *runner.Frame) error {
		how(f, scope)
		return nil
	})
}

// ID returns the id that the piece was started with.
func (p *Piece) ID() string {
	_, id := record.SplitPieceScope(p.record.Scope)
	return id
}

// Engine returns the engine that the piece belongs to.
func (p *Piece) Engine() *Engine { return p.engine }

func (p *Piece) scope() scope {
	return scope{engine: p.engine, name: p.record.Scope, defaults: p.defaults, piece: p}
}

// owner returns the record of the piece, which may have left memory and returned.
func (p *Piece) owner() (*registry.Owner, error) {
	piece, err := p.engine.core.Definitions().Piece(p.record.Scope)
	if err != nil {
		return nil, err
	}
	if piece == nil {
		return nil, fmt.Errorf("%w: piece %s", ErrRemoved, p.record.Scope)
	}
	if !piece.Building {
		piece.Altered = true
	}
	return &piece.Owner, nil
}
