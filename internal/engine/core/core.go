// Package core lets the project's own packages reach the engine behind a public type.
package core

import (
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/engine"
)

// A Holder is a public type that has an engine behind it.
type Holder interface{ held() Ref }

// Ref is embedded, under an unexported name, by the type that is to be a Holder.
type Ref struct {
	e     *engine.Engine
	links codec.Links
}

// NewRef returns a Ref to an engine, whose handles links binds.
func NewRef(e *engine.Engine, links codec.Links) Ref { return Ref{e, links} }

func (r Ref) held() Ref { return r }

// Of returns the engine behind h.
func Of(h Holder) *engine.Engine { return h.held().e }

// Links returns what makes handles of the links in a value, and follows none.
func Links(h Holder) codec.Links { return h.held().links }
