package runner

import (
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
)

// Prepare makes a document ready to be read: loaded, and with all that may
// write it brought up to date. Its error is that of a piece that could not be
// built, or of the node that maintains the document.
func (f *Frame) Prepare(site *registry.Site) error {
	r := f.runner
	if w := site.Writer; site.Plain == r.registry.Generation &&
		(w == nil || !w.Is(registry.Failed|registry.Busy) && r.agenda.Current(w)) {
		return nil
	}
	site.Doc.Pin()
	defer site.Doc.Unpin()
	// A pull may remove the writer, or rebuild its piece.
	for pulled := (*registry.Node)(nil); ; {
		if err := f.resolve(site); err != nil {
			return err
		}
		if site.Writer == nil || site.Writer == pulled {
			return nil
		}
		pulled = site.Writer
		if err := f.pull(pulled); site.Writer == pulled {
			return err
		}
	}
}

// resolve loads a document and finds its writer, without pulling that.
func (f *Frame) resolve(site *registry.Site) error {
	r, d := f.runner, site.Doc
	if site.Plain == r.registry.Generation {
		return nil
	}
	r.replica.Fill(d)
	plain, err := f.Await(d.Key)
	if err != nil {
		return err
	}
	for _, m := range r.graph.Materializers(d.Key) {
		if plain, err = false, f.follow(m); err != nil {
			return err
		}
	}
	writer := d.Writer
	if site.Writer != nil {
		writer = &site.Writer.Key
	} else if family := r.registry.Family(d.Key); family != nil {
		r.lifecycle.AddMember(family, site)
		writer = nil
	}
	if writer != nil && *writer != d.Key {
		once, err := f.Await(*writer)
		if plain = plain && once; err != nil {
			return err
		}
	}
	if plain && !d.Damaged && !site.Missed && (site.Writer != nil || d.Writer == nil) {
		site.Plain = r.registry.Generation
	}
	return nil
}

// Await makes sure that whatever defines the key k has done so: its piece, and
// the run of its parent. It reports whether a later read could skip this.
func (f *Frame) Await(k record.Key) (once bool, err error) {
	r := f.runner
	if scope := k.Piece(); scope != "" {
		if _, err := r.lifecycle.Piece(scope); err != nil {
			f.unprove()
			f.Track(registry.SiteOf(r.replica.Stub(record.PieceKey(scope))), nil, record.Deep)
			return false, err
		}
	}
	key, ok := k.Parent()
	if !ok {
		return true, nil
	}
	return false, f.AwaitRun(key)
}

// AwaitRun has the frame come after the run of a parent, unless it is part of that.
func (f *Frame) AwaitRun(key record.Key) error {
	parent := f.runner.registry.Get(key)
	if parent != nil && (parent.Out == nil || f.node != nil && f.node.Within(parent)) {
		return nil
	}
	site := registry.SiteOf(f.runner.replica.Stub(key))
	err := f.Prepare(site)
	f.Track(site, nil, record.Order)
	return err
}

// follow pulls a materializer that writes what the frame is about to read.
func (f *Frame) follow(m *registry.Node) (err error) {
	if _, err := f.Await(m.Key); err != nil {
		return err
	}
	if !m.Is(registry.Removed) {
		err = f.pull(m)
	}
	switch {
	case m == f.node || m.Is(registry.Removed):
	case !graph.Maintains(m):
		f.Track(m.Out, nil, record.Order)
	default:
		if f.Track(m.Out, nil, record.Exists); m.Is(registry.Failed) {
			_, err = f.open(m.Out)
		}
	}
	return err
}

// pull brings n up to date. A run makes do with the last value of a gated node,
// but the world outside is not shown a step of a cycle.
func (f *Frame) pull(n *registry.Node) error {
	r := f.runner
	switch {
	case n == f.node && n.Options.Rounds == 0:
	case f.node == nil:
		retry := f.access.Retry && n.Is(registry.Failed)
		f.access.Retry = f.access.Retry && !retry
		f.Must(r.puller.Demand(n, retry))
	default:
		if current, err := r.puller.PullFor(f.node, n); !current {
			f.Check()
			f.lagging, f.unusual = true, true
			return err
		}
	}
	return nil
}

// FailureOf reads the failure of n, and waits if it is pending.
func (f *Frame) FailureOf(n *registry.Node) (err error) {
	switch {
	case !n.Is(registry.Failed):
	case n.Out == nil:
		err = n.Failure().Err
	default:
		_, err = f.visit(n.Out, nil, record.Exists)
	}
	return err
}
