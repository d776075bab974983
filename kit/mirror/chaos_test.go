package mirror

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// garble passes frames on. While the storm lasts it drops, repeats and delays
// some, and now and then cuts the connection.
func garble(from, to net.Conn, rng *rand.Rand, storm *atomic.Bool) {
	in, out := &stream{conn: from}, &stream{conn: to}
	defer in.close(nil)
	defer out.close(nil)
	var held [][]byte
	for {
		frame, err := in.read(1 << 20)
		frames := [][]byte{frame}
		switch fate := rng.IntN(60); {
		case err != nil:
			return
		case !storm.Load():
		case fate == 0:
			return
		case fate < 5:
			frames = nil
		case fate < 9:
			frames = append(frames, frame)
		case fate < 13:
			frames, held = nil, append(held, frame)
		default:
			frames, held = append(frames, held...), nil
		}
		for _, frame := range frames {
			if out.write(frame) != nil {
				return
			}
		}
	}
}

// A ledger shares some cells, and their sum.
type ledger struct {
	*Server
	cells []tarn.Cell[int]
	sum   tarn.Computed[int]
}

func defineLedger(db *tarn.Engine) *ledger {
	l := &ledger{Server: NewServer(db, "ledger")}
	for i := range 6 {
		l.cells = append(l.cells, tarn.NewCell[int](db, fmt.Sprint("cell/", i)))
		Share(l.Server, fmt.Sprint("cell/", i), l.cells[i].Ref)
	}
	l.sum = tarn.Compute(db, "sum", func(tx *tarn.Tx) (sum int, _ error) {
		for _, c := range l.cells {
			sum += c.Get(tx)
		}
		return sum, nil
	})
	Share(l.Server, "sum", l.sum.Ref)
	return l
}

func (l *ledger) edit(tx *tarn.Tx, rng *rand.Rand) {
	switch c := l.cells[rng.IntN(len(l.cells))]; rng.IntN(12) {
	case 0:
		c.Delete(tx)
	case 1:
		tx.Label(c, "secret")
	case 2, 3, 4:
		tx.Declassify(c, "secret")
	default:
		c.Set(tx, rng.IntN(100))
	}
}

// visible reads what a grant shows, without the server.
func (l *ledger) visible(t *testing.T, g Grant) map[string]int {
	values := make(map[string]int)
	for _, sh := range l.shares {
		_ = l.db.View(tarn.WithClearance(t.Context(), g.Clearance...), func(tx *tarn.Tx) error {
			if v, present := tarn.NewCell[int](l.db, sh.key).Lookup(tx); present && g.Read.Contains(sh.key) {
				values[sh.key] = v
			}
			return nil
		})
	}
	return values
}

func contents(tx *tarn.Tx, c *Client) map[string]int {
	values := make(map[string]int)
	for _, key := range c.Keys(tx) {
		values[key] = Follow[int](c, key).Get(tx)
	}
	return values
}

// expectWholeStates fails the test if the mirror ever shows a sum that is not
// that of its cells.
func expectWholeStates(t *testing.T, c *Client) {
	tarn.Effect(c.db, "audit", func(tx *tarn.Tx) error {
		values, all := contents(tx, c), 0
		for _, v := range values {
			all += v
		}
		if sum, ok := values["sum"]; ok && all != 2*sum {
			t.Errorf("the source never had %v", values)
		}
		return nil
	})
}

func TestMirrorsEndEqualToTheirSourceAfterAStorm(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			tarntest.On(t, func(t *testing.T, store *tarntest.Store) { weatherStorm(t, store, seed) }, tarntest.Fake)
		})
	}
}

func weatherStorm(t *testing.T, store *tarntest.Store, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	var source atomic.Pointer[ledger]
	var storm atomic.Bool
	var streams atomic.Uint64
	source.Store(defineLedger(store.Open()))
	storm.Store(true)

	grants := []Grant{readAll, readAll, {Read: Keys{"*"}, Clearance: []string{"secret"}}, {Read: Keys{"cell/1", "cell/2"}}}
	clients, disks := make([]*Client, len(grants)), make([]*memkv.Disk, len(grants))
	start := func(i int) {
		kv, err := disks[i].Open()
		tarntest.Must(t, err)
		db, err := tarn.OpenKV(kv)
		tarntest.Must(t, err)
		t.Cleanup(func() { tarntest.Must(t, db.Close()) })
		direct := piped(func() *Server { return source.Load().Server }, grants[i])
		clients[i] = Connect(db, "ledger", Net(func(ctx context.Context) (net.Conn, error) {
			server, err := direct.dial(ctx)
			near, far := net.Pipe()
			go garble(far, server.(*stream).conn, rand.New(rand.NewPCG(seed, streams.Add(1))), &storm)
			go garble(server.(*stream).conn, far, rand.New(rand.NewPCG(seed, streams.Add(1))), &storm)
			return near, err
		}))
		expectWholeStates(t, clients[i])
	}
	for i := range grants {
		disks[i] = memkv.NewDisk()
		start(i)
	}
	for range 150 {
		switch l, i := source.Load(), rng.IntN(len(clients)); rng.IntN(50) {
		case 0:
			source.Store(defineLedger(store.Open()))
		case 1:
			tarntest.Must(t, clients[i].db.Close())
			start(i)
		default:
			tarntest.Update(t, l.db, func(tx *tarn.Tx) { l.edit(tx, rng); l.edit(tx, rng) })
		}
		time.Sleep(time.Duration(rng.IntN(3)) * 300 * time.Millisecond)
	}
	storm.Store(false)
	time.Sleep(2 * patience)
	for i, c := range clients {
		want := source.Load().visible(t, grants[i])
		tarntest.Must(t, c.db.View(t.Context(), func(tx *tarn.Tx) error {
			if got := contents(tx, c); !maps.Equal(got, want) {
				t.Errorf("mirror %d has %v, want %v", i, got, want)
			}
			return nil
		}))
	}
}
