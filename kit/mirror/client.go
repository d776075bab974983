package mirror

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/internal/engine/core"
)

// The wait between attempts to connect doubles from one to the other.
const (
	minRedial = 50 * time.Millisecond
	maxRedial = 5 * time.Second
)

// A Client keeps a copy of what a server lets it read, in cells of its own engine.
// Each delta is one Update, so local computations see only states that the source
// has had. While the server is out of reach the cells keep their last values.
//
// A Client is safe for concurrent use, and ends with its engine.
type Client struct {
	db     *tarn.Engine
	hello  hello
	config config
	dialer Dialer

	cells       tarn.Collection[tarn.Value]
	unavailable tarn.Computed[tarn.Value] // what a cell without a value links to
	connected   tarn.Computed[bool]

	ctx  context.Context
	stop context.CancelCauseFunc
	done chan struct{}

	mu      sync.Mutex
	current *follower     // nil until a connection has had its snapshot
	changed chan struct{} // closed when current changes
	err     error
}

// Connect returns at once a client that connects, and reconnects whenever it has
// to. Its cells are the collection of o that has the session's name. Two open
// clients of one session under one owner panic.
func Connect(o tarn.Owner, session string, dialer Dialer, opts ...Option) *Client {
	if dialer.dial == nil {
		panic("mirror: the Dialer is zero")
	}
	c := &Client{
		db: o.Engine(), config: configure(opts), dialer: dialer, cells: tarn.NewCollection[tarn.Value](o, session),
		done: make(chan struct{}), changed: make(chan struct{}),
	}
	c.hello = c.config.hello(session)
	c.unavailable = tarn.Compute(o, session+".unavailable", func(*tarn.Tx) (tarn.Value, error) {
		return tarn.Value{}, ErrUnavailable
	})
	c.connected = tarn.Compute(o, session+".connected", func(*tarn.Tx) (bool, error) {
		f, _ := c.follower()
		return f != nil, nil
	}, tarn.Fresh())
	c.ctx, c.stop = context.WithCancelCause(core.Of(c.db).Context())
	c.db.Go(func(context.Context) {
		defer close(c.done)
		c.run()
	})
	return c
}

// Follow returns the local copy of the node with the given key. It is absent while
// the server sends no such node, and gives [ErrUnavailable] while that has no value.
//
// A node without a key goes by its id in decimal, and one whose type tag is not
// "json" reads as bytes.
func Follow[T any](c *Client, key string) tarn.Ref[T] {
	return tarn.At[T](c.db, c.cells.At(key).Address()).Ref
}

// Keys returns the keys of the mirrored nodes, in order. It is a tracked read.
func (c *Client) Keys(tx *tarn.Tx) (keys []string) {
	for key := range c.cells.Keys(tx) {
		keys = append(keys, key)
	}
	return keys
}

// Connected is true while the cells follow the server.
func (c *Client) Connected() tarn.Ref[bool] { return c.connected.Ref }

// Err returns why the last connection failed, or nil if it has not.
func (c *Client) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Sync waits until the cells show all that the server had committed at the call,
// however many connections that takes.
func (c *Client) Sync(ctx context.Context) error {
	for {
		if err := c.request(ctx, nil); !errors.Is(err, ErrDisconnected) {
			return err
		}
	}
}

// Store sets a cell of the server's. It waits for a connection, and returns once
// the write is durable there and the local cells show it. It is not tried again:
// see [ErrRefused] and [ErrDisconnected].
func Store[T any](ctx context.Context, c *Client, key string, v T) error {
	return submit(ctx, c, CellSet, key, v)
}

// Send is like [Store], but sends an event to one of the server's streams. It does
// not wait for the handler.
func Send[E any](ctx context.Context, c *Client, key string, event E) error {
	return submit(ctx, c, QueuePush, key, event)
}

func submit[T any](ctx context.Context, c *Client, kind OpKind, key string, v T) error {
	value, err := codec.Encode(v)
	if err == nil {
		err = c.request(ctx, []Op{{Kind: kind, Node: Node{ID: NodeID(key), Payload: payloadOf(value)}}})
	}
	return within(key, err)
}

func (c *Client) request(ctx context.Context, ops []Op) error {
	// The answer comes by way of an Update, which a run of this engine would block.
	if err := c.db.View(ctx, func(*tarn.Tx) error { return nil }); err != nil {
		return err
	}
	for {
		f, changed := c.follower()
		if f != nil && f.link.ctx.Err() == nil {
			return f.request(ctx, ops)
		}
		select {
		case <-changed:
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		case <-ctx.Done():
			return errors.Join(ctx.Err(), c.Err())
		}
	}
}

// Close disconnects. The cells stay as they are, except that an unavailable one
// reads as absent, and Connected gives tarn.ErrRemoved. Close must not be called
// from one of the engine's functions.
func (c *Client) Close() {
	c.stop(fmt.Errorf("mirror: client: %w", tarn.ErrClosed))
	select {
	case <-c.done:
	case <-core.Of(c.db).Context().Done(): // whose Close waits instead
	}
	c.unavailable.Remove()
	c.connected.Remove()
}

func (c *Client) follower() (_ *follower, changed <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current, c.changed
}

func (c *Client) setFollower(f *follower, err error) {
	core.Of(c.db).Inline(func() {
		c.mu.Lock()
		flipped := c.current != f
		c.current, c.err = f, err
		close(c.changed)
		c.changed = make(chan struct{})
		if c.mu.Unlock(); flipped {
			c.connected.Invalidate()
		}
	})
}

func (c *Client) run() {
	for wait := minRedial; c.ctx.Err() == nil; wait = min(2*wait, maxRedial) {
		began := time.Now()
		err := c.attempt()
		if f, _ := c.follower(); f != nil && time.Since(began) > maxRedial {
			wait = minRedial
		}
		if c.setFollower(nil, err); c.ctx.Err() == nil {
			core.Of(c.db).Config().Logger.Info("mirror: not connected", "session", c.hello.Session, "err", err)
		}
		select {
		case <-time.After(wait/2 + rand.N(wait/2)):
		case <-c.ctx.Done():
		}
	}
}

func (c *Client) attempt() error {
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	w, err := c.dialer.dial(ctx)
	if cancel(); err != nil {
		return err
	}
	return converse(c.ctx, w, c.hello, func(l *link) error { return newFollower(c, l).talk() })
}
