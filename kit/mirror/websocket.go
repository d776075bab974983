package mirror

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/coder/websocket"

	"github.com/tarn-go/tarn"
)

// Handler serves peers over WebSocket. It asks authenticate what each may do,
// and answers 401 if that fails. A peer is served until the context of its
// request ends, which is how middleware can withdraw a grant.
//
// A page from another origin gets 403, unless its host matches one of origins,
// which are patterns for [path.Match].
func (s *Server) Handler(authenticate func(*http.Request) (Grant, error), origins ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := s.serveHTTP(w, r, authenticate, origins); err != nil {
			s.core.Config().Logger.Info("mirror: peer dropped", "session", s.session, "from", r.RemoteAddr, "err", err)
		}
	})
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request, authenticate func(*http.Request) (Grant, error), origins []string) error {
	grant, err := authenticate(r)
	if err != nil {
		http.Error(w, http.StatusText(http.StatusUnauthorized), http.StatusUnauthorized)
		return err
	}
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{OriginPatterns: origins})
	if err != nil {
		return err
	}
	return s.serve(r.Context(), newSocket(conn), grant)
}

// WebSocket returns a Dialer for a [Server.Handler] at url. The header carries
// credentials. It may be nil, as may client.
func WebSocket(url string, header http.Header, client *http.Client) Dialer {
	options := &websocket.DialOptions{HTTPHeader: header.Clone(), HTTPClient: client}
	return Dialer{func(ctx context.Context) (wire, error) {
		conn, _, err := websocket.Dial(ctx, url, options) //nolint:bodyclose // Dial closes it
		if err != nil {
			return nil, err
		}
		return newSocket(conn), nil
	}}
}

// A socket sends each frame as one text message, and takes binary ones too.
type socket struct {
	conn *websocket.Conn
	meter
}

func newSocket(conn *websocket.Conn) *socket {
	conn.SetReadLimit(-1) // read has its own
	return &socket{conn: conn}
}

func (s *socket) read(limit uint64) ([]byte, error) {
	_, r, err := s.conn.Reader(context.Background())
	switch status := websocket.CloseStatus(err); {
	case status == websocket.StatusNormalClosure, status == websocket.StatusGoingAway, status == websocket.StatusNoStatusRcvd:
		return nil, io.EOF
	case err != nil:
		return nil, err
	}
	frame, err := s.readUpTo(r, limit+1)
	if uint64(len(frame)) > limit {
		return nil, tooLarge(limit)
	}
	return frame, err
}

func (s *socket) write(frame []byte) error {
	return s.conn.Write(context.Background(), websocket.MessageText, frame)
}

func (s *socket) close(why error) {
	const maxReason = 123
	status := websocket.StatusPolicyViolation
	switch {
	case errors.Is(why, tarn.ErrTooLarge):
		status = websocket.StatusMessageTooBig
	case errors.Is(why, ErrMalformed), errors.Is(why, ErrIncompatible), errors.Is(why, ErrRefused):
	default:
		// A closing handshake would wait for a peer that may have stalled.
		_ = s.conn.CloseNow()
		return
	}
	reason := why.Error()
	_ = s.conn.Close(status, strings.ToValidUTF8(reason[:min(len(reason), maxReason)], ""))
}
