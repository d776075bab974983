package mirror

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"unicode/utf8"
)

// Decode reads one frame of the JSON codec. It takes nothing on trust: a field
// that is unknown, missing or repeated, or a number that is not an exact uint64,
// is an [ErrMalformed]. The message keeps no reference to frame.
func Decode(frame []byte) (Message, error) {
	if !json.Valid(frame) || !utf8.Valid(frame) {
		return nil, fmt.Errorf("%w: it is not JSON in UTF-8", ErrMalformed)
	}
	var m Message
	if err := envelope(&m).read(&cursor{frame}); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return m, nil
}

// Encode returns the frame for m. A message that [Decode] would refuse is an
// [ErrMalformed].
func Encode(m Message) ([]byte, error) {
	if m == nil || reflect.ValueOf(m).IsZero() {
		return nil, fmt.Errorf("%w: the message is nil", ErrMalformed)
	}
	frame, err := envelope(&m).write(nil)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return frame, nil
}

func envelope(m *Message) shape {
	return union{
		chosen: func() (string, shape) { return (*m).tag(), (*m).shape() },
		choose: func(tag string) shape {
			for _, *m = range []Message{new(Delta), new(Snapshot), new(CrdtSync), new(Reply), new(ResyncRequest)} {
				if (*m).tag() == tag {
					return (*m).shape()
				}
			}
			return nil
		},
	}
}

func (*Snapshot) tag() string      { return "Snapshot" }
func (*Delta) tag() string         { return "Delta" }
func (*ResyncRequest) tag() string { return "ResyncRequest" }
func (*Reply) tag() string         { return "Reply" }
func (*CrdtSync) tag() string      { return "CrdtSync" }

func (s *Snapshot) shape() shape {
	return object{
		{"epoch", number(&s.Epoch)},
		{"nodes", listOf(&s.Nodes, (*Node).shape)},
		{"edges", listOf(&s.Edges, (*Edge).shape)},
		{"roots", listOf(&s.Roots, number)},
	}
}

func (n *Node) shape() shape {
	return object{
		{"node", number(&n.ID)},
		{"type_tag", text(&n.TypeTag)},
		{"state", state{&n.Payload}},
		{"key", optional{(*nodeKey)(&n.Key), n.Key == ""}},
	}
}

func (e *Edge) shape() shape {
	return object{{"dependent", number(&e.Dependent)}, {"dependency", number(&e.Dependency)}}
}

func (d *Delta) shape() shape {
	fields := object{{"base_epoch", number(&d.BaseEpoch)}, {"epoch", number(&d.Epoch)}, {"ops", listOf(&d.Ops, (*Op).shape)}}
	return checked{fields, func() error {
		if d.Epoch <= d.BaseEpoch {
			return fmt.Errorf("epoch %d is not after base_epoch %d", d.Epoch, d.BaseEpoch)
		}
		return nil
	}}
}

func (op *Op) shape() shape {
	return union{
		chosen: func() (string, shape) { return string(op.Kind), op.body() },
		choose: func(tag string) shape {
			op.Kind = OpKind(tag)
			return op.body()
		},
	}
}

func (op *Op) body() shape {
	switch op.Kind {
	case CellSet, SlotValue, QueuePush:
		return object{{"node", number(&op.Node.ID)}, {"payload", op.Node.Payload.shape("Inline")}}
	case Invalidate, NodeRemove, QueuePop, QueueClose:
		return object{{"node", number(&op.Node.ID)}}
	case NodeAdd:
		return op.Node.shape()
	case EdgeAdd, EdgeRemove:
		return op.Edge.shape()
	}
	return nil
}

// shape takes the tag for bytes, which depends on where the payload stands.
func (p *Payload) shape(inline string) shape {
	return union{
		chosen: func() (string, shape) {
			switch {
			case p.Opaque:
				return "Opaque", nil
			case p.Blob != nil:
				return "SharedBlob", p.Blob.shape()
			}
			return inline, (*octets)(&p.Bytes)
		},
		choose: func(tag string) shape {
			switch tag {
			case inline:
				return (*octets)(&p.Bytes)
			case "SharedBlob":
				p.Blob = new(Blob)
				return p.Blob.shape()
			}
			return nil
		},
	}
}

// A state is a payload that may also be the string "Opaque".
type state struct{ *Payload }

func (s state) read(c *cursor) error {
	if s.Opaque = c.take(`"Opaque"`); s.Opaque {
		return nil
	}
	return s.shape("Payload").read(c)
}

func (s state) write(b []byte) ([]byte, error) {
	if s.Opaque {
		return append(b, `"Opaque"`...), nil
	}
	return s.shape("Payload").write(b)
}

func (b *Blob) shape() shape {
	backend := checked{text(&b.Backend), func() error {
		if !slices.Contains([]string{"shm", "arrow", "in_process"}, b.Backend) {
			return errors.New("it is unknown")
		}
		return nil
	}}
	return object{
		{"offset", number(&b.Offset)},
		{"len", number(&b.Len)},
		{"generation", number(&b.Generation)},
		{"epoch", number(&b.Epoch)},
		{"checksum", number(&b.Checksum)},
		{"backend", optional{backend, b.Backend == ""}},
	}
}

// A nodeKey is null if it is empty.
type nodeKey string

func (k *nodeKey) shape() shape {
	return checked{text((*string)(k)), func() error { return CheckKey(string(*k)) }}
}

func (k *nodeKey) read(c *cursor) error {
	if c.take("null") {
		return nil
	}
	return k.shape().read(c)
}

func (k *nodeKey) write(b []byte) ([]byte, error) {
	if *k == "" {
		return append(b, "null"...), nil
	}
	return k.shape().write(b)
}

func (r *ResyncRequest) shape() shape { return object{{"from_epoch", number(&r.FromEpoch)}} }

func (r *Reply) shape() shape {
	return object{{"request", number(&r.Request)}, {"epoch", number(&r.Epoch)}, {"error", optional{text(&r.Error), r.Error == ""}}}
}

func (s *CrdtSync) shape() shape {
	return object{
		{"frontier", optional{listOf(&s.Frontier, (*Progress).shape), s.Frontier == nil}},
		{"ops", listOf(&s.Ops, (*CrdtOp).shape)},
	}
}

func (p *Progress) shape() shape { return tuple{number(&p.Peer), p.Stamp.shape()} }

func (op *CrdtOp) shape() shape {
	return object{
		{"node", number(&op.Node)},
		{"key", optional{shape: (*nodeKey)(&op.Key)}}, // always written, unlike that of a Node
		{"stamp", op.Stamp.shape()},
		{"state", op.State.shape("Inline")},
	}
}

func (s *Stamp) shape() shape {
	return object{{"wall_time", number(&s.WallTime)}, {"logical", number(&s.Logical)}, {"peer", number(&s.Peer)}}
}
