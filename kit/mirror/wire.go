package mirror

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"

	"github.com/tarn-go/tarn"
)

// A wire carries frames. It takes one reader and one writer at a time.
type wire interface {
	read(limit uint64) ([]byte, error)
	write(frame []byte) error
	// received counts bytes, so that a long frame is not taken for silence.
	received() uint64
	// close ends reads and writes, and tells the other side why if it can.
	close(why error)
}

// A Dialer is how a [Client] reaches its server. See [WebSocket] and [Net].
type Dialer struct {
	dial func(context.Context) (wire, error)
}

// Net returns a Dialer for a server that uses [Server.ServeConn].
func Net(dial func(context.Context) (net.Conn, error)) Dialer {
	return Dialer{func(ctx context.Context) (wire, error) {
		conn, err := dial(ctx)
		return &stream{conn: conn}, err
	}}
}

// A stream puts each frame's length before it, in four little-endian bytes.
type stream struct {
	conn net.Conn
	meter
}

func (s *stream) read(limit uint64) ([]byte, error) {
	var head [4]byte
	if _, err := io.ReadFull(s.conn, head[:]); err != nil {
		return nil, err
	}
	size := uint64(binary.LittleEndian.Uint32(head[:]))
	if size > limit {
		return nil, tooLarge(limit)
	}
	frame, err := s.readUpTo(s.conn, size)
	if err == nil && uint64(len(frame)) < size {
		err = io.ErrUnexpectedEOF
	}
	return frame, err
}

func (s *stream) write(frame []byte) error {
	parts := net.Buffers{binary.LittleEndian.AppendUint32(nil, uint32(len(frame))), frame}
	_, err := parts.WriteTo(s.conn)
	return err
}

func (s *stream) close(error) { _ = s.conn.Close() }

func tooLarge(limit uint64) error {
	return fmt.Errorf("%w: a frame is longer than max_frame_size, which is %d", tarn.ErrTooLarge, limit)
}

type meter struct{ bytes atomic.Uint64 }

func (m *meter) received() uint64 { return m.bytes.Load() }

// readUpTo allocates for the bytes that come, not for those that are announced.
func (m *meter) readUpTo(r io.Reader, size uint64) (frame []byte, err error) {
	frame = make([]byte, 0, min(size, 512))
	for err == nil && uint64(len(frame)) < size {
		if len(frame) == cap(frame) {
			frame = append(make([]byte, 0, min(size, 2*uint64(len(frame)))), frame...)
		}
		var n int
		n, err = r.Read(frame[len(frame):cap(frame)])
		frame = frame[:len(frame)+n]
		m.bytes.Add(uint64(n))
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return frame, err
}
