package introspection

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tarn-go/tarn/internal/data/record"
)

// An expanded group has this many of its first members drawn, and as many more
// that need attention.
const expanded = 8

// byUrgency orders the statuses that a group may take from its members.
var byUrgency = []Status{
	StatusDamaged, StatusFailed, StatusGated, StatusStale, StatusSuspect, StatusPending,
	StatusRunning, StatusClean, StatusUnchecked, StatusNew, StatusUnproven,
}

// groupOf returns the key that k shares with those like it: the members of its
// collection, its twins in the other pieces of its pattern, and ids that differ
// from it by a number at the end.
func groupOf(k record.Key) record.Key {
	a := k.Address()
	owners := strings.Split(a.Scope, "~")
	for i, owner := range owners {
		if i > 0 {
			owners[i] = generalize(owner, "%2F")
		} else if strings.Contains(owner, "/") {
			owners[i] = generalize(owner, "/")
		}
	}
	return record.NewKey(a.Space, strings.Join(owners, "~"), generalize(a.ID, "/"))
}

func generalize(name, slash string) string {
	if collection, _, ok := strings.Cut(name, slash); ok {
		return collection + slash + "*"
	}
	if stem := strings.TrimRight(name, "0123456789"); stem != name {
		return stem + "*"
	}
	return name
}

type group struct {
	Vertex
	first  record.Key
	alone  Vertex // the first member
	opened int    // how many members are drawn by themselves
}

// An overview is a graph of groups in the making. Its flows join groups or, in
// an expanded group, members.
type overview struct {
	*look
	query   GraphQuery
	groups  map[record.Key]*group
	members map[record.Key]Vertex
	flows   map[[2]record.Key]bool
	partial bool
}

func (l *look) overview(q GraphQuery) Graph {
	o := &overview{
		look: l, query: q, groups: make(map[record.Key]*group),
		members: make(map[record.Key]Vertex), flows: make(map[[2]record.Key]bool),
	}
	unread := l.census()
	l.survey(surveyBudget, func(e *entry) {
		unread.pace()
		o.add(e)
	}, func(span record.Span) {
		if !span.Lo.System() || span.Hi == everything.Hi {
			unread.add(span)
		}
	})
	for _, t := range unread.wait() {
		o.addUnread(t)
	}
	g := o.draw().graph()
	g.Overview, g.Truncated = true, o.partial
	return g
}

func (o *overview) expands(name record.Key) bool {
	return len(o.query.Expand) > 0 && slices.Contains(o.query.Expand, name.String())
}

func (o *overview) add(e *entry) {
	if !e.shown() || o.hidden(e) {
		return
	}
	name := groupOf(e.key)
	g := o.groups[name]
	if g == nil {
		if len(o.groups) >= o.query.Limit {
			o.partial = true
			return
		}
		g = &group{first: e.key, alone: o.vertex(e)}
		g.Vertex = Vertex{ID: name.String(), Kind: KindGroup, Statuses: make(map[Status]int)}
		o.groups[name] = g
	}
	to, status := name, o.status(e)
	urgent := status != "" && slices.Index(byUrgency, status) < slices.Index(byUrgency, StatusClean)
	if o.expands(name) && (g.opened < expanded || urgent && g.opened < 2*expanded) {
		o.members[e.key], to = o.vertex(e), e.key
		g.opened++
	} else if g.Members++; status != "" {
		g.Statuses[status]++
	}
	if w, ok := e.writer(); ok {
		o.flow(&record.Read{Key: w}, to)
	}
	for i := range e.reads() {
		o.flow(&e.obs.Reads[i], to)
	}
}

func (o *overview) flow(r *record.Read, to record.Key) {
	from := groupOf(r.Key)
	if r.End == "" && o.expands(from) {
		o.flows[[2]record.Key{r.Key, to}] = true
	} else if flow := [2]record.Key{from, to}; !o.flows[flow] && !o.hiddenRead(r) {
		o.flows[flow] = true
	}
}

// addUnread accounts for a span that the survey passed over. The tally of one
// collection is that of a group, whereas a pattern has many.
func (o *overview) addUnread(t *tally) {
	o.partial = true
	span, block := t.span, blockOf(t.span.Lo)
	if g := o.groups[groupOf(span.Lo)]; g != nil && span.Hi == block.Hi && block.Lo == span.Lo.Collection() {
		g.Members, g.AtLeast = g.Members+max(t.documents, t.nodes), !t.whole
		addTo(g.Statuses, StatusSuspect, t.marked)
		return
	}
	for name, g := range o.groups {
		g.AtLeast = g.AtLeast || block.Contains(g.first) || name == groupOf(span.Lo)
	}
}

func (o *overview) draw() drawing {
	d := newDrawing()
	ids := make(map[record.Key]string)
	for name, g := range o.groups {
		if i := slices.IndexFunc(byUrgency, func(s Status) bool { return g.Statuses[s] > 0 }); i >= 0 {
			g.Status = byUrgency[i]
		}
		switch {
		case g.Members == 1 && g.opened == 0 && !g.AtLeast:
			d.vertices[g.alone.ID], ids[name] = g.alone, g.alone.ID
		case g.Members > 0:
			d.vertices[g.ID], ids[name] = g.Vertex, g.ID
		}
	}
	for k, v := range o.members {
		d.vertices[v.ID], ids[k] = v, v.ID
	}
	for flow := range o.flows {
		from, to := flow[0], ids[flow[1]]
		d.edges[Edge{cmp.Or(ids[from], ids[groupOf(from)]), to}] = true
		if !o.expands(from) {
			continue
		}
		for k, v := range o.members { // all of which a range reads
			if groupOf(k) == from {
				d.edges[Edge{v.ID, to}] = true
			}
		}
	}
	return d
}
