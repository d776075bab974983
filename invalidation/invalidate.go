package invalidation

import (
	"slices"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A range read names this many changed members as causes, and then only its
// collection, so that the causes of a dormant node stay bounded.
const maxRangeCauses = 32

// Changed invalidates the readers that a change concerns. It is the one listener
// that schedules.
func (a *Agenda) Changed(c *replica.Change) {
	edges, whole := a.graph.MatchWhole(c)
	if !whole {
		edges = a.graph.Match(c)
	}
	usual := whole && c.Doc.Labels == nil && a.tap.Observer() == nil && !a.spreading
	for _, e := range edges {
		n := e.Node
		if o := n.Options; !usual || n.Is(registry.Invalid|registry.Busy) || n.Queued || !n.Live() || n.Gate != nil || n.Seq == c.Origin ||
			len(o.Envelopes)+len(o.Group) > 0 || o.OnInvalid != nil {
			a.trigger(e, c)
			continue
		}
		// What trigger comes to for most nodes.
		e.Cause, n.Queued = n.Runs+1, true
		n.MarkInvalid()
		a.lower(n)
		a.queue.Push(n)
	}
	if c.Foreign {
		site := registry.SiteOf(c.Doc)
		if site.Plain = 0; site.Writer != nil {
			a.Invalidate(site.Writer)
		}
	}
}

func (a *Agenda) trigger(e *registry.Edge, c *replica.Change) {
	n := e.Node
	if n.Seq == c.Origin || !e.Counts() || c.Group != "" && c.Group == n.Options.Group && n.Out == nil {
		return
	}
	if n.Is(registry.Guessing) && solved(c) {
		return
	}
	if e.Range != nil {
		noteMember(e, c)
	}
	Blame(e, c.Doc.Labels)
	if o := a.tap.Observer(); o != nil {
		o.Triggered(e, c)
	}
	if a.Invalidate(n); !n.Live() && n.Gate == nil && !n.Is(registry.Running) {
		graph.Mute(e)
	}
}

// solved reports whether c is the last guess of a cycle becoming its result, which
// is no news to the rest of that cycle.
func solved(c *replica.Change) bool {
	site := registry.SiteOf(c.Doc)
	w := site.Writer
	return w != nil && w.Is(registry.Guessing) && w.Out == site
}

func noteMember(e *registry.Edge, c *replica.Change) {
	r := e.Range
	if e.Cause != e.Node.Runs+1 {
		r.Changed = nil
	}
	if len(r.Changed) <= maxRangeCauses && !slices.Contains(r.Changed, c.Doc.Key) {
		r.Changed = append(r.Changed, c.Doc.Key)
	}
}

// Invalidate says that n has to run again, when somebody needs it.
func (a *Agenda) Invalidate(n *registry.Node) {
	if n.Gate != nil {
		gates.Invalidated(n)
	}
	if n.Is(registry.Invalid) {
		return
	}
	n.MarkInvalid()
	a.Schedule(n)
	if hook := n.Options.OnInvalid; hook != nil {
		a.Later(func() { hook(n.Key) })
	}
}

// Causes returns the addresses whose changes called for the given run of n.
func Causes(n *registry.Node, run uint32) (causes []storage.Address) {
	seen := make(map[string]bool)
	add := func(a storage.Address) {
		if name := a.String(); !seen[name] {
			seen[name] = true
			causes = append(causes, a)
		}
	}
	for _, e := range n.Reads {
		switch {
		case e.Cause != run:
		case e.Range == nil:
			add(e.Root.Doc.Key.At(e.Site.Path()))
		case len(e.Range.Changed) == 0 || len(e.Range.Changed) > maxRangeCauses:
			c := e.Range.Lo.Collection()
			add(c[:len(c)-1].Address())
		default:
			for _, k := range e.Range.Changed {
				add(k.Address())
			}
		}
	}
	return causes
}
