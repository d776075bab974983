package crdt

import (
	"errors"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage"
)

// A Counter is a cell that reads as the sum of what every store has added. It
// wraps around as an int64 does.
type Counter struct {
	tarn.Ref[int64]
	cell *cell
}

// A tally is all that one peer has added and taken away.
type tally struct {
	Up   uint64 `json:"p"`
	Down uint64 `json:"n"`
}

func tallyOf(v tarn.Value) (_ tally, ok bool) {
	up, hasUp := v.Child("p").AsUint()
	down, hasDown := v.Child("n").AsUint()
	return tally{up, down}, hasUp && hasDown
}

// NewCounter is like [NewRegister].
func NewCounter(r *Replica, key string) Counter {
	c := r.define(key, kind{name: "counter", merge: keepEachPeer, check: checkTally, show: sum})
	return Counter{tarn.Field[int64](c.value).Ref, c}
}

func checkTally(v tarn.Value) error {
	if _, ok := tallyOf(v); !ok {
		return errors.New("it is not the state of a counter")
	}
	return nil
}

func sum(s state) tarn.Value {
	var total uint64
	for _, w := range s.Writes {
		t, _ := tallyOf(w.Value)
		total += t.Up - t.Down
	}
	return storage.Int(int64(total))
}

// Add adds n, which may be negative, in an Update or a handler.
func (c Counter) Add(tx *tarn.Tx, n int64) {
	var own tally
	for _, w := range c.cell.state.Get(tx).Writes {
		if w.Stamp.Peer == c.cell.clock.peer {
			own, _ = tallyOf(w.Value)
		}
	}
	if n < 0 {
		own.Down -= uint64(n)
	} else {
		own.Up += uint64(n)
	}
	set(tx, c.cell, own)
}
