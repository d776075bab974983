// Package settlerig builds the components up to settle.
package settlerig

import (
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/settle"
)

// A Rig is a settler, and what lies below it.
type Rig struct {
	*lifecyclerig.Rig
	Settler *settle.Settler
}

// New builds on k.
func New(k *keeperrig.Rig) *Rig {
	r := &Rig{Rig: lifecyclerig.New(k)}
	r.Settler = settle.New(k.Replica, k.Registry, k.Graph, k.Timer, k.Agenda, k.Keeper, r.Runner, r.Definitions, k.Reporter(), &k.Tap, host{})
	r.Puller, k.Path = r.Settler, r.Settler.Unfinished
	return r
}

// Pass makes a pass, and checks what has run since the last check.
func (r *Rig) Pass(want string) {
	r.T.Helper()
	r.Settler.Pass(r.T.Context())
	r.Ran.Expect(r.T, want)
}

// host has no limit on memory or on its stack.
type host struct{}

func (host) Relieve() bool   { return false }
func (host) Widen()          {}
func (host) Carry(fn func()) { fn() }
