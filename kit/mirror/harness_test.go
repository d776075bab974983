package mirror

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var readAll = Grant{Read: Keys{"*"}}

// names gives back the keys that the tests use, by id.
var names sync.Map

func idOf(key string) uint64 {
	names.Store(NodeID(key), key)
	return NodeID(key)
}

func nameOf(id uint64) string {
	name, _ := names.Load(id)
	return fmt.Sprint(name)
}

// describe puts a message in a few words, in which order says nothing.
func describe(m Message) string {
	var head string
	var parts []string
	value := func(p Payload) string {
		if p.Opaque {
			return "?"
		}
		return string(p.Bytes)
	}
	edge := func(e Edge) string { return nameOf(e.Dependent) + "<" + nameOf(e.Dependency) }
	switch m := m.(type) {
	case *Snapshot:
		head = fmt.Sprint("snapshot ", m.Epoch)
		for _, n := range m.Nodes {
			sign := ":"
			if slices.Contains(m.Roots, idOf(n.Key)) {
				sign = "="
			}
			parts = append(parts, n.Key+sign+value(n.Payload))
		}
		for _, e := range m.Edges {
			parts = append(parts, edge(e))
		}
	case *Delta:
		head = fmt.Sprint(m.BaseEpoch, ">", m.Epoch)
		for _, op := range m.Ops {
			if op.Kind == NodeAdd {
				idOf(op.Node.Key)
			}
			name, v := nameOf(op.Node.ID), value(op.Node.Payload)
			parts = append(parts, map[OpKind]string{
				CellSet: name + "=" + v, SlotValue: name + ":" + v, Invalidate: name + "!", NodeAdd: "+" + name + "=" + v,
				NodeRemove: "-" + name, EdgeAdd: "+" + edge(op.Edge), EdgeRemove: "-" + edge(op.Edge),
			}[op.Kind])
		}
	case *Reply:
		head = strings.TrimSpace(fmt.Sprint("reply ", m.Request, " at ", m.Epoch, " ", m.Error))
	case *ResyncRequest:
		head = fmt.Sprint("resync ", m.FromEpoch)
	}
	slices.Sort(parts)
	return strings.Join(slices.Insert(parts, 0, head), " ")
}

// A puppet is one end of a connection, which a test works by hand in a bubble.
// It holds every frame that it gets to the schemas.
type puppet struct {
	*stream
	t      *testing.T
	log    tarntest.Log
	served chan error
}

func newPuppet(t *testing.T, conn net.Conn) *puppet {
	t.Cleanup(func() { _ = conn.Close() })
	return &puppet{stream: &stream{conn: conn}, t: t, served: make(chan error, 1)}
}

// knock connects to s, and says nothing.
func knock(t *testing.T, s *Server, g Grant) *puppet {
	near, far := net.Pipe()
	p := newPuppet(t, near)
	go func() { p.served <- s.ServeConn(context.WithoutCancel(t.Context()), far, g) }()
	return p
}

// join connects to s, and logs what it sends.
func join(t *testing.T, s *Server, g Grant) *puppet {
	p := knock(t, s, g)
	p.greet(configure(nil).hello(s.session))
	go p.listen()
	return p
}

func (p *puppet) greet(h hello) {
	p.t.Helper()
	frame, err := json.Marshal(h)
	tarntest.Must(p.t, err)
	tarntest.Must(p.t, p.write(frame))
	_, err = p.read(maxHelloBytes)
	tarntest.Must(p.t, err)
}

func (p *puppet) listen() {
	for {
		frame, err := p.read(1 << 30)
		if err != nil {
			return
		}
		m, err := Decode(frame)
		if err == nil && len(frame) < 1<<10 {
			err = validate(m.tag(), frame)
		}
		if err != nil {
			p.t.Errorf("%s: %v", frame, err)
		}
		p.log.Add(describe(m))
	}
}

func (p *puppet) send(m Message) {
	p.t.Helper()
	tarntest.Must(p.t, p.write(encode(m)))
}

func (p *puppet) expect(want ...string) {
	p.t.Helper()
	synctest.Wait()
	p.log.Expect(p.t, want...)
}

func (p *puppet) take() string {
	synctest.Wait()
	return strings.Join(p.log.Take(), "; ")
}

func (p *puppet) leave() {
	p.t.Helper()
	synctest.Wait()
	p.close(nil)
	tarntest.Must(p.t, <-p.served)
}

func opOn(kind OpKind, key, payload string) Op {
	return Op{Kind: kind, Node: Node{ID: idOf(key), Key: key, TypeTag: typeJSON, Payload: Payload{Bytes: []byte(payload)}}}
}

func step(epoch uint64, ops ...Op) *Delta {
	return &Delta{BaseEpoch: epoch - 1, Epoch: epoch, Ops: ops}
}

// inBubble runs a test on the memory engine and on a durable one.
func inBubble(t *testing.T, test func(*testing.T, *tarn.Engine)) {
	tarntest.On(t, func(t *testing.T, s *tarntest.Store) {
		test(t, s.Open())
		if errs := s.Reported(); errs != nil {
			t.Errorf("reported: %v", errs)
		}
	}, tarntest.Memory, tarntest.Fake)
}

func openMemory(t testing.TB) *tarn.Engine {
	db, err := tarn.OpenMemory()
	tarntest.Must(t, err)
	t.Cleanup(func() { tarntest.Must(t, db.Close()) })
	return db
}

// A shop shares price, qty and their product, total.
type shop struct {
	*Server
	price, qty tarn.Cell[int]
	total      tarn.Computed[int]
	ran        tarntest.Log
}

func defineShop(db *tarn.Engine, opts ...Option) *shop {
	s := &shop{Server: NewServer(db, "shop", opts...), price: tarn.NewCell[int](db, "price"), qty: tarn.NewCell[int](db, "qty")}
	s.total = tarn.Compute(db, "total", func(tx *tarn.Tx) (int, error) {
		s.ran.Add("total")
		if s.qty.Get(tx) < 0 {
			return 0, fmt.Errorf("a quantity of %d", s.qty.Get(tx))
		}
		return s.price.Get(tx) * s.qty.Get(tx), nil
	})
	ShareCell(s.Server, "price", s.price)
	ShareCell(s.Server, "qty", s.qty)
	Share(s.Server, "total", s.total.Ref)
	return s
}

func openShop(t testing.TB, db *tarn.Engine, opts ...Option) *shop {
	s := defineShop(db, opts...)
	tarntest.Set(t, s.price, 5)
	tarntest.Set(t, s.qty, 2)
	return s
}

const openingSnapshot = "snapshot 1 price=5 qty=2 total:10 total<price total<qty"

// piped dials whichever server get returns.
func piped(get func() *Server, g Grant) Dialer {
	return Net(func(ctx context.Context) (net.Conn, error) {
		near, far := net.Pipe()
		go func() { _ = get().ServeConn(context.WithoutCancel(ctx), far, g) }()
		return near, nil
	})
}
