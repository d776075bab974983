package mirror

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage"
)

// heartbeat is how often a client asks the server for its epoch.
const heartbeat = 10 * time.Second

// A follower is the client's side of one connection.
type follower struct {
	client *Client
	link   *link
	calls  chan call
	gaps   chan uint64

	// These belong to the goroutine that reads.
	nodes     map[uint64]Node // without payloads; nil until the first snapshot
	epoch     uint64
	resyncing bool

	mu      sync.Mutex
	waiting map[uint64]chan<- error // by the epoch of the request
}

type call struct {
	ops     []Op
	outcome chan<- error
}

func newFollower(c *Client, l *link) *follower {
	return &follower{client: c, link: l, calls: make(chan call), gaps: make(chan uint64, 1), waiting: make(map[uint64]chan<- error)}
}

// talk reads, and never writes: the server may be waiting to write as well.
func (f *follower) talk() error {
	f.link.spawn(f.speak)
	merge := f.link.replicate(f.client.config.replica, f.client.config.grant)
	for {
		m, err := f.link.receive()
		switch m := m.(type) {
		case nil:
		case *Snapshot:
			err = f.replace(m)
		case *Delta:
			err = f.advance(m)
		case *Reply:
			err = f.answered(m)
		case *CrdtSync:
			err = merge(m)
		default:
			err = unexpected(m)
		}
		if err != nil {
			return err
		}
	}
}

func (f *follower) replace(s *Snapshot) error {
	first := f.nodes == nil
	if !first && s.Epoch < f.epoch {
		return nil
	}
	f.nodes, f.epoch, f.resyncing = make(map[uint64]Node), s.Epoch, false
	values := make(map[string]tarn.Value)
	for _, n := range s.Nodes {
		f.add(values, n)
	}
	err := f.write(values, true)
	if err == nil && first {
		f.client.setFollower(f, nil)
	}
	return err
}

func (f *follower) advance(d *Delta) error {
	if f.nodes == nil || f.resyncing || d.BaseEpoch != f.epoch {
		f.resync()
		return nil
	}
	values := make(map[string]tarn.Value)
	for _, op := range d.Ops {
		switch n, known := f.nodes[op.Node.ID]; {
		case op.Kind == EdgeAdd, op.Kind == EdgeRemove:
		case op.Kind == NodeAdd:
			f.add(values, op.Node)
		case !known:
			f.resync()
			return nil
		case op.Kind == NodeRemove:
			delete(f.nodes, n.ID)
			values[n.Key] = tarn.Value{}
		case op.Kind == CellSet, op.Kind == SlotValue:
			values[n.Key] = f.valueOf(n, op.Node.Payload)
		default:
			values[n.Key] = f.valueOf(n, Payload{Opaque: true})
		}
	}
	f.epoch = d.Epoch
	return f.write(values, false)
}

func (f *follower) resync() {
	if !f.resyncing {
		f.resyncing = true
		select {
		case f.gaps <- f.epoch:
		default:
		}
	}
}

func (f *follower) add(values map[string]tarn.Value, n Node) {
	if n.Key == "" {
		n.Key = strconv.FormatUint(n.ID, 10)
	}
	if old, known := f.nodes[n.ID]; known {
		values[old.Key] = tarn.Value{}
	}
	values[n.Key] = f.valueOf(n, n.Payload)
	f.nodes[n.ID] = Node{ID: n.ID, Key: n.Key, TypeTag: n.TypeTag}
}

func (f *follower) valueOf(n Node, p Payload) tarn.Value {
	v, err := p.value(n.TypeTag)
	if err != nil {
		return storage.Link(f.client.unavailable.Address())
	}
	return v
}

// write sets cells in one Update. If they are all that there is, it deletes the rest.
func (f *follower) write(values map[string]tarn.Value, all bool) error {
	c := f.client
	// Once a frame has come, it is applied even if the link ends.
	return c.db.Update(c.ctx, func(tx *tarn.Tx) error {
		if all {
			for _, key := range c.Keys(tx) {
				if !values[key].Exists() {
					c.cells.Delete(tx, key)
				}
			}
		}
		for key, v := range values {
			c.cells.Put(tx, key, v)
		}
		return nil
	})
}

func (f *follower) answered(r *Reply) error {
	if f.nodes == nil || r.Epoch > f.epoch {
		return fmt.Errorf("mirror: frames were lost: the server is at epoch %d, and the client at %d", r.Epoch, f.epoch)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for request, outcome := range f.waiting {
		switch {
		case request > r.Request:
			continue
		case request < r.Request:
			outcome <- ErrDisconnected
		case r.Error != "":
			outcome <- fmt.Errorf("%w: %s", ErrRefused, r.Error)
		default:
			outcome <- nil
		}
		delete(f.waiting, request)
	}
	return nil
}

func (f *follower) request(ctx context.Context, ops []Op) error {
	if !f.link.terms.has(featureReplies) {
		return fmt.Errorf("mirror: the server takes no requests: %w", errors.ErrUnsupported)
	}
	outcome := make(chan error, 1)
	for calls := f.calls; ; calls = nil {
		select {
		case calls <- call{ops, outcome}:
		case err := <-outcome:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-f.link.ctx.Done():
			return fmt.Errorf("%w: %w", ErrDisconnected, context.Cause(f.link.ctx))
		}
	}
}

// speak does all the writing. A heartbeat is an empty request, whose reply shows
// that the server is there and that no delta has gone missing.
func (f *follower) speak() (err error) {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	var requests, heard uint64
	for silence := time.Duration(0); err == nil; {
		select {
		case <-f.link.ctx.Done():
			return nil
		case epoch := <-f.gaps:
			err = f.link.send(&ResyncRequest{FromEpoch: epoch})
		case c := <-f.calls:
			requests, err = f.ask(requests, c)
		case <-ticker.C:
			if !f.link.terms.has(featureReplies) {
				continue
			}
			if silence += heartbeat; f.link.wire.received() != heard {
				silence, heard = 0, f.link.wire.received()
			}
			if silence >= patience {
				return fmt.Errorf("mirror: the server is silent: %w", os.ErrDeadlineExceeded)
			}
			requests, err = f.ask(requests, call{outcome: make(chan error, 1)})
		}
	}
	return err
}

// ask sends a request after the one with the given epoch, and returns the last.
func (f *follower) ask(last uint64, c call) (uint64, error) {
	frame, err := Encode(&Delta{BaseEpoch: last, Epoch: last + 1, Ops: c.ops})
	if err == nil {
		err = f.link.admit(frame)
	}
	if err != nil {
		c.outcome <- err
		return last, nil
	}
	f.mu.Lock()
	f.waiting[last+1] = c.outcome
	f.mu.Unlock()
	return last + 1, f.link.write(frame)
}
