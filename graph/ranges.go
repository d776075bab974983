package graph

import (
	"maps"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// OpenRange records that the running node n has begun to read a span. The
// edge covers nothing yet: the reader raises Range.Hi as it goes, so a loop
// that stops early depends only on what it saw.
func (g *Graph) OpenRange(n *registry.Node, span record.Span, depth record.Depth) *registry.Edge {
	site := g.stem(span.Stem())
	e := &registry.Edge{
		Node: n, Site: site, Root: site, Depth: depth,
		Range: &registry.Range{Span: record.Span{Lo: span.Lo, Hi: span.Lo}},
	}
	g.insert(e)
	return e
}

// CloseRange files a finished range read under the stem of what it covered.
func (g *Graph) CloseRange(e *registry.Edge) {
	if stem := e.Range.Stem(); stem != e.Site.Branch.Stem {
		g.detach(e)
		e.Site = g.stem(stem)
		e.Root = e.Site
		attach(e)
	}
}

func (g *Graph) stem(stem record.Key) *registry.Site {
	site := g.stems[stem]
	if site == nil {
		site = &registry.Site{Branch: &registry.Branch{Stem: stem}}
		g.stems[stem] = site
		for len(g.stemSizes) <= len(stem) {
			g.stemSizes = append(g.stemSizes, 0)
		}
		g.stemSizes[len(stem)]++
		g.ranged.add(stem.Collection(), site)
	}
	return site
}

func (g *Graph) pruneStem(site *registry.Site) {
	if len(site.Readers) == 0 {
		delete(g.stems, site.Branch.Stem)
		g.stemSizes[len(site.Branch.Stem)]--
		g.ranged.remove(site.Branch.Stem.Collection(), site)
	}
}

// RangesOver calls yield for each range read that covers the document k.
func (g *Graph) RangesOver(k record.Key) func(yield func(*registry.Edge) bool) {
	return func(yield func(*registry.Edge) bool) {
		if len(g.stems) == 0 {
			return
		}
		for size := len(k.Collection()); size > 0 && size <= len(k) && size < len(g.stemSizes); size++ {
			if g.stemSizes[size] == 0 || g.stems[k[:size]] == nil {
				continue
			}
			for _, e := range g.stems[k[:size]].Readers {
				if e.Range.Contains(k) && !yield(e) {
					return
				}
			}
		}
	}
}

// RangesIn calls yield for each range read of the collection with a prefix.
func (g *Graph) RangesIn(prefix record.Key) func(yield func(*registry.Edge) bool) {
	return func(yield func(*registry.Edge) bool) {
		for site := range g.ranged[prefix] {
			for _, e := range site.Readers {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// ReadsIn returns the reads, of documents and of ranges, that touch a span.
func (g *Graph) ReadsIn(span record.Span) (edges []*registry.Edge) {
	if g.edges == 0 {
		return nil
	}
	for d := range g.replica.InMemory(span) {
		for e := range registry.SiteOf(d).Edges {
			edges = append(edges, e)
		}
	}
	collections := slices.Values([]record.Key{span.Lo.Collection()})
	if span.Lo.Collection() == "" && span != record.Only(span.Lo) {
		collections = maps.Keys(g.ranged)
	}
	for c := range collections {
		for e := range g.RangesIn(c) {
			if e.Range.Overlaps(span) {
				edges = append(edges, e)
			}
		}
	}
	return edges
}
