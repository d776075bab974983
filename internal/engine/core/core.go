// Package core lets the project's own packages reach the engine behind a public type.
package core

import "github.com/tarn-go/tarn/internal/engine"

// A Holder is a public type that has an engine behind it.
type Holder interface{ held() *engine.Engine }

// Ref is embedded, under an unexported name, by the type that is to be a Holder.
type Ref struct{ e *engine.Engine }

// NewRef returns a Ref to an engine.
func NewRef(e *engine.Engine) Ref { return Ref{e} }

func (r Ref) held() *engine.Engine { return r.e }

// Of returns the engine behind h.
func Of(h Holder) *engine.Engine { return h.held() }
