package mirror

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func connectTo(t *testing.T, s *Server, g Grant, opts ...Option) *Client {
	c := Connect(openMemory(t), s.session, piped(func() *Server { return s }, g), opts...)
	tarntest.Must(t, c.Sync(t.Context()))
	return c
}

// stage returns a client whose server is a puppet, and the way to its next one.
func stage(t *testing.T, features ...string) (*Client, func() *puppet) {
	conns := make(chan net.Conn)
	c := Connect(openMemory(t), "shop", Net(func(ctx context.Context) (net.Conn, error) {
		near, far := net.Pipe()
		select {
		case conns <- far:
			return near, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}))
	return c, func() *puppet {
		p, h := newPuppet(t, <-conns), configure(nil).hello("shop")
		h.Features = features
		p.greet(h)
		go p.listen()
		return p
	}
}

func holding(epoch uint64, key, payload string) *Snapshot {
	return &Snapshot{Epoch: epoch, Nodes: []Node{opOn(NodeAdd, key, payload).Node}}
}

func TestLocalComputationsFollowTheMirrorWithoutGlitches(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		c := connectTo(t, s.Server, readAll)
		price, qty, total := Follow[int](c, "price"), Follow[int](c, "qty"), Follow[int](c, "total")
		var seen tarntest.Log
		tarn.Effect(c.db, "all", func(tx *tarn.Tx) error {
			seen.Add(price.Get(tx), qty.Get(tx), total.Get(tx))
			return nil
		})
		tarn.Effect(c.db, "keys", func(tx *tarn.Tx) error {
			seen.Add(c.Keys(tx))
			return nil
		})
		tarntest.Set(t, s.price, 6)
		tarntest.Set(t, s.qty, 3)
		tarntest.Must(t, c.Sync(t.Context()))
		seen.Expect(t, "5 2 10", "[price qty total]", "6 2 12", "6 3 18")
	})
}

func TestAFailureAtTheSourceIsNeverReadAsTheOldValue(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		c := connectTo(t, s.Server, Grant{Read: Keys{"*"}, Write: Keys{"qty"}})
		total := Follow[int](c, "total")
		tarntest.Must(t, Store(t.Context(), c, "qty", -1))
		tarntest.ExpectFailure(t, total, ErrUnavailable)
		tarntest.Must(t, Store(t.Context(), c, "qty", 4))
		tarntest.Expect(t, total, 20)
	})
}

func TestStoreAndSendReportWhatBecameOfThem(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s, ctx := openShop(t, db), t.Context()
		restock(s)
		c := connectTo(t, s.Server, Grant{Read: Keys{"qty"}, Write: Keys{"qty"}, Send: Keys{"restock"}}, WithMaxFrame(1000))
		tarntest.ExpectError(t, Store(ctx, c, "price", 1), ErrRefused)
		tarntest.ExpectError(t, Store(ctx, c, "qty", "many"), ErrRefused)
		tarntest.ExpectError(t, Store(ctx, c, "qty", strings.Repeat("x", 1000)), tarn.ErrTooLarge)
		tarntest.ExpectError(t, Store(ctx, c, "qty", make(chan int)), tarn.ErrType)
		tarntest.ExpectError(t, c.db.View(ctx, func(*tarn.Tx) error { return Store(ctx, c, "qty", 1) }), tarn.ErrReentrant)
		tarntest.Must(t, Send(ctx, c, "restock", 5))
		synctest.Wait()
		tarntest.Expect(t, Follow[int](c, "qty"), 7)
		tarntest.Must(t, c.Err())
		c.Close()
		tarntest.ExpectError(t, Store(ctx, c, "qty", 1), tarn.ErrClosed)
		tarntest.Expect(t, Follow[int](c, "qty"), 7)
	})
}

func TestAClientOutlivesItsServerAndDropsWhatIsGone(t *testing.T) {
	tarntest.On(t, func(t *testing.T, store *tarntest.Store) {
		var server atomic.Pointer[Server]
		server.Store(openShop(t, store.Open()).Server)
		c := Connect(openMemory(t), "shop", piped(server.Load, readAll))
		var seen tarntest.Log
		tarntest.Must(t, c.Sync(t.Context()))
		tarn.Effect(c.db, "status", func(tx *tarn.Tx) error {
			seen.Add(c.Connected().Get(tx), c.Keys(tx), Follow[int](c, "total").Get(tx))
			return nil
		})
		store.Close()
		time.Sleep(time.Minute)
		seen.Expect(t, "true [price qty total] 10", "false [price qty total] 10")
		if c.Err() == nil {
			t.Error("Err is nil without a server")
		}

		s := defineShop(store.Open())
		s.Unshare("price")
		tarntest.Set(t, s.qty, 3)
		server.Store(s.Server)
		tarntest.Must(t, c.Sync(t.Context()))
		seen.Expect(t, "false [qty total] 15", "true [qty total] 15")
		tarntest.Must(t, c.Err())
	}, tarntest.Fake)
}

func TestAGapIsAnsweredByOneRequestForASnapshot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, accept := stage(t)
		p, n := accept(), Follow[int](c, "n")
		p.send(holding(10, "n", "1"))
		p.send(step(12, opOn(CellSet, "n", "3")))
		p.send(step(13, opOn(CellSet, "n", "4")))
		p.expect("resync 10")
		tarntest.Expect(t, n, 1)

		p.send(holding(13, "n", "4"))
		p.send(holding(10, "n", "1"))
		p.send(&Delta{BaseEpoch: 13, Epoch: 16, Ops: []Op{opOn(CellSet, "n", "7")}})
		p.send(step(17, opOn(CellSet, "n", "8"), opOn(CellSet, "unknown", "1")))
		p.expect("resync 16")
		tarntest.Expect(t, n, 7)
		tarntest.ExpectError(t, c.Sync(t.Context()), errors.ErrUnsupported)
	})
}

func TestForeignNodesAreMirroredButNeverAsLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, accept := stage(t)
		tarntest.Set(t, tarn.NewCell[string](c.db, "private"), "mine")
		s := holding(0, "link", `{"$link":"private"}`)
		s.Nodes = append(s.Nodes, Node{ID: 7, TypeTag: "i32", Payload: Payload{Bytes: []byte{1, 0, 0, 0}}})
		p := accept()
		p.send(s)
		p.expect()
		tarntest.Expect(t, Follow[[]byte](c, "7"), []byte{1, 0, 0, 0})
		tarntest.ExpectFailure(t, Follow[string](c, "link"), ErrUnavailable)
	})
}

func TestHeartbeatsFindALostLastDeltaAndASilentServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, accept := stage(t, featureReplies)
		p := accept()
		p.send(holding(1, "n", "1"))
		time.Sleep(heartbeat)
		p.expect("0>1")
		p.send(&Reply{Request: 1, Epoch: 2})

		p = accept()
		p.send(holding(2, "n", "2"))
		p.expect()
		tarntest.Expect(t, Follow[int](c, "n"), 2)
		err := Store(t.Context(), c, "n", 3)
		tarntest.ExpectError(t, err, ErrDisconnected)
		tarntest.ExpectError(t, err, os.ErrDeadlineExceeded)
	})
}

func TestAClientOfAnotherSessionSaysWhyItWaits(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		c := Connect(openMemory(t), "bank", piped(func() *Server { return s.Server }, readAll))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		tarntest.ExpectError(t, c.Sync(ctx), ErrIncompatible)
		tarntest.Expect(t, c.Connected(), false)
	})
}
