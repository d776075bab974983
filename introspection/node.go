package introspection

import (
	"context"
	"errors"
	"iter"
	"strings"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// maxListed bounds the reads, readers and children of a [Detail].
const maxListed = 200

// A Node is a computation or an effect or, where a query says so, a document.
type Node struct {
	ID     string `json:"id"`
	Kind   Kind   `json:"kind"`
	Status Status `json:"status,omitempty"`
	Piece  string `json:"piece,omitempty"`
	// Live says that somebody needs the node. In a closed store, nobody does.
	Live bool `json:"live,omitempty"`
	// Runs is not stored for effects.
	Runs  uint32 `json:"runs,omitempty"`
	Error string `json:"error,omitempty"`
}

// A Detail is all that is known of one node or document.
type Detail struct {
	Node
	// Value is absent while the node is failed.
	Value       storage.Value `json:"value,omitzero"`
	Labels      []string      `json:"labels,omitempty"`
	Fingerprint string        `json:"fingerprint,omitempty"`
	Gate        Gate          `json:"gate,omitzero"`
	// Writer is the node that owns an output, and Parent the one whose run
	// created a node.
	Writer string `json:"writer,omitempty"`
	Parent string `json:"parent,omitempty"`

	// Reads are in the order of reading.
	Reads    []Read   `json:"reads,omitempty"`
	Outputs  []string `json:"outputs,omitempty"`
	Children []string `json:"children,omitempty"`
	Readers  []Node   `json:"readers,omitempty"`
	Watchers int      `json:"watchers,omitempty"`
	// MoreReads counts the reads that are left out, as too many or as hidden.
	MoreReads int `json:"moreReads,omitempty"`
	// MoreChildren and MoreReaders say that those lists may be incomplete.
	MoreChildren bool `json:"moreChildren,omitempty"`
	MoreReaders  bool `json:"moreReaders,omitempty"`
}

// A Read is one entry of a read set.
type Read struct {
	// Address is as "items/*" for a range, which covers the keys in [From, To).
	Address string `json:"address"`
	From    string `json:"from,omitempty"`
	To      string `json:"to,omitempty"`
	// Depth is "deep", "shallow", "exists", or "order" if the read only has a
	// writer run first.
	Depth string `json:"depth"`
	// Status is that of the document's writer.
	Status Status `json:"status,omitempty"`
}

// A Gate is what may keep a stale node from running. Of a closed store, only
// what the program set on the running node is known.
type Gate struct {
	Debounce time.Duration `json:"debounce,omitempty"`
	Throttle time.Duration `json:"throttle,omitempty"`
	Paused   bool          `json:"paused,omitempty"`
	// Backoff says why the node is backing off, if it is.
	Backoff string `json:"backoff,omitempty"`
	// EligibleAt is when the gate opens, if time has it closed.
	EligibleAt time.Time `json:"eligibleAt,omitzero"`
}

// A NodeQuery selects nodes. A zero field selects all.
type NodeQuery struct {
	// Piece is a piece, as "order/17", or a pattern, as "order".
	Piece  string
	Kind   Kind
	Status Status
	// Match is text that the id holds, in any case. With a star, it is the whole
	// id, in which the star stands for any text.
	Match string
	// Documents adds source data and side outputs, as does asking for their Kind.
	Documents bool
}

// Nodes lists nodes in the order of their ids, in bounded memory.
func (in *Inspector) Nodes(ctx context.Context, q NodeQuery) iter.Seq2[Node, error] {
	return list(ctx, in, func(l *look, emit func(Node) bool) {
		spans, err := pieceSpans(q.Piece)
		l.fail(errors.Join(err, oneOf("status", q.Status, statuses...),
			oneOf("kind", q.Kind, KindComputation, KindEffect, KindSource, KindOutput)))
		matches := matcher(q.Match)
		wanted := func(k record.Key) bool { return !k.System() && (q.Match == "" || matches(k.String())) }
		for _, span := range spans {
			for e := range l.scanKeys(span, wanted) {
				l.renew()
				ofKind := q.Kind == e.kind() || q.Kind == "" && (e.obs != nil || q.Documents)
				if !ofKind || !e.shown() || l.hidden(e) {
					continue
				}
				if n := l.node(e); (q.Status == "" || q.Status == n.Status) && !emit(n) {
					return
				}
			}
		}
	})
}

func matcher(pattern string) func(id string) bool {
	parts := strings.Split(strings.ToLower(pattern), "*")
	if len(parts) == 1 {
		parts = []string{"", parts[0], ""}
	}
	return func(id string) bool {
		rest, ok := strings.CutPrefix(strings.ToLower(id), parts[0])
		for _, part := range parts[1 : len(parts)-1] {
			if ok {
				_, rest, ok = strings.Cut(rest, part)
			}
		}
		return ok && strings.HasSuffix(rest, parts[len(parts)-1])
	}
}

func (l *look) node(e *entry) Node {
	n := Node{ID: e.key.String(), Kind: e.kind(), Status: l.status(e), Piece: printable(e.key.Piece())}
	if n.Live = e.mem != nil && e.mem.live; e.obs != nil {
		n.Runs, n.Error = e.obs.Runs, e.obs.Error
	}
	return n
}

// printable escapes a part of an address.
func printable(part string) string { return storage.Address{ID: part}.String() }

// Node describes the node or the document with the given id.
func (in *Inspector) Node(ctx context.Context, id string) (Detail, error) {
	l := in.look(ctx)
	e, err := l.findNamed(id)
	if err != nil {
		return Detail{}, err
	}
	d := Detail{Node: l.node(e), Labels: l.labels(e).Names(), Gate: e.gate()}
	if l.errorOf(e) == "" {
		d.Value = e.doc.Value
	}
	if w, ok := e.writer(); ok {
		d.Writer = l.visibleName(w)
	}
	if parent, ok := e.key.Parent(); ok {
		d.Parent = parent.String() // which the id spells anyway
	}
	if e.obs != nil {
		l.describe(&d, e.obs)
	}
	found := l.readers(e.key, maxListed)
	for _, reader := range found.nodes {
		d.Readers = append(d.Readers, l.node(reader))
	}
	d.Watchers, d.MoreReaders = found.watchers, found.more
	return answer(l, d)
}

func (l *look) findNamed(id string) (*entry, error) {
	a, err := parse(id)
	if err != nil {
		return nil, err
	}
	return l.find(record.KeyOf(a))
}

// visibleName returns the name of k, or "" if it is hidden.
func (l *look) visibleName(k record.Key) string {
	if l.hidden(l.lookup(k)) {
		return ""
	}
	return k.String()
}

func (l *look) describe(d *Detail, o *record.Observation) {
	d.Fingerprint = o.Fingerprint
	for i := range min(len(o.Reads), maxListed) {
		if r := &o.Reads[i]; !l.hiddenRead(r) {
			d.Reads = append(d.Reads, l.read(r))
		}
	}
	d.MoreReads = len(o.Reads) - len(d.Reads)
	for _, out := range o.Outputs {
		if name := l.visibleName(out.Key); name != "" {
			d.Outputs = append(d.Outputs, name)
		}
	}
	for _, child := range o.Children[:min(len(o.Children), maxListed)] {
		if name := l.visibleName(child); name != "" {
			d.Children = append(d.Children, name)
		}
	}
	d.MoreChildren = len(d.Children) < len(o.Children)
}

var depths = map[record.Depth]string{
	record.Deep: "deep", record.Shallow: "shallow", record.Exists: "exists", record.Order: "order",
}

func (l *look) read(r *record.Read) Read {
	read := Read{Address: readName(r), Depth: depths[r.Depth]}
	if r.End == "" {
		read.Status = l.status(l.lookup(r.Key))
		return read
	}
	collection := r.Key.Collection()
	if read.From = printable(collection.MemberName(r.Key)); strings.HasPrefix(string(r.End), string(collection)) {
		read.To = printable(collection.MemberName(r.End))
	}
	return read
}

func (e *entry) gate() (g Gate) {
	if e.mem != nil {
		g = e.mem.gate
	}
	if e.obs == nil || e.warm() || g != (Gate{}) {
		return g
	}
	set := e.obs.Gate
	if g.Paused = set.Paused; set.Debounce != nil {
		g.Debounce = *set.Debounce
	}
	if set.Throttle != nil {
		g.Throttle = *set.Throttle
	}
	return g
}
