package runner

import (
	"fmt"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// Write sets p to v, or deletes it if v is absent. It follows the links on the
// way to p, and replaces one at p itself.
func (f *Frame) Write(p *Place, v storage.Value) {
	site, path := f.target(p)
	d, writer := site.Doc, f.authorize(site, path)
	f.unusual, f.quick = true, false
	if _, own := f.writes.Value(d); len(path) > 0 && !own && writer == nil {
		if d.Damaged {
			f.Fail(f.damaged(d))
		} else if d.Writer != nil { // what a node that is gone once derived is nothing to build on
			f.Must(f.writes.Write(d, nil, storage.Value{}, nil))
		}
	}
	f.Must(f.writes.Write(d, path, v, writer))
}

// target returns the document and the path that a write to p lands on.
func (f *Frame) target(p *Place) (*registry.Site, []string) {
	f.Check()
	if f.node == nil && !f.access.Writable || f.node != nil && f.node.Out == nil {
		f.Fail(fmt.Errorf("%w: a View or an effect writes %v", storage.ErrReadOnly, p.Key.At(p.Path)))
	}
	site, err := f.runner.locate(p)
	path := p.Path
	var trail trail
	for first := true; ; first = false {
		if f.Must(err); len(path) > storage.MaxDepth {
			f.Fail(tooDeep(site, first))
		}
		f.Must(f.claim(site, len(path) > 0))
		doc, _ := f.writes.Value(site.Doc)
		found, steps := doc.Walk(path)
		if steps == len(path) || found.Kind() != storage.KindLink {
			return site, path
		}
		if _, err = f.visit(site, path, record.Exists); err == nil {
			site, path, err = trail.follow(f.runner, found, path[steps:])
		}
	}
}

// claim finds out who writes a document and, if its value matters, pulls them.
func (f *Frame) claim(site *registry.Site, current bool) error {
	if site.Plain == f.runner.registry.Generation && !current {
		return nil
	}
	site.Doc.Pin()
	defer site.Doc.Unpin()
	if f.node != nil && site.Writer == nil && graph.Encloses(f.node, site.Doc.Key, nil) {
		// Materializers that share an envelope do not wait for each other.
		f.runner.replica.Fill(site.Doc)
		if family := f.runner.registry.Family(site.Doc.Key); family != nil {
			f.runner.lifecycle.AddMember(family, site)
		}
		return nil
	}
	if current {
		return f.Prepare(site)
	}
	return f.resolve(site)
}

// authorize refuses a write outside the frame's surface. It returns whose
// output the document becomes, which is nil for source data.
func (f *Frame) authorize(site *registry.Site, path []string) (writer *record.Key) {
	n, k := f.node, site.Doc.Key
	if scope := k.Piece(); scope != "" && site.Writer == nil {
		f.requirePiece(scope) // or the data would be there for the next piece of that id
	}
	for _, m := range f.runner.graph.Materializers(k) {
		if m != n && graph.Maintains(m) {
			f.Fail(fmt.Errorf("%w: %v is maintained by node %s", fault.ErrDerived, k.At(path), m.Key))
		}
	}
	switch w := site.Writer; {
	case w != nil && w != n:
		f.Fail(fmt.Errorf("%w: %v belongs to node %s", fault.ErrDerived, k.At(path), w.Key))
	case n == nil:
	case site == n.Out:
		f.Fail(fmt.Errorf("%w: %v is the node's own result, which it returns", fault.ErrUndeclaredWrite, k.At(path)))
	case w == n:
		return &n.Key
	case !graph.Encloses(n, k, path):
		f.Fail(fmt.Errorf("%w: %v is in neither Writes nor Materializes", fault.ErrUndeclaredWrite, k.At(path)))
	}
	return nil
}

// Relabel adds labels to the document of p and removes others.
func (f *Frame) Relabel(p *Place, add, remove *label.Set) {
	f.unusual = true
	if n := f.node; n != nil && n.Out != nil && p.Key == n.Key {
		f.tagged, f.untagged = f.tagged.Without(remove).Union(add), f.untagged.Without(add).Union(remove)
		return
	}
	site, _ := f.target(&Place{Key: p.Key})
	if f.authorize(site, nil); site.Doc.Damaged {
		f.Fail(f.damaged(site.Doc))
	}
	f.quick = false
	f.Must(f.writes.Relabel(site.Doc, add, remove))
}

// Inherit adds labels to the frame's, or fails it for want of clearance.
func (f *Frame) Inherit(labels *label.Set, at record.Key) { f.Must(f.admit(labels, at)) }

// planFollowers works out what the writes do to followers, which may refuse them. That
// calls functions of the program's, so it comes before anything is committed.
func (f *Frame) planFollowers() (err error) {
	if !f.writes.Empty() && f.stop == nil {
		f.plan, err = f.runner.followers.Plan(&f.writes, f.labels)
	}
	return err
}

// Writes returns what the frame has written so far, and the run that tells it from other frames.
func (f *Frame) Writes() (*replica.Tx, graph.RunID) { return &f.writes, f.run }
