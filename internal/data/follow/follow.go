// Package follow keeps stored data, such as an index, in step with a collection of source
// data, whoever writes to that.
//
// The store lists the followers of each collection. A writer that has a follower's code
// changes its output in the same commit, so that a row costs only the records it changes.
// Any other writer logs what the row was, and the follower catches up when it next runs.
// A follower that is new, or too far behind, is built from a scan. Its head says how far it is:
//
//	Each row before the head's cursor is in the output as the log has it, or else as it is.
//
// The output lies under a prefix that depends on the fingerprint, so two versions never fight.
package follow

import (
	"crypto/rand"
	"encoding/base64"
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/storage"
)

// A Follower is the code that derives some output from the rows of a collection.
type Follower struct {
	Input record.Key // the prefix of the collection
	// Plan returns what some changes of rows come to. It calls the program's functions,
	// and so changes nothing itself.
	Plan func([]Row) Change
	// Checks says that a commit has to pass Check, and so waits for the follower to catch up.
	Checks bool

	// These are set by [Set.Add].
	Output            record.Key // the prefix of all that it stores
	name, fingerprint string
}

// A Row is a member of a collection that has changed. What was absent has no value.
type Row struct {
	Key           string
	Before, After record.Document
}

// A Change is what some rows do to an output.
type Change interface {
	// Size returns how many documents it writes, and the bytes of their names and values.
	Size() (documents, bytes int)
	Check(*Output) error
	Apply(*Output)
}

// A Set is the followers of one store. It belongs to whoever holds the engine's turn.
type Set struct {
	replica *replica.Replica
	pace    func()
	defined map[record.Key][]*Follower  // by input
	outputs map[record.Key]bool         // of those
	listed  map[record.Key][]record.Key // what has been read of the store's lists, by input
	stored  bool                        // some list may exist
}

// New returns the followers of the store behind r. A long job calls pace whenever the open batch may be sealed.
func New(r *replica.Replica, pace func()) *Set {
	s := &Set{
		replica: r, pace: pace, outputs: make(map[record.Key]bool),
		defined: make(map[record.Key][]*Follower), listed: make(map[record.Key][]record.Key),
	}
	r.SubscribeSystem(func(d *replica.Doc) {
		if lists.Contains(d.Key) {
			s.Resync()
		}
	})
	for range r.Scan(lists) {
		s.stored = true
		break
	}
	return s
}

// Resync forgets what it has read of the lists.
func (s *Set) Resync() {
	s.stored = true
	clear(s.listed)
}

// Add defines the follower that the given node runs. The fingerprint of a closure says
// nothing of what it has captured, so its output is built anew each time.
func (s *Set) Add(f *Follower, node record.Key, fingerprint string, closure bool) {
	a, digest := node.Address(), storage.String(fingerprint+string(f.Input)).Digest()
	f.Output = record.NewKey(a.Space, a.Scope, record.CollectionID(a.ID+base64.RawURLEncoding.EncodeToString(digest[:3]))+"/")
	if f.name, f.fingerprint = string(node), fingerprint+"<"+string(f.Input); closure {
		f.fingerprint += rand.Text()
	}
	s.defined[f.Input] = append(s.defined[f.Input], f)
	s.outputs[f.Output] = true
}

// Remove undoes Add. The output stays, and writers log for it from now on.
func (s *Set) Remove(f *Follower) {
	delete(s.outputs, f.Output)
	rest := slices.DeleteFunc(slices.Clone(s.defined[f.Input]), func(g *Follower) bool { return g == f })
	if s.defined[f.Input] = rest; len(rest) == 0 {
		delete(s.defined, f.Input)
	}
}

// Of returns the nodes that follow a collection.
func (s *Set) Of(input record.Key) iter.Seq[record.Key] {
	return func(yield func(record.Key) bool) {
		for _, f := range s.defined[input] {
			if !yield(record.Key(f.name)) {
				return
			}
		}
	}
}

// outputsOf returns the prefixes of all that follows a collection, defined or not.
func (s *Set) outputsOf(input record.Key) []record.Key {
	var outputs []record.Key
	if !s.replica.Secluded(input) {
		outputs = s.listOf(input)
	}
	for _, f := range s.defined[input] {
		if !slices.Contains(outputs, f.Output) { // it is secluded, or has yet to begin
			outputs = append(slices.Clip(outputs), f.Output)
		}
	}
	return outputs
}

func (s *Set) listOf(input record.Key) []record.Key {
	const maxListed = 4096
	if s.replica.Fed() {
		s.replica.Rely(record.Only(listKey(input)))
	}
	outputs, known := s.listed[input]
	if !known && s.stored {
		list := s.replica.Doc(listKey(input))
		if list.Damaged && s.replica.Err() == nil {
			s.replica.SetSystem(list.Key, storage.Value{}) // which has those that it listed built anew
		}
		for output := range list.Value.Fields() {
			outputs = append(outputs, record.Key(output))
		}
		if len(s.listed) == maxListed {
			clear(s.listed)
		}
		s.listed[input] = outputs
	}
	return outputs
}

// A Plan is what a commit does to followers. It is made before the commit, and applied after.
type Plan []func()

// Apply changes the outputs and the logs.
func (p Plan) Apply() {
	for _, apply := range p {
		apply()
	}
}

// Plan returns what follows from some writes, which inherit labels, or why they are refused.
func (s *Set) Plan(writes *replica.Tx, labels *label.Set) (plan Plan, err error) {
	if !s.stored && len(s.defined) == 0 && !s.replica.Fed() {
		return nil, nil
	}
	var inputs []*changes
	byInput := make(map[record.Key]*changes)
	for d, after := range writes.Outcomes(labels) {
		input := d.Key.Collection()
		if input == "" || d.System {
			continue
		}
		c := byInput[input]
		if c == nil {
			c = &changes{input: input, outputs: s.outputsOf(input)}
			byInput[input], inputs = c, append(inputs, c)
		}
		c.add(d, after)
	}
	room := maxBytes
	for _, c := range inputs {
		if paced, err := s.prepareChecks(c); err != nil {
			return nil, err
		} else if paced { // and what the plan so far relies on may have left with a batch
			return s.Plan(writes, labels)
		}
		if plan, err = s.plan(plan, c, &room); err != nil {
			return nil, err
		}
	}
	return plan, nil
}

// prepareChecks has the followers that may refuse some changes catch up, and reports whether
// any had to. Not so for a write over a damaged row, which is what lets them catch up at all.
func (s *Set) prepareChecks(c *changes) (behind bool, err error) {
	for _, f := range s.defined[c.input] {
		out := &Output{replica: s.replica, prefix: f.Output}
		for f.Checks && err == nil && !c.damaged && slices.ContainsFunc(c.rows, present) && !out.head().current(f) {
			_, err = s.CatchUp(f)
			behind = true
			s.pace()
		}
	}
	return behind, err
}

// Erase removes a document with its labels, outside any transaction.
func (s *Set) Erase(d *replica.Doc) {
	var plan Plan
	if input := d.Key.Collection(); input != "" {
		c := &changes{input: input, outputs: s.outputsOf(input)}
		c.add(d, record.Document{})
		plan, _ = s.plan(nil, c, new(maxBytes)) // a deletion breaks no rule
	}
	s.replica.Erase(d)
	plan.Apply()
}

// changes are those of one commit to one collection.
type changes struct {
	input   record.Key
	outputs []record.Key
	rows    []Row
	damaged bool // so nobody knows what some row was
}

func (c *changes) add(d *replica.Doc, after record.Document) {
	if len(c.outputs) == 0 {
		return
	}
	row := Row{c.input.MemberName(d.Key), source(d.Document), source(after)}
	if c.damaged = c.damaged || d.Damaged; !row.Before.Value.Equal(row.After.Value) || !row.Before.Labels.Equal(row.After.Labels) {
		c.rows = append(c.rows, row)
	}
}

// source returns a document as a row. The result of a node is none.
func source(d record.Document) record.Document {
	if d.Writer != nil || !d.Value.Exists() {
		return record.Document{}
	}
	return d
}

func (s *Set) plan(plan Plan, c *changes, room *int) (Plan, error) {
	for _, prefix := range c.outputs {
		out := &Output{replica: s.replica, prefix: prefix}
		h := out.head()
		if c.damaged || h.damaged {
			plan = append(plan, out.abandon)
			continue
		}
		var f *Follower
		if i := slices.IndexFunc(s.defined[c.input], func(f *Follower) bool { return f.Output == prefix }); i >= 0 {
			f = s.defined[c.input][i]
		}
		rows := c.rows
		if !h.built {
			rows = slices.DeleteFunc(slices.Clone(rows), func(r Row) bool { return r.Key >= h.cursor })
		}
		switch {
		case h.fingerprint == "" || len(rows) == 0:
		case f == nil || !h.of(f) || h.logged > 0:
			plan = append(plan, out.planLog(h, rows, room))
		default:
			change := f.Plan(rows)
			if f.Checks {
				if err := change.Check(out); err != nil {
					return nil, err
				}
			}
			if size := weigh(f, change); size > *room {
				plan = append(plan, out.planLog(h, rows, room))
			} else {
				plan, *room = append(plan, func() { out.apply(change) }), *room-size
			}
		}
	}
	return plan, nil
}

// maxBytes bounds what followers add to one batch. What is more goes by way of the log.
const maxBytes = storage.MaxBatchBytes / 8

func weigh(f *Follower, c Change) int {
	const perRecord = 16
	documents, bytes := c.Size()
	return documents*(len(f.Output)+perRecord) + bytes
}

func present(r Row) bool { return r.After.Value.Exists() }
