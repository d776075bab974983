package graph

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// AddEnvelopes indexes the envelopes of a materializer.
func (g *Graph) AddEnvelopes(n *registry.Node) {
	for _, env := range n.Options.Envelopes {
		if !slices.Contains(g.envelopes[env.Key], n) {
			g.envelopes[env.Key] = append(g.envelopes[env.Key], n)
			g.enveloped.add(env.Key.Collection(), env.Key)
		}
	}
}

// RemoveEnvelopes undoes AddEnvelopes.
func (g *Graph) RemoveEnvelopes(n *registry.Node) {
	for _, env := range n.Options.Envelopes {
		rest := slices.DeleteFunc(slices.Clone(g.envelopes[env.Key]), func(m *registry.Node) bool { return m == n })
		if g.envelopes[env.Key] = rest; len(rest) == 0 {
			delete(g.envelopes, env.Key)
			g.enveloped.remove(env.Key.Collection(), env.Key)
		}
	}
}

// Materializers returns the nodes whose envelopes hold some of the document k.
func (g *Graph) Materializers(k record.Key) []*registry.Node {
	if len(g.envelopes) == 0 {
		return nil
	}
	if c := k.Collection(); c != "" {
		if whole := g.envelopes[c[:len(c)-1]]; len(whole) > 0 {
			return slices.Concat(whole, g.envelopes[k])
		}
	}
	return g.envelopes[k]
}

// MaterializersIn returns the nodes whose envelopes reach into a span of one
// collection, in the order of their registration.
func (g *Graph) MaterializersIn(span record.Span) (nodes []*registry.Node) {
	c := span.Lo.Collection()
	if len(g.envelopes) == 0 || c == "" {
		return nil
	}
	nodes = slices.Clone(g.envelopes[c[:len(c)-1]])
	for k := range g.enveloped[c] {
		if span.Contains(k) {
			nodes = append(nodes, g.envelopes[k]...)
		}
	}
	slices.SortFunc(nodes, BySeq)
	return nodes
}

// Maintains reports whether n has one of its envelopes to itself.
func Maintains(n *registry.Node) bool {
	return slices.ContainsFunc(n.Options.Envelopes, func(env registry.Envelope) bool { return env.Sole })
}

// Materializes reports whether n shares one of its envelopes.
func Materializes(n *registry.Node) bool {
	return slices.ContainsFunc(n.Options.Envelopes, func(env registry.Envelope) bool { return !env.Sole })
}

// Spans returns the documents that an envelope reaches into.
func Spans(env registry.Envelope) []record.Span {
	if len(env.Path) > 0 || env.Key.Collection() != "" {
		return []record.Span{record.Only(env.Key)}
	}
	return []record.Span{record.Only(env.Key), record.Under(env.Key + "/")}
}

// Encloses reports whether one of the envelopes of n holds a path of the
// document k.
func Encloses(n *registry.Node, k record.Key, path []string) bool {
	return slices.ContainsFunc(n.Options.Envelopes, func(env registry.Envelope) bool {
		if env.Key == k {
			return len(env.Path) <= len(path) && slices.Equal(env.Path, path[:len(env.Path)])
		}
		return len(env.Path) == 0 && env.Key+"/" == k.Collection()
	})
}
