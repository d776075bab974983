package crdt

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/kit/mirror"
	"github.com/tarn-go/tarn/storage"
)

// A kind is how one type of cell merges, shows and travels.
type kind struct {
	name  string
	merge func(a, b state) state
	// show returns the value that readers get.
	show func(state) tarn.Value
	// check refuses the value of a write that does not fit the cell.
	check func(tarn.Value) error
	// bare says that an op is just the last write: its stamp, and its value.
	bare bool
	// raw says that this value is bytes, which travel as they are.
	raw bool
}

// A cell is one document, with the state beside the value that it shows. So a
// label covers both, and readers of the value do not run for a new stamp.
type cell struct {
	kind
	key   string
	clock *clock
	state tarn.Cell[state]
	value tarn.Cell[tarn.Value]
}

func fits[T any](v tarn.Value) error {
	_, err := codec.Decode[T](v, nil)
	return err
}

// set makes a local write, which replaces all that the cell has seen.
func set[T any](tx *tarn.Tx, c *cell, v T) {
	// The engine encodes v, and ends the transaction if it cannot.
	tarn.Field[T](c.value).Set(tx, v)
	value := c.value.Get(tx)
	switch {
	case value.HasLinks() || !value.Exists():
		panic(fmt.Errorf("crdt: %q cannot hold %v: %w", c.key, value, tarn.ErrType))
	case c.raw && value.Kind() == storage.KindNull:
		value = storage.Bytes(nil) // as which it arrives
	}
	before := c.state.Get(tx)
	w := write{c.clock.tick(before.latest()), value}
	c.store(tx, c.merge(before, state{[]write{w}, frontier(before.Seen, []stamp{w.Stamp})}))
}

func (c *cell) store(tx *tarn.Tx, s state) {
	c.state.Set(tx, s)
	c.value.Set(tx, c.show(s))
}

// op returns a state, which is not empty, as it travels.
func (c *cell) op(s state) (op mirror.CrdtOp, err error) {
	op = mirror.CrdtOp{Node: mirror.NodeID(c.key), Key: c.key, Stamp: s.latest()}
	v := c.show(s)
	if c.raw {
		op.State.Bytes, _ = v.AsBytes()
		return op, nil
	}
	if !c.bare {
		if v, err = codec.Encode(s); err != nil {
			return op, err
		}
	}
	op.State.Bytes, err = v.MarshalJSON()
	return op, err
}

// parse returns the state that an op carries, if it is one that the cell could have.
func (c *cell) parse(op mirror.CrdtOp) (s state, err error) {
	var v tarn.Value
	switch {
	case op.State.Blob != nil || op.State.Opaque:
		err = errors.New("its state is not inline")
	case c.raw:
		v = storage.Bytes(op.State.Bytes)
	default:
		err = v.UnmarshalJSON(op.State.Bytes)
	}
	switch {
	case err != nil:
	case v.HasLinks():
		err = errors.New("it holds a link")
	case c.bare:
		s = state{[]write{{op.Stamp, v}}, []stamp{op.Stamp}}
	default:
		s, err = codec.Decode[state](v, nil)
		s = union(s, state{})
	}
	if err != nil {
		return s, err
	}
	if len(s.Writes) == 0 || s.latest() != op.Stamp || slices.ContainsFunc(s.Writes, func(w write) bool {
		return !w.Value.Exists() || !s.covers(w.Stamp)
	}) {
		return s, fmt.Errorf("it is not the state of a %s", c.name)
	}
	for _, w := range s.Writes {
		if err := c.check(w.Value); err != nil {
			return s, err
		}
	}
	return s, nil
}
