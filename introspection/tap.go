package introspection

import (
	"context"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// A tap is one trace or one breakpoint.
type tap struct {
	clearance *label.Set
	trace     *ring
	at        record.Key
	stop      func(Activity)
}

// The observer of an engine serves all its taps. An engine with none has no
// observer, and pays nothing. It belongs to whoever holds the turn.
type observer struct {
	core   *engine.Engine
	taps   []*tap
	paused time.Duration

	// Runs nest. These are of the innermost.
	labels context.Context
	nested time.Duration
	depth  int
	// held are the triggers of a run's commit, which are to follow its entry.
	held []trigger
}

type trigger struct {
	Activity
	labels *label.Set
}

// maxHeld bounds the triggers that wait for their run.
const maxHeld = 1024

func attach(c *engine.Engine, t *tap) (detach func()) {
	var o *observer
	c.Inline(func() {
		if o, _ = c.Tap().Observer().(*observer); o == nil {
			o = &observer{core: c, labels: context.Background()}
			c.Tap().Attach(o)
		}
		o.taps = append(slices.Clip(o.taps), t)
	})
	return func() {
		c.Inline(func() {
			// A run in progress keeps the list that it began with.
			o.taps = slices.DeleteFunc(slices.Clone(o.taps), func(other *tap) bool { return other == t })
			if len(o.taps) == 0 && c.Tap().Observer() == o {
				c.Tap().Attach(nil)
			}
		})
	}
}

// Break has fn called before each run of the node with the given id, until
// remove is called. The node need not exist yet.
//
// The whole engine waits while fn runs, which makes it the place for a
// debugger's breakpoint. It may query the inspector, and must not use the
// engine. Its time does not count towards auto-debounce.
func (in *Inspector) Break(id string, fn func(Activity)) (remove func(), err error) {
	a, err := parse(id)
	switch {
	case err != nil:
		return nil, err
	case in.core == nil:
		return nil, errNotLive
	}
	return attach(in.core, &tap{clearance: in.clearance, at: record.KeyOf(a), stop: fn}), nil
}

func (o *observer) Paused() time.Duration { return o.paused }

func (o *observer) Run(n *registry.Node, run func()) {
	taps, labels := o.taps, labelsOf(n)
	a := activity(ActivityRun, n)
	for _, cause := range invalidation.Causes(n, n.Runs+1) {
		a.Causes = append(a.Causes, cause.String())
	}
	for _, t := range taps {
		if t.stop != nil && t.at == n.Key && !n.Options.Anonymous && t.clearance.Covers(labels) {
			o.pause(t, a)
		}
	}
	if !slices.ContainsFunc(taps, func(t *tap) bool { return t.trace != nil }) {
		run()
		return
	}
	a.Took, a.Own = o.measure(a.Node, run)
	if f := n.Failure(); f != nil && !f.Pending {
		a.Error = persistence.ErrorText(f.Err)
	}
	publish(taps, a, labels.Union(labelsOf(n)))
	o.release()
}

func (o *observer) pause(t *tap, a Activity) {
	start := time.Now()
	if err := fault.Catch(func() { t.stop(a) }); err != nil {
		o.core.Report(err)
	}
	o.paused += time.Since(start)
}

// measure makes a run under its pprof label, and times it with and without the
// runs that it pulls.
func (o *observer) measure(id string, run func()) (took, own time.Duration) {
	outer, before := o.labels, o.nested
	start, paused := time.Now(), o.paused
	o.nested, o.depth = 0, o.depth+1
	defer func() {
		took = time.Since(start) - (o.paused - paused)
		own = took - o.nested
		o.labels, o.nested, o.depth = outer, before+took, o.depth-1
	}()
	pprof.Do(outer, pprof.Labels("tarn.node", id), func(inner context.Context) {
		o.labels = inner
		run()
	})
	return took, own
}

func (o *observer) Triggered(e *registry.Edge, c *replica.Change) {
	a, cause := activity(ActivityTrigger, e.Node), c.Doc.Key.Address()
	if e.Range == nil {
		cause.Path = e.Site.Path()
	}
	a.Causes = []string{cause.String()}
	o.held = append(o.held, trigger{a, labelsOf(e.Node).Union(c.Doc.Labels)})
	if o.depth == 0 || len(o.held) == maxHeld {
		o.release()
	}
}

func (o *observer) release() {
	for _, t := range o.held {
		publish(o.taps, t.Activity, t.labels)
	}
	o.held = o.held[:0]
}

func activity(kind ActivityKind, n *registry.Node) Activity {
	return Activity{Kind: kind, At: time.Now().Round(0), Node: n.Key.String(), Watcher: n.Options.Anonymous}
}

func publish(taps []*tap, a Activity, labels *label.Set) {
	for _, t := range taps {
		if t.trace != nil && t.clearance.Covers(labels) {
			t.trace.add(a)
		}
	}
}
