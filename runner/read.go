package runner

import (
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A Place is a path in a document, and where that document was last found.
type Place struct {
	Key  record.Key
	Path []string
	// Node, if set, is the computation whose handle this is.
	Node *registry.Node

	site *registry.Site // only for an empty Path
}

// Quick makes a deep read of p if that is the read which the node's last run
// made next, and nothing stands in its way. Otherwise it returns nil.
func (f *Frame) Quick(p *Place) *replica.Doc {
	site, r := p.site, f.runner
	if site == nil || !f.quick || site.Plain != r.registry.Generation || site.Doc.Labels != nil {
		return nil
	}
	if w := site.Writer; w != nil && (w.Is(registry.Failed|registry.Busy) || !r.agenda.Current(w)) {
		return nil
	}
	if !graph.Repeat(f.node, f.run, site, record.Deep) {
		return nil
	}
	return site.Doc
}

func (r *Runner) locate(p *Place) (*registry.Site, error) {
	if p.site != nil && !p.site.Doc.Gone {
		return p.site, nil
	}
	site, err := SiteOf(r.replica, p.Key)
	if len(p.Path) == 0 {
		p.site = site
	}
	return site, err
}

// SiteOf returns the site of a document that the program has named.
func SiteOf(r *replica.Replica, k record.Key) (*registry.Site, error) {
	d := r.Resident(k)
	if d == nil {
		if err := k.Check(); err != nil {
			return nil, err
		}
		d = r.Stub(k)
	}
	if d.System {
		return nil, fmt.Errorf("%w: the scope of %s is the engine's own", fault.ErrNotFound, k)
	}
	return registry.SiteOf(d), nil
}

// Read returns what is at p, following the links on the way. It follows a link
// at the end too, unless keepLink is set. The error is one that the function
// may handle; on any other, Read does not return.
func (f *Frame) Read(p *Place, depth record.Depth, keepLink bool) (storage.Value, error) {
	f.Check()
	site, err := f.runner.locate(p)
	path := p.Path
	var trail trail
	for first := true; err == nil; first = false {
		if len(path) > storage.MaxDepth {
			return storage.Value{}, tooDeep(site, first)
		}
		var doc storage.Value
		if doc, err = f.visit(site, path, depth); err != nil {
			break
		}
		if first && p.Node != nil && p.Node.Is(registry.Deleted) && site.Writer == nil {
			return storage.Value{}, f.missed(site)
		}
		found, steps := doc.Walk(path)
		if found.Kind() != storage.KindLink || keepLink && steps == len(path) {
			return found, nil
		}
		site, path, err = trail.follow(f.runner, found, path[steps:])
	}
	return storage.Value{}, err
}

func tooDeep(site *registry.Site, named bool) error {
	if named {
		return fmt.Errorf("%w: a path in %s is longer than MaxDepth, which is %d", storage.ErrTooLarge, site.Doc.Key, storage.MaxDepth)
	}
	return fmt.Errorf("%w: links lead ever deeper into %s", storage.ErrLinkLoop, site.Doc.Key)
}

// A trail notices when links lead in a circle. It compares each address with
// one earlier one, which moves up after 1, 2, 4, ... hops.
type trail struct {
	hops int
	site *registry.Site
	path []string
}

func (t *trail) follow(r *Runner, link storage.Value, rest []string) (*registry.Site, []string, error) {
	to, _ := link.AsLink()
	path := append(slices.Clip(to.Path), rest...)
	site, err := SiteOf(r.replica, record.KeyOf(to))
	if err != nil {
		return nil, nil, err
	}
	if t.site != nil && site.Doc.Key == t.site.Doc.Key && slices.Equal(path, t.path) {
		return nil, nil, fmt.Errorf("%w: %v leads back to itself", storage.ErrLinkLoop, to)
	}
	if t.hops++; t.hops&(t.hops-1) == 0 {
		t.site, t.path = site, path
	}
	return site, path, nil
}

// Pending reports whether a read of p would wait for work outside the engine.
func (f *Frame) Pending(p *Place) bool {
	f.asking, f.unusual = true, true
	defer func() { f.asking = false }()
	_, err := f.Read(p, record.Exists, false)
	return err != nil && f.cause != nil && f.cause.Pending && f.cause.Err == err //nolint:errorlint // the very error
}

// Begin starts the work behind p, and reports whether it is pending. If so it
// keeps that work in demand, but its end alone does not have the node run again.
func (f *Frame) Begin(p *Place) (pending bool) {
	f.Check()
	site, err := f.runner.locate(p)
	if err != nil || f.Prepare(site) != nil {
		return false
	}
	w := site.Writer
	if w == nil || w.Guess() != nil || !w.Pending() {
		return false
	}
	if f.Track(site, nil, record.Order); f.node == nil {
		f.begun = append(f.begun, w)
	}
	return true
}

// visit makes one tracked read, and returns the whole document.
func (f *Frame) visit(site *registry.Site, path []string, depth record.Depth) (storage.Value, error) {
	err := f.Prepare(site)
	f.Track(site, path, depth)
	if err != nil {
		return storage.Value{}, err
	}
	return f.open(site)
}

// Track adds a read to those of the frame.
func (f *Frame) Track(site *registry.Site, path []string, depth record.Depth) {
	if f.node == nil {
		f.RelyOn(site.Doc.Key)
	} else if !f.shadow && !f.node.Is(registry.Removed) {
		f.runner.graph.Track(f.node, f.run, site, path, depth)
	}
}

// open returns the value of a prepared document, if the frame may have it.
func (f *Frame) open(site *registry.Site) (storage.Value, error) {
	d, w := site.Doc, site.Writer
	if w != nil && w.Guess() != nil && w.Out == site && f.node != nil && f.node.Guess() != nil {
		return f.guess(w)
	}
	v, own := f.writes.Value(d)
	if err := f.admit(f.writes.Labels(d), d.Key); err != nil {
		return storage.Value{}, err
	}
	switch {
	case own:
	case w != nil && w.Is(registry.Failed) && !f.isEcho(w):
		if err := f.admit(w.Failure().Labels, d.Key); err != nil {
			return storage.Value{}, err
		}
		return storage.Value{}, f.met(w, w.Failure())
	case w == nil && d.Writer != nil && d.Value.Exists():
		return storage.Value{}, f.missed(site)
	case d.Damaged && (w == nil || !w.Is(registry.Running)):
		return storage.Value{}, f.damaged(d)
	}
	return v, nil
}

// admit adds labels to the frame's, unless it has no clearance for them.
func (f *Frame) admit(labels *label.Set, at record.Key) error {
	if labels == nil {
		return nil
	}
	clearance, restricted := (*label.Set)(nil), false
	if n := f.node; n != nil {
		clearance, restricted = n.Options.Clearance, n.Out == nil
	} else {
		clearance, restricted = f.access.Clearance, f.access.Restricted
	}
	if restricted && !clearance.Covers(labels) {
		return fmt.Errorf("%w: %s is labelled %q", fault.ErrNoClearance, at, labels.Without(clearance).Names())
	}
	if f.labels = f.labels.Union(labels); f.node != nil && f.node.Children != nil {
		f.node.Children.Labels = f.node.Children.Labels.Union(labels) // a closure may yet capture it
	}
	return nil
}

// isEcho reports whether the failure of w is only an echo. Around a cycle,
// nodes would otherwise keep each other failed after the cause had gone.
func (f *Frame) isEcho(w *registry.Node) bool {
	n, origin := f.node, w.Failure().Origin
	return n == w || n != nil && !w.Failure().Solved && n.Cyclic && w.Cyclic &&
		(origin == n || origin.Failure() != w.Failure())
}

// met returns the failure of w, unless that is a reason to wait.
func (f *Frame) met(w *registry.Node, failure *registry.Failure) error {
	f.cause, f.unusual = failure, true
	switch {
	case !failure.Pending:
	case f.node == nil && f.asking:
		f.begun = append(f.begun, w)
	case f.asking:
	case f.node == nil:
		f.Fail(&Blocked{Node: w, Begun: f.begun})
	default:
		f.Fail(failure.Err)
	}
	return failure.Err
}

// missed returns the error for a result whose writer is gone.
func (f *Frame) missed(site *registry.Site) error {
	site.Missed, site.Plain = true, 0
	f.unprove()
	return fmt.Errorf("%w, stopped, or not defined by this program: %s", fault.ErrRemoved, site.Doc.Key)
}

func (f *Frame) damaged(d *replica.Doc) error {
	f.runner.Poll()
	f.Check()
	f.unprove()
	return d.Corrupt()
}

// unprove notes that a read gave the function something that no digest shows, such
// as the error for a result whose writer is gone. Its closures may capture that.
func (f *Frame) unprove() {
	if f.unproven, f.unusual = true, true; f.node != nil {
		f.runner.lifecycle.CheckAssumption(f.node, false)
	}
}
