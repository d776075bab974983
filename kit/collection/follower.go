package collection

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/storage"
)

// The names in a follower's output begin with these.
const (
	faultNames   = "?" // for each row that its function fails for
	counterNames = "c"
	entryNames   = "e"
)

// A follower is the stored output of a function that sees only its row.
type follower struct {
	engine       *tarn.Engine
	spec         *follow.Follower
	name         tarn.Address
	node         tarn.Computed[string]
	values, list tarn.Collection[tarn.Value] // see [follow.Output]
	// room is the length of the longest name there.
	room int
}

// A tally gathers what some rows do to an output. Its sign is 1 for what a row is now, and
// -1 for what it was.
type tally[P any] interface {
	follow.Change
	add(row string, part P, labels *label.Set, sign int)
}

// newFollower defines the node that keeps the output of an operator up to date.
func newFollower[T, P any](o tarn.Owner, id, operator string, in tarn.Collection[T], checks bool,
	fn func(key string, row T) P, newTally func(f *follower, rows int) tally[P], opts []tarn.NodeOption,
) *follower {
	if !host.Followable(o, in) {
		in, checks = newCopy(o, id+".input", in, opts), false
	}
	f := &follower{engine: o.Engine(), name: tarn.NewCell[T](o, id).Address(), spec: &follow.Follower{Input: host.Prefix(in), Checks: checks}}
	f.spec.Plan = func(rows []follow.Row) follow.Change {
		c := change[P]{tally: newTally(f, len(rows))}
		for _, row := range rows {
			c.take(row.Key, row.Before, -1, func() (P, error) { return call(f.engine, fn, row.Key, row.Before.Value) })
			c.take(row.Key, row.After, 1, func() (P, error) { return call(f.engine, fn, row.Key, row.After.Value) })
		}
		return &c
	}
	opts = host.Upkeep([]tarn.NodeOption{tarn.Inherit(opts...)}, operator, host.HandleParameter(o, in))
	// In one turn, so that the node does not run before f is whole. A closed engine has no turn.
	if define := func() { f.define(o, id, opts) }; !host.Turn(f.engine, define) {
		define()
	}
	return f
}

func (f *follower) define(o tarn.Owner, id string, opts []tarn.NodeOption) {
	f.node = tarn.Compute(o, id+".", f.run, append(opts, host.Follows(f.spec))...)
	prefix := cmp.Or(f.spec.Output, host.Prefix(f.node)) // the engine may have refused the node, whose reads then fail
	list := follow.ListOf(prefix)
	f.values = collectionAt[tarn.Value](f.engine, prefix[:len(prefix)-1].Address())
	f.list = collectionAt[tarn.Value](f.engine, list[:len(list)-1].Address())
	a := list.Address()
	f.room = storage.MaxAddressBytes - len(a.Space) - len(a.Scope) - len(a.ID) - len(".blocks")
}

func collectionAt[T any](e *tarn.Engine, a tarn.Address) tarn.Collection[T] {
	c, _ := host.Decode[tarn.Collection[T]](e, storage.Link(a)) // a link is always a handle
	return c
}

func call[T, P any](e *tarn.Engine, fn func(string, T) P, key string, v tarn.Value) (part P, err error) {
	if panicked := fault.Catch(func() {
		var row T
		if row, err = host.Decode[T](e, v); err == nil {
			part = fn(key, row)
		}
	}); panicked != nil {
		err = panicked
	}
	return part, err
}

// run catches up, and fails while the function does for any row. Its result names the output.
func (f *follower) run(tx *tarn.Tx) (string, error) {
	current, err := host.CatchUp(tx, f.spec)
	if err != nil {
		return "", err
	}
	if !current {
		tx.Again()
		return string(f.spec.Output), nil
	}
	for _, v := range f.values.Range(tx, faultNames, above(faultNames)) {
		return "", faultOf(v)
	}
	return string(f.spec.Output), nil
}

// A change is a tally, and the faults that come and go with it.
type change[P any] struct {
	tally[P]
	faults []document
}

type document struct {
	name   string
	value  tarn.Value
	labels *label.Set
}

func (d document) size() int { return len(d.name) + d.value.Size() }

func (c *change[P]) take(key string, row record.Document, sign int, part func() (P, error)) {
	if !row.Value.Exists() {
		return
	}
	p, err := part()
	if err == nil {
		c.add(key, p, row.Labels, sign)
		return
	}
	d := document{name: faultNames + digest(key)}
	if sign > 0 {
		d.value, d.labels = faultValue(key, err), row.Labels
	}
	c.faults = append(c.faults, d)
}

func (c *change[P]) Check(out *follow.Output) error {
	for _, d := range c.faults {
		if d.value.Exists() {
			return faultOf(d.value)
		}
	}
	return c.tally.Check(out)
}

func (c *change[P]) Apply(out *follow.Output) {
	c.tally.Apply(out)
	for _, d := range c.faults {
		out.Set(d.name, d.value, d.labels)
	}
}

// faultKinds are the errors that a stored fault can still be matched with.
var faultKinds = []error{tarn.ErrType, tarn.ErrTooLarge}

// faultValue returns the error of a row as it is stored.
func faultValue(row string, err error) tarn.Value {
	kind := slices.IndexFunc(faultKinds, func(kind error) bool { return errors.Is(err, kind) })
	return storage.List(storage.Int(int64(kind)), storage.String(fmt.Sprintf("row %q: %.1000s", row, err)))
}

func faultOf(v tarn.Value) error {
	var e rowError
	e.text, _ = v.Child("1").AsString()
	if kind, ok := v.Child("0").AsUint(); ok && kind < uint64(len(faultKinds)) {
		e.kind = faultKinds[kind]
	}
	return e
}

type rowError struct {
	text string
	kind error
}

func (e rowError) Error() string { return e.text }
func (e rowError) Unwrap() error { return e.kind }

// A census counts some rows, and how many of them have each label. So a label goes with its last row.
type census struct {
	rows   int64
	labels map[string]int64
}

func (c *census) count(labels *label.Set, sign int64) {
	c.rows += sign
	for _, name := range labels.Names() {
		c.label(name, sign)
	}
}

func (c *census) label(name string, rows int64) {
	if c.labels == nil {
		c.labels = make(map[string]int64)
	}
	if c.labels[name] += rows; c.labels[name] == 0 {
		delete(c.labels, name)
	}
}

// merge adds the census of a document that store has written.
func (c *census) merge(v tarn.Value) {
	rows, _ := v.Child("0").AsInt()
	c.rows += rows
	for name, count := range v.Child("1").Fields() {
		rows, _ := count.AsInt()
		c.label(name, rows)
	}
}

// store writes the census and more after it, or deletes the document if there are no rows.
func (c *census) store(out *follow.Output, name string, more ...tarn.Value) {
	if c.rows <= 0 {
		out.Set(name, tarn.Value{}, nil)
		return
	}
	counts := make(map[string]tarn.Value, len(c.labels))
	for name, rows := range c.labels {
		counts[name] = storage.Int(rows)
	}
	out.Set(name, storage.List(append([]tarn.Value{storage.Int(c.rows), storage.Map(counts)}, more...)...), label.Of(slices.Collect(maps.Keys(counts))...))
}
