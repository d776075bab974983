package mirror

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

func denied(request int, key string) string {
	return fmt.Sprintf("reply %d at 1 node %d: not permitted", request, NodeID(key))
}

func restock(s *shop) {
	ShareStream(s.Server, "restock", tarn.Handle(s.db, "restock", func(tx *tarn.Tx, n int) (bool, error) {
		s.qty.Set(tx, s.qty.Get(tx)+n)
		return true, nil
	}))
}

func TestReadingWritingAndSendingAreGrantedApart(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		restock(s)
		write, event := opOn(CellSet, "price", "7"), opOn(QueuePush, "restock", "1")

		p := join(t, s.Server, readAll)
		p.send(step(1, write))
		p.send(step(2, event))
		p.expect(openingSnapshot, denied(1, "price"), denied(2, "restock"))

		p = join(t, s.Server, Grant{Write: Keys{"*"}})
		p.send(step(1, write))
		p.send(step(2, event))
		p.send(step(3, opOn(CellSet, "total", "1")))
		p.send(step(4, opOn(CellSet, "missing", "1")))
		p.send(step(5, opOn(CellSet, "restock", "1")))
		p.expect("snapshot 1", "reply 1 at 1", denied(2, "restock"), denied(3, "total"), denied(4, "missing"), denied(5, "restock"))
		tarntest.Expect(t, s.total, 14)

		p = join(t, s.Server, Grant{Send: Keys{"*"}})
		p.send(step(1, event, write))
		p.send(step(2, opOn(QueuePush, "price", "1")))
		p.send(step(3, event))
		p.send(step(3, event))
		p.expect("snapshot 1", denied(1, "price"), denied(2, "price"), "reply 3 at 1")
		tarntest.Expect(t, s.total, 21)
	})
}

func TestARequestIsOneTransactionAndItsReplyFollowsItsDelta(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		p := join(t, openShop(t, db).Server, Grant{Read: Keys{"*"}, Write: Keys{"price", "qty"}})
		p.expect(openingSnapshot)
		p.send(step(1, opOn(CellSet, "price", "1"), opOn(CellSet, "qty", "3")))
		p.expect("1>2 price=1 qty=3 total:3", "reply 1 at 2")
		p.send(step(2, opOn(NodeRemove, "qty", "")))
		p.expect("2>3 -qty -total<qty total:0", "reply 2 at 3")
	})
}

func TestWritingALabelledCellTakesClearance(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		tarntest.Update(t, db, func(tx *tarn.Tx) { tx.Label(s.price, "secret") })
		p := join(t, s.Server, Grant{Write: Keys{"price"}})
		p.send(step(1, opOn(CellSet, "price", "6")))
		p.expect("snapshot 1", denied(1, "price"))
		tarntest.Expect(t, s.price, 5)

		p = join(t, s.Server, Grant{Write: Keys{"price"}, Clearance: []string{"secret"}})
		p.send(step(1, opOn(CellSet, "price", "7")))
		p.expect("snapshot 1", "reply 1 at 1")
		tarntest.Expect(t, s.price, 7)
	})
}

func TestPayloadsThatDoNotFitAreRefusedAndThePeerStays(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		ShareCell(s.Server, "any", tarn.NewCell[tarn.Value](db, "any"))
		ShareCell(s.Server, "derived", tarn.NewCell[int](db, "total"))
		p := join(t, s.Server, Grant{Write: Keys{"*"}})
		p.expect("snapshot 1")
		for i, c := range []struct {
			op   Op
			want string
		}{
			{opOn(CellSet, "price", `"five"`), "wrong type"},
			{opOn(CellSet, "price", `{`), "wrong type"},
			{opOn(CellSet, "price", `{"$absent":true}`), "absent"},
			{opOn(CellSet, "any", `[{"$link":"qty"}]`), "link"},
			{opOn(CellSet, "any", strings.Repeat("[", 130)+strings.Repeat("]", 130)), "too large"},
			{opOn(CellSet, "derived", `1`), tarn.ErrDerived.Error()},
			{opOn(SlotValue, "price", `1`), "cannot ask for a SlotValue"},
			{Op{Kind: CellSet, Node: Node{Payload: Payload{Blob: new(Blob)}}}, "not inline"},
		} {
			p.send(step(uint64(i+1), opOn(CellSet, "qty", "9"), c.op))
			if got := p.take(); !strings.HasPrefix(got, fmt.Sprint("reply ", i+1)) || !strings.Contains(got, c.want) {
				t.Errorf("got %q, want %q in it", got, c.want)
			}
		}
		tarntest.Expect(t, s.total, 10)
	})
}

func TestAPeerThatTakesNoRepliesIsDroppedForARefusal(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		p := knock(t, openShop(t, db).Server, Grant{Read: Keys{"qty"}, Write: Keys{"qty"}})
		h := configure(nil).hello("shop")
		h.Features = nil
		p.greet(h)
		go p.listen()
		p.expect("snapshot 1 qty=2")
		p.send(step(1, opOn(CellSet, "qty", "3")))
		p.expect("1>2 qty=3")
		p.send(step(2, opOn(CellSet, "price", "3")))
		tarntest.ExpectError(t, <-p.served, ErrRefused)
	})
}

func TestAClaimedPeerIDGrantsNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s, h := openShop(t, db), configure(nil).hello("shop")
		h.Peer = 7
		trusted, other := knock(t, s.Server, readAll), knock(t, s.Server, Grant{})
		for _, p := range []*puppet{trusted, other} {
			p.greet(h)
			go p.listen()
		}
		trusted.expect(openingSnapshot)
		other.expect("snapshot 1")
	})
}

func TestABadHandshakeEndsTheConnectionBeforeAnyState(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db)
		for field, spoil := range map[string]func(*hello){
			"protocol_id":            func(h *hello) { h.Protocol = "other" },
			"protocol_major_version": func(h *hello) { h.Version = 2 },
			"codec":                  func(h *hello) { h.Codec = "msgpack" },
			"ordered_reliable":       func(h *hello) { h.Ordered = false },
			"max_frame_size":         func(h *hello) { h.MaxFrame = 0 },
			"session_id":             func(h *hello) { h.Session = "other" },
		} {
			p, h := knock(t, s.Server, readAll), configure(nil).hello("shop")
			spoil(&h)
			p.greet(h)
			go p.listen()
			err := <-p.served
			if tarntest.ExpectError(t, err, ErrIncompatible); !strings.Contains(err.Error(), field) {
				t.Errorf("%v does not name %s", err, field)
			}
			p.expect()
		}
		s.ran.Expect(t)
	})
}

func TestBadFramesEndTheConnection(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		s := openShop(t, db, WithMaxFrame(1000))
		for _, frame := range [][]byte{[]byte("{"), encode(&Snapshot{}), encode(&CrdtSync{}), encode(step(2))} {
			p := join(t, s.Server, readAll)
			tarntest.Must(t, p.write(frame))
			tarntest.ExpectError(t, <-p.served, ErrMalformed)
		}
		p := join(t, s.Server, readAll)
		_, err := p.conn.Write(binary.LittleEndian.AppendUint32(nil, 1001))
		tarntest.Must(t, err)
		tarntest.ExpectError(t, <-p.served, tarn.ErrTooLarge)
	})
}

func TestNoFrameExceedsWhatThePeerTakes(t *testing.T) {
	inBubble(t, func(t *testing.T, db *tarn.Engine) {
		p, h := knock(t, openShop(t, db).Server, readAll), configure(nil).hello("shop")
		h.MaxFrame = 100
		p.greet(h)
		go p.listen()
		tarntest.ExpectError(t, <-p.served, tarn.ErrTooLarge)
		p.expect()
	})
}
