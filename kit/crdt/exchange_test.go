package crdt

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/mirror"
)

// A hub is a device that others connect to, while it has a server.
type hub struct {
	*device
	server atomic.Pointer[mirror.Server]
}

func (h *hub) serve(opts ...mirror.Option) {
	h.server.Store(mirror.NewServer(h.db, "sync", append(opts, mirror.WithReplica(h.Replica))...))
}

func (h *hub) admit(d *device, opts ...mirror.Option) *mirror.Client {
	return mirror.Connect(d.db, "sync", mirror.Net(func(ctx context.Context) (net.Conn, error) {
		s := h.server.Load()
		if s == nil {
			return nil, errors.New("offline")
		}
		near, far := net.Pipe()
		go func() { _ = s.ServeConn(context.WithoutCancel(ctx), far, trusted) }()
		return near, nil
	}), append(opts, mirror.WithReplica(d.Replica))...)
}

func TestStoresEditOfflineReconnectAndEachDerivesItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		desk, phone := &hub{device: newDevice(t)}, newDevice(t)
		desk.admit(phone, mirror.WithGrant(trusted))
		desk.edit("desk", "red", 1)
		time.Sleep(time.Second)
		phone.edit("phone", "blue", 2)
		expectAll(t, "phone [blue] 2", phone)

		desk.serve()
		time.Sleep(10 * time.Second)
		expectAll(t, "phone [red blue] 3", desk.device, phone)
		desk.ran.Expect(t, "summary")
		phone.ran.Expect(t, "summary", "summary")

		phone.edit("live", "green", 1)
		synctest.Wait()
		expectAll(t, "live [green] 4", desk.device, phone)
	})
}

func TestCellsAreSpreadOverFramesAndOneTooLargeHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		desk, phone := &hub{device: newDevice(t)}, newDevice(t)
		desk.edit(strings.Repeat("x", 1000), "red", 1)
		desk.serve(mirror.WithMaxFrame(1000))
		desk.admit(phone, mirror.WithGrant(trusted))
		synctest.Wait()
		expectAll(t, " [red] 1", phone)
		desk.reported.Expect(t, `mirror: the op for "title": tarn: too large: a frame is longer than max_frame_size, which is 1000`)
	})
}

func TestAClientGrantsItsServerNothingByDefault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		desk, phone := &hub{device: newDevice(t)}, newDevice(t)
		desk.serve()
		tarntest.Must(t, desk.admit(phone).Sync(t.Context()))
		desk.edit("desk", "", 0)
		phone.edit("", "", 1)
		time.Sleep(2 * round)
		expectAll(t, "desk [] 0", desk.device)
		expectAll(t, " [] 1", phone)
	})
}

func TestAnExchangeSendsChangesButNoEchoAndNoSecret(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, incoming := newDevice(t), make(chan *mirror.CrdtSync)
		var sent tarntest.Log
		expect := func(want ...string) {
			t.Helper()
			synctest.Wait()
			sent.Expect(t, want...)
		}
		d.edit("a", "red", 0)
		go func() {
			_ = d.Exchange(t.Context(), trusted, incoming, func(frame *mirror.CrdtSync) error {
				sent.Add(keysOf(frame))
				return nil
			})
		}()
		expect("[title color]")
		d.edit("b", "", 1)
		expect("[likes title]")
		incoming <- frameOf(opAt("title", time.Second, 0, `"theirs"`))
		incoming <- frameOf(opAt("title", time.Hour, 0, `"early"`))
		expect()
		expectAll(t, "theirs [red] 1", d)
		d.reported.Expect(t, `crdt: the op for "title": `+ErrSkew.Error())

		tarntest.Update(t, d.db, func(tx *tarn.Tx) { tx.Label(d.color, "private") })
		d.edit("", "blue", 0)
		expect()
		late := NewCounter(d.Replica, "late")
		tarntest.Update(t, d.db, func(tx *tarn.Tx) { late.Add(tx, 1) })
		synctest.Wait()
		sent.Take()
		time.Sleep(round)
		expect("[title likes late]")
	})
}

func TestThreeConnectedPeersEndEqualAfterCutsAndRestarts(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				rng, desk := rand.New(rand.NewPCG(seed, 0)), &hub{device: newDevice(t)}
				devices := []*device{desk.device, newDevice(t), newDevice(t)}
				start := func(d *device) {
					if d == desk.device {
						desk.serve()
					} else {
						desk.admit(d, mirror.WithGrant(trusted))
					}
				}
				for _, d := range devices {
					start(d)
				}
				const edits = 40
				for n := range edits {
					time.Sleep(time.Duration(1+rng.IntN(500)) * time.Millisecond)
					d := devices[rng.IntN(len(devices))]
					switch d.edit(fmt.Sprint(n), fmt.Sprint(n), 1); rng.IntN(8) {
					case 0:
						d.restart()
						start(d)
					case 1:
						desk.server.Load().Close()
						desk.serve()
					}
				}
				time.Sleep(10 * time.Second)
				got, err := desk.summary.Load(t.Context())
				if err != nil || !strings.HasPrefix(got, fmt.Sprint(edits-1, " [")) || !strings.HasSuffix(got, fmt.Sprint(edits-1, "] ", edits)) {
					t.Errorf("got %q, %v", got, err)
				}
				expectAll(t, got, devices...)
			})
		})
	}
}
