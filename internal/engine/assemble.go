package engine

import (
	"github.com/tarn-go/tarn/events"
	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/peers"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
	"github.com/tarn-go/tarn/settle"
)

// assemble makes the components, from the bottom up.
func (e *Engine) assemble() {
	up, reporter := upcalls{e}, fault.Reporter{Wrap: e.config.Wrap, Handle: e.Report}
	e.registry, e.timer = registry.New(), gates.NewTimer()
	e.agenda, e.graph = invalidation.New(e.replica, &e.tap, up)
	switch {
	case e.config.Authority == nil:
		e.keeper = persistence.None(e.replica)
	case e.config.Shared:
		e.keeper = persistence.Shared(e.replica, e.graph, e.agenda)
	default:
		e.keeper = persistence.Exclusive(e.replica, e.registry, e.graph, e.agenda, up)
	}
	e.followers = follow.New(e.replica, e.Pace)
	e.definitions = lifecycle.New(e.replica, e.registry, e.graph, e.timer, e.agenda, e.keeper, e.followers, reporter, e.Pace)
	e.runner = runner.New(e.replica, e.registry, e.graph, e.timer, e.agenda, e.keeper, e.followers, e.definitions, up, runner.Config{
		Context: e.ctx, Reporter: reporter, CheckIdempotence: e.config.CheckIdempotence,
	})
	e.settler = settle.New(e.replica, e.registry, e.graph, e.timer, e.agenda, e.keeper, e.runner, e.definitions, reporter, &e.tap, up)
	e.events = events.New(e.replica, e.registry, e.runner, e.settler, reporter, e.config.Events)
	e.peers = peers.New(e.replica, e.registry, e.agenda, e.keeper, e.definitions)
}

// upcalls are all the calls that a component makes to one above it.
type upcalls struct{ e *Engine }

func (u upcalls) Spreading(n *registry.Node)                 { u.e.keeper.Spreading(n) }
func (u upcalls) LoadPiece(scope string)                     { _, _ = u.e.definitions.Piece(scope) }
func (u upcalls) Unfinished(yield func(*registry.Node) bool) { u.e.settler.Unfinished(yield) }
func (u upcalls) Proceed() bool                              { u.e.Pace(); return u.e.runner.Poll() }
func (u upcalls) Flush() bool                                { return u.e.flushAll() == nil }
func (u upcalls) PullFor(reader, n *registry.Node) (bool, error) {
	return u.e.settler.PullFor(reader, n)
}
func (u upcalls) Demand(n *registry.Node, retry bool) error { return u.e.settler.Demand(n, retry) }
func (u upcalls) Relieve() bool                             { return u.e.relieve() }
func (u upcalls) Widen()                                    { u.e.widen() }
func (u upcalls) Carry(fn func())                           { u.e.carry(fn) }
