package task

import (
	"container/list"
	"context"
	"errors"
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/data/fault"
)

// A definition is one call of Async or Map.
type definition struct {
	board *board
	queue *queue
	// nested says that a run made the call. That run is repeated when the result
	// arrives, so a job has to pass from one such definition to the next.
	nested bool
}

func define(o tarn.Owner) *definition {
	d := &definition{board: boardOf(o.Engine())}
	d.queue = d.board.queue
	if p, ok := o.(Pool); ok {
		o, d.queue = p.Owner, p.queue
	}
	_, d.nested = o.(*tarn.Tx)
	return d
}

type stage int

const (
	working   stage = iota
	ready           // the node's next run takes the result
	published       // and has done so
)

// A job is one execution of work.
type job struct {
	name   name
	input  tarn.Value
	ctx    context.Context
	cancel context.CancelFunc

	// These belong to the engine's turn.
	definition *definition
	node       *tarn.Node
	stage      stage

	// These belong to the queue, and to its worker until the job is finished.
	queue  *queue
	place  *list.Element
	work   func() error
	result any // the Out of await, which differs between the jobs of a board
	err    error
}

// await is the run of a node: it returns the result of work for in, or else
// ErrPending, having made sure that a job is under way.
func await[In, Out any](tx *tarn.Tx, d *definition, in In, work func(context.Context, In) (Out, error)) (out Out, err error) {
	input, err := codec.Encode(in)
	if err != nil {
		return out, err
	}
	b, node := d.board, tx.Node()
	at := nameOf(node.Address())
	j := b.jobs[at]
	if j != nil && (!j.serves(d) || !j.input.Equal(input)) {
		b.drop(j)
		j = nil
	}
	if j == nil {
		fresh := &job{name: at, input: input, queue: d.queue}
		fresh.work = func() (err error) {
			fresh.result, err = work(fresh.ctx, in)
			return err
		}
		j = fresh
		b.start(j)
	}
	j.definition, j.node = d, node
	b.claim(j)
	if j.stage == working || d.nested {
		tx.OnCleanup(func() { b.release(j) })
	} else {
		b.drop(j)
	}
	if j.stage == working {
		return out, tarn.ErrPending
	}
	j.stage = published
	out, ok := j.result.(Out)
	if !ok && j.result != nil {
		return out, fmt.Errorf("%w: the task was defined again with another type of result", tarn.ErrType)
	}
	return out, j.err
}

// serves reports whether a run of d, with the same input, can do with j. Under one
// definition, any run but the one for the result is a retry or an Invalidate.
func (j *job) serves(d *definition) bool {
	if j.definition == d {
		return j.stage == ready
	}
	return d.nested && j.definition.nested
}

var errGoexit = errors.New("task: the work called runtime.Goexit")

// call hands done the outcome of fn, however that ends.
func call(fn func() error, done func(error)) {
	err := errGoexit
	defer func() {
		if v := recover(); v != nil {
			err = fault.Recovered(v)
		}
		if errors.Is(err, tarn.ErrPending) { // for which readers would wait for ever
			err = errors.New("task: the work returned ErrPending, which is for computations")
		}
		done(err)
	}()
	err = fn()
}
