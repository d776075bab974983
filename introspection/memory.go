package introspection

// All of this file runs in a turn of the engine, and only reads.

import (
	"cmp"
	"slices"
	"time"

	"github.com/tarn-go/tarn/gates"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A resident is what only the engine knows of a node.
type resident struct {
	fingerprint registry.Fingerprint
	// loaded is unset for a member that its family has yet to bring into memory.
	loaded bool
	// warm says that its reads are in memory, and so have no digests.
	warm bool
	// unborn says that it is neither warm nor stored.
	unborn bool

	kind    record.Kind
	status  registry.Status
	live    bool
	current bool
	pending bool
	gate    Gate
	// due and last are the causes of the next run, and of the last.
	due, last []storage.Address
}

func (l *look) noteDoubts() {
	c := l.core
	l.unsettled = c.Config().Shared || c.Stats().Backlog > 0 || !c.Agenda().AllCurrent()
	l.unindexed = c.Config().Shared
}

// merge adds to a page of stored entries those that are only in memory.
func (l *look) merge(page []*entry, span record.Span, limit int) ([]*entry, record.Span) {
	var keys []record.Key
	for d := range l.core.Replica().InMemory(span) {
		if len(keys) == limit {
			span.Hi = d.Key
			break
		}
		keys = append(keys, d.Key)
	}
	effects := l.listEffects(span)
	if len(effects) > limit {
		span.Hi = effects[limit]
		effects = effects[:limit]
	}
	for _, k := range slices.Concat(keys, effects) {
		page = append(page, &entry{key: k})
	}
	page = slices.DeleteFunc(page, func(e *entry) bool { return e.key >= span.Hi })
	slices.SortStableFunc(page, func(a, b *entry) int { return cmp.Compare(a.key, b.key) })
	page = slices.CompactFunc(page, func(a, b *entry) bool { return a.key == b.key })
	for _, e := range page {
		l.overlay(e)
	}
	return page, span
}

// listEffects returns the effects of a span, which no document leads to.
func (l *look) listEffects(span record.Span) []record.Key {
	if span.Lo.System() && span.Hi.System() {
		return nil
	}
	if !l.effectsListed {
		for n := range l.core.Registry().All() {
			if n.Out == nil && !n.Options.Anonymous {
				l.effects = append(l.effects, n.Key)
			}
		}
		slices.Sort(l.effects)
		l.effectsListed = true
	}
	lo, _ := slices.BinarySearch(l.effects, span.Lo)
	hi, _ := slices.BinarySearch(l.effects, span.Hi)
	return l.effects[lo:hi]
}

// overlay replaces what is stored of e by what is newer in memory.
func (l *look) overlay(e *entry) {
	c := l.core
	if d := c.Replica().Resident(e.key); d != nil && !d.Stub {
		e.doc, e.damaged, e.rawDoc = d.Document, d.Damaged, nil
	}
	n := c.Registry().Get(e.key)
	switch family := c.Registry().Family(e.key); {
	case n != nil:
		e.mem = l.capture(n)
	case family != nil:
		e.mem = &resident{fingerprint: family.Fingerprint}
	}
	if e.warm() {
		e.obs, e.rawObs, e.marked = observe(n), nil, false
		return
	}
	if !c.Replica().Durable() {
		return
	}
	for _, key := range c.Replica().StagedKeys(record.Only(e.key).OwnBounds()) {
		value, found := c.Replica().Record(key)
		if !found {
			value = nil
		}
		e.take(record.Parse(key).Type, value)
	}
}

func (l *look) capture(n *registry.Node) *resident {
	m := &resident{
		fingerprint: n.Fingerprint, loaded: true, warm: !n.Is(registry.Cold | registry.Unloaded),
		kind: n.Kind(), status: n.Status(), live: n.Live(), current: l.core.Agenda().Current(n),
		pending: n.Pending(), gate: gateOf(n),
		due: invalidation.Causes(n, n.Runs+1),
	}
	if n.Runs > 0 {
		m.last = invalidation.Causes(n, n.Runs)
	}
	return m
}

func gateOf(n *registry.Node) Gate {
	if n.Gate == nil {
		return Gate{}
	}
	g := Gate{Debounce: gates.Debounce(n), Throttle: gates.Throttle(n), Paused: n.Gate.Set.Paused}
	if gates.Closed(n) && !g.Paused {
		g.EligibleAt = gates.EligibleAt(n).Round(0)
	}
	switch {
	case !n.Gate.Backoff.After(time.Now()):
	case n.Gate.Unsettled != nil:
		g.Backoff = "it is on a cycle that does not settle"
	case n.Gate.Failures > 0:
		g.Backoff = "its error is transient"
	default:
		g.Backoff = "its commit was rejected"
	}
	return g
}

// observe is the keeper's Observe without digests, which would load documents.
func observe(n *registry.Node) *record.Observation {
	o := &record.Observation{Kind: n.Kind(), Fingerprint: n.Fingerprint.String(), Runs: n.Runs, Labels: labelsOf(n).Names()}
	if f := n.Failure(); f != nil && !f.Pending {
		o.Status, o.Error = record.Failed, persistence.ErrorText(f.Err)
	}
	if n.Children != nil {
		o.Children = n.Children.Closures()
	}
	for site := range n.Outputs() {
		o.Outputs = append(o.Outputs, record.Output{Key: site.Doc.Key})
	}
	o.Reads = make([]record.Read, len(n.Reads))
	for i, e := range n.Reads {
		o.Reads[i] = e.Read()
	}
	return o
}

// labelsOf returns the labels of all that n may have seen.
func labelsOf(n *registry.Node) *label.Set {
	labels := n.Taint
	if n.Out == nil {
		labels = labels.Union(n.Options.Clearance)
	} else {
		labels = labels.Union(n.Out.Doc.Labels)
	}
	if n.Failure() != nil {
		labels = labels.Union(n.Failure().Labels)
	}
	if n.Owner != nil {
		labels = labels.Union(n.Owner.Labels)
	}
	return labels
}

// warmReaders returns at most limit nodes in memory that read k, and how many
// watchers do.
func (l *look) warmReaders(k record.Key, limit int) (readers []record.Key, watchers int) {
	add := func(e *registry.Edge) bool {
		if n := e.Node; !n.Options.Anonymous {
			readers = append(readers, n.Key)
		} else if l.clearance.Covers(labelsOf(n)) {
			watchers++
		}
		return len(readers) < limit
	}
	if d := l.core.Replica().Resident(k); d != nil {
		if site, ok := d.Index.(*registry.Site); ok {
			site.Edges(add)
		}
	}
	for e := range l.core.Graph().RangesOver(k) {
		if !add(e) {
			break
		}
	}
	return readers, watchers
}
