package graph

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// MatchWhole is Match for a document that is only ever read whole. It reports false for any other.
func (g *Graph) MatchWhole(c *replica.Change) ([]*registry.Edge, bool) {
	site, ok := c.Doc.Index.(*registry.Site)
	if !ok || site.Branch != nil || site.Partial > 0 || len(g.stems) > 0 || c.Forced {
		return nil, false
	}
	return listeners(site), true
}

// Match returns the reads that a change invalidates. The slice is valid until
// the graph is next used.
func (g *Graph) Match(c *replica.Change) []*registry.Edge {
	site, _ := c.Doc.Index.(*registry.Site)
	clear(g.matched)
	g.matched = g.matched[:0]
	before, after := c.Before, c.Doc.Value
	switch {
	case site == nil:
	case c.Forced:
		for e := range site.Edges {
			g.matchIf(e, e.Depth != record.Order)
		}
	case c.Paths == nil:
		g.matchTree(site, reached(before), reached(after), true)
	default:
		for _, path := range c.Paths {
			g.matchPath(site, path, before, after)
		}
	}
	for e := range g.RangesOver(c.Doc.Key) {
		g.matchIf(e, c.Forced || e.Depth == record.Deep || before.Exists() != after.Exists())
	}
	return g.matched
}

func (g *Graph) matchIf(e *registry.Edge, invalid bool) {
	if invalid {
		g.matched = append(g.matched, e)
	}
}

// matchPath follows one changed path down the tree of sites. The containers on
// the way are known to differ, so none of them has to be compared.
func (g *Graph) matchPath(site *registry.Site, path []string, before, after storage.Value) {
	for _, step := range path {
		before, after = before.Child(step), after.Child(step)
		for _, e := range listeners(site) {
			g.matchIf(e, e.Depth == record.Deep || e.Depth == record.Shallow && before.Exists() != after.Exists())
		}
		if site.Branch == nil || site.Branch.Fields[step] == nil {
			return
		}
		site = site.Branch.Fields[step]
	}
	g.matchTree(site, reached(before), reached(after), true)
}

// A walk is how far a path has led into a value, and what it found.
type walk struct {
	found storage.Value
	short int // steps that it could not take
}

func reached(v storage.Value) walk { return walk{found: v} }

func (w walk) step(step string) walk {
	switch {
	case w.short == 0 && w.found.Depth() > 0:
		return reached(w.found.Child(step))
	case w.found.Kind() == storage.KindLink:
		return walk{w.found, w.short + 1}
	}
	return walk{short: w.short + 1}
}

// matchTree compares the two walks at a site and at each site under it.
func (g *Graph) matchTree(site *registry.Site, before, after walk, differ bool) {
	moved := before.short != after.short
	if !differ && !moved && before.found.Equal(after.found) {
		return
	}
	reshaped := site.Partial > 0 && (moved || !before.found.SameShape(after.found))
	for _, e := range listeners(site) {
		switch e.Depth {
		case record.Deep:
			g.matchIf(e, true)
		case record.Shallow:
			g.matchIf(e, reshaped)
		case record.Exists:
			g.matchIf(e, moved || !Presence(before.found).Equal(Presence(after.found)))
		case record.Order:
		}
	}
	if site.Branch != nil {
		for step, field := range site.Branch.Fields {
			g.matchTree(field, before.step(step), after.step(step), false)
		}
	}
}

// Presence returns what a read at depth Exists sees of v. A link is kept,
// since the answer lies at its other end.
func Presence(v storage.Value) storage.Value {
	if !v.Exists() || v.Kind() == storage.KindLink {
		return v
	}
	return storage.Null()
}
