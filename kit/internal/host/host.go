// Package host is all that the kit needs of an engine beyond package tarn.
package host

import (
	"context"
	"reflect"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/registry"
)

type slot struct {
	engine *tarn.Engine
	kind   reflect.Type
	name   string
}

var locals sync.Map

// Local returns the engine's one T of the given name, which lasts until Close.
// Callers that race may each call create, so it must have no side effects.
func Local[T any](e *tarn.Engine, name string, create func() *T) *T {
	key := slot{e, reflect.TypeFor[T](), name}
	v, found := locals.Load(key)
	if !found {
		if v, found = locals.LoadOrStore(key, create()); !found {
			context.AfterFunc(Context(e), func() { locals.Delete(key) })
		}
	}
	return v.(*T)
}

// Context ends when the engine closes or stops, with the reason as its cause.
func Context(e *tarn.Engine) context.Context { return core.Of(e).Context() }

// Shared reports whether other processes may write to the engine's store.
func Shared(e *tarn.Engine) bool { return core.Of(e).Config().Shared }

// Turn calls fn while no other function of the engine runs, unless it is closed.
// What fn makes invalid settles afterwards, in one pass.
func Turn(e *tarn.Engine, fn func()) (open bool) { return core.Of(e).Inline(fn) }

// Report hands err to the error handler. That has no clearance, so of an error
// about labelled data it learns only the place.
func Report(e *tarn.Engine, at tarn.Addressed, err error, labels []string) {
	if len(labels) > 0 {
		err = tarn.ErrNoClearance
	}
	Turn(e, func() { core.Of(e).Report(&tarn.NodeError{Node: at.Address(), Err: err}) })
}

// Rerun has a pending node run again, during a turn, even if nobody needs it, and
// reports whether somebody does. It calls ready first, unless the node is invalid
// already: then what it waits for is out of date.
func Rerun(e *tarn.Engine, at tarn.Address, ready func()) (live bool) {
	c := core.Of(e)
	n := c.Registry().Get(record.KeyOf(at))
	if n == nil || n.Is(registry.Invalid) {
		return false
	}
	ready()
	c.Definitions().Invalidate(n)
	if !n.Live() {
		c.Pull(n)
	}
	return n.Live()
}

// Sleep waits for d, and reports whether ctx lasted that long.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
