// Package graphrig wires nodes into a graph by hand, for tests that have no runner.
package graphrig

import (
	"testing"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A Rig is a graph, and what lies below it.
type Rig struct {
	T        *testing.T
	Replica  *replica.Replica
	Registry *registry.Registry
	Graph    *graph.Graph
	run      graph.RunID
}

// New returns a rig with no nodes.
func New(t *testing.T, r *replica.Replica, g *graph.Graph) *Rig {
	return &Rig{T: t, Replica: r, Registry: registry.New(), Graph: g}
}

// Site returns that of a document.
func (r *Rig) Site(name string) *registry.Site { return registry.SiteOf(r.Replica.Doc(rig.Key(name))) }

// Value returns that of a document as text, whoever writes it.
func (r *Rig) Value(name string) string {
	if v := r.Site(name).Doc.Value; v.Exists() {
		return v.String()
	}
	return "absent"
}

// Set commits a number as source data.
func (r *Rig) Set(name string, v int64, labels ...string) {
	r.Replica.Publish(r.Site(name).Doc, storage.Int(v), label.Of(labels...), nil, 0, false)
}

// Sink registers a node that has no output.
func (r *Rig) Sink(name string, options ...registry.Options) *registry.Node {
	r.T.Helper()
	n := registry.NewNode(rig.Key(name), rig.Definition(nil, options...), nil)
	rig.Must(r.T, r.Registry.Add(n))
	return n
}

// Node registers one that writes the document of its name.
func (r *Rig) Node(name string, options ...registry.Options) *registry.Node {
	r.T.Helper()
	n := r.Sink(name, options...)
	n.Out = r.Site(name)
	r.Graph.SetWriter(n.Out, n)
	return n
}

// Begin has n begin its reads anew.
func (r *Rig) Begin(n *registry.Node) graph.RunID {
	graph.Restart(n)
	r.run = r.run.Next()
	return r.run
}

// Read makes some whole documents the read set of n, and returns n.
func (r *Rig) Read(n *registry.Node, names ...string) *registry.Node {
	run := r.Begin(n)
	for _, name := range names {
		r.Graph.Track(n, run, r.Site(name), nil, record.Deep)
	}
	r.Graph.Finish(n)
	return n
}
