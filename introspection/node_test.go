package introspection_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/introspection"
	"github.com/tarn-go/tarn/kit/outbox"
	"github.com/tarn-go/tarn/storage"
)

func TestANodeIsDescribedAlikeLiveAndStored(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open(tarn.WithVersion("1"))
		config, items, side := tarn.NewCell[map[string]int](db, "config"), tarn.NewCollection[int](db, "items"), tarn.NewCell[int](db, "side")
		tarntest.Set(t, config, map[string]int{"rate": 2})
		n := tarn.Compute(db, "n", func(tx *tarn.Tx) (int, error) {
			side.Set(tx, len(config.Keys(tx)))
			for range items.Range(tx, "a", "c") {
				t.Error("there are no items")
			}
			return tarn.Field[int](config, "rate").Get(tx), nil
		}, tarn.Writes(side))
		tarntest.Expect(t, sum(db, new(tarntest.Log), "reader", n.Ref), 2)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			d, err := in.Node(t.Context(), "n")
			tarntest.Must(t, err)
			expectJSON(t, d, `{"id":"n","kind":"computation","status":"clean","runs":1,"value":2,"fingerprint":"v:1",`+
				`"reads":[{"address":"config","depth":"shallow"},{"address":"items/*","from":"a","to":"c","depth":"deep"},`+
				`{"address":"config#rate","depth":"deep"}],"outputs":["n","side"],`+
				`"readers":[{"id":"reader","kind":"computation","status":"clean","runs":1}]}`)
			d, err = in.Node(t.Context(), "side")
			tarntest.Must(t, err)
			expectJSON(t, d, `{"id":"side","kind":"output","status":"clean","value":1,"writer":"n"}`)
		})
	})
}

// defineOrders starts n pieces, each of a cell and a node, under one total.
func defineOrders(t *testing.T, db *tarn.Engine, n int) (orders tarn.Pattern[int, tarn.Computed[int]]) {
	log, rate := new(tarntest.Log), tarn.NewCell[int](db, "rate")
	orders = tarn.Define(db, "order", func(p *tarn.Piece, _ int) tarn.Computed[int] {
		return sum(p, log, "due", rate.Ref, tarn.NewCell[int](p, "fee").Ref)
	})
	tarntest.Set(t, rate, 1)
	var dues []tarn.Ref[int]
	tarntest.Update(t, db, func(tx *tarn.Tx) {
		dues = nil
		for i := range n {
			dues = append(dues, orders.Spawn(tx, fmt.Sprint(i), i).Ref)
			tarn.At[int](db, tarn.Address{Scope: fmt.Sprint("order/", i), ID: "fee"}).Set(tx, 1)
		}
	})
	tarntest.Expect(t, sum(db, log, "total", dues...), 2*n)
	return orders
}

func TestListingsFilterAndCount(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		defineOrders(t, db, 2)
		tarntest.Set(t, tarn.At[int](db, tarn.Address{Scope: "order/1", ID: "fee"}), 5)
		tarntest.Set(t, tarn.NewCell[int](db.Space("eu"), "rate"), 7)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			expectNodes(t, in, introspection.NodeQuery{}, "total suspect", "order/0@due clean", "order/1@due stale")
			expectNodes(t, in, introspection.NodeQuery{Piece: "order"}, "order/0@due clean", "order/1@due stale")
			expectNodes(t, in, introspection.NodeQuery{Piece: "order/1", Documents: true}, "order/1@due stale", "order/1@fee")
			expectNodes(t, in, introspection.NodeQuery{Kind: introspection.KindSource, Match: "RAT"}, "rate", "eu:rate")
			expectNodes(t, in, introspection.NodeQuery{Match: "o*e", Status: introspection.StatusClean}, "order/0@due clean")
			expectLines(t, collect(t, in.Pieces(t.Context(), "order"), func(p introspection.Piece) string { return fmt.Sprint(p.ID, " ", p.Args) }),
				"order/0 0", "order/1 1")
			expectLines(t, collect(t, in.Documents(t.Context(), introspection.DocumentQuery{Prefix: "order/1@"}), func(d introspection.Document) string {
				return fmt.Sprint(d.Address, " ", d.Value)
			}), "order/1@due 2", "order/1@fee 5")
			summary, err := in.Summary(t.Context(), false)
			tarntest.Must(t, err)
			summary.Stats = nil
			expectJSON(t, summary, `{"documents":7,"nodes":3,"pieces":2,"statuses":{"clean":1,"stale":1,"suspect":1},"events":{}}`)
		})
	})
}

func TestAListingJoinsMemoryAndStoreAcrossPages(t *testing.T) {
	onStores(t, func(t *testing.T, s *tarntest.Store) {
		const members = 1500
		put := func(db *tarn.Engine, first int) {
			tarntest.Update(t, db, func(tx *tarn.Tx) {
				for i := first; i < members; i += 3 {
					tarn.NewCollection[int](db, "items").Put(tx, fmt.Sprintf("%04d", i), i)
				}
			})
		}
		put(s.Open(), 0)
		put(s.Open(), 2)
		db := s.Open(tarn.WithFlushInterval(1e12))
		put(db, 1)
		tarntest.Update(t, db, func(tx *tarn.Tx) { tarn.NewCollection[int](db, "items").Delete(tx, "0000") })

		var want []string
		for i := 1; i < members; i++ {
			want = append(want, fmt.Sprint(i))
		}
		docs := introspection.New(db).Documents(t.Context(), introspection.DocumentQuery{})
		expectLines(t, collect(t, docs, func(d introspection.Document) string { return d.Value.String() }), want...)
	})
}

func TestEventsAreListedInEveryState(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		n := tarn.NewCell[int](db, "n")
		held := sum(db, new(tarntest.Log), "held", n.Ref)
		pay := tarn.Handle(db, "pay", func(tx *tarn.Tx, amount int) (int, error) {
			if amount < 0 {
				return 0, errors.New("negative")
			}
			return amount + held.Get(tx), nil
		})
		send := func(stream tarn.Addressed, amount int64) {
			_, err := db.QueueEvent(t.Context(), stream.Address(), storage.Int(amount))
			tarntest.Must(t, err)
			synctest.Wait()
		}
		send(pay, 1)
		send(pay, -2)
		send(tarn.Address{Space: "eu", ID: "nobody"}, 3)
		held.Pause()
		tarntest.Set(t, n, 1)
		send(pay, 4)
		send(pay, 5)
		tarntest.Update(t, db, func(tx *tarn.Tx) {
			outbox.New[string, string](db, "mail").Notify(tx, "hello")
			tarn.NewCollection[int](db, "outbox.lookalike").Put(tx, "1", 1)
		})

		head := introspection.EventParked
		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			list := func(q introspection.EventQuery) []string {
				return collect(t, in.Events(t.Context(), q), func(e introspection.Event) string {
					return fmt.Sprint(e.Stream, " ", e.State, " ", e.Payload, " ", e.Result, " ", e.Error)
				})
			}
			all := list(introspection.EventQuery{})
			expectLines(t, all[:2], "pay "+string(head)+" 4 absent ", "pay queued 5 absent ")
			expectLines(t, all[4:], "eu:nobody unhandled 3 absent tarn: no handler", `outbox.mail outbox "hello" absent `)
			expectLines(t, list(introspection.EventQuery{State: introspection.EventHandled}), "pay handled absent 1 ")
			expectLines(t, list(introspection.EventQuery{State: introspection.EventFailed}), "pay failed -2 absent negative")
			expectLines(t, list(introspection.EventQuery{Stream: "outbox.mail"}), all[5])
			summary, err := in.Summary(t.Context(), false)
			tarntest.Must(t, err)
			expectJSON(t, summary.Events, `{"failed":1,"handled":1,"outbox":1,"queued":2,"unhandled":1}`)
			head = introspection.EventQueued // only an engine parks
		})
	})
}

func TestABigCollectionIsSampledAndStillCounted(t *testing.T) {
	const members = 32_000
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		tarntest.Update(t, db, func(tx *tarn.Tx) {
			for i := range members {
				tarn.NewCollection[int](db, "items").Put(tx, fmt.Sprint(i), i)
			}
		})
		tarntest.Expect(t, sum(db, new(tarntest.Log), "later"), 0)

		closed(t, s, func(in *introspection.Inspector) {
			summary, err := in.Summary(t.Context(), false)
			tarntest.Must(t, err)
			expectJSON(t, summary, `{"documents":32001,"nodes":1,"pieces":0,"statuses":{"clean":1},"events":{},"sampled":true}`)
			g, _ := graphOf(t, in, introspection.GraphQuery{})
			expectJSON(t, g.Vertices, `[{"id":"items/*","kind":"group","members":32000},{"id":"later","kind":"computation","status":"clean"}]`)
		})
	}, tarntest.Fake)
}

func TestAPieceGoesByItsPlainIDToo(t *testing.T) {
	onEngines(t, func(t *testing.T, s *tarntest.Store) {
		db := s.Open()
		due, err := defineOrders(t, db, 1).Start(t.Context(), "q/1", 0)
		tarntest.Must(t, err)
		tarntest.Expect(t, due, 1)

		liveAndClosed(t, s, db, func(in *introspection.Inspector) {
			expectLines(t, collect(t, in.Pieces(t.Context(), ""), func(p introspection.Piece) string { return p.ID + " " + p.Name }),
				"order/0 0", "order/q%252F1 q/1")
			for _, name := range []string{"order/q/1", "order/q%252F1"} {
				expectNodes(t, in, introspection.NodeQuery{Piece: name}, "order/q%252F1@due clean")
			}
		})
	})
}
