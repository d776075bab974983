package mirror

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"sync"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/engine/core"
)

// space holds the effects of all servers.
const space = "tarn-mirror"

// A Server shares part of an engine's graph with peers. It is safe for concurrent
// use, and ends with its engine.
//
// A value is kept up to date only while a connected peer may read it, and is sent
// only once it is durable. Peers cost the engine nothing beyond that: all those
// with one clearance share one effect for each node.
type Server struct {
	db      *tarn.Engine
	core    *engine.Engine
	session string
	config  config
	claim   *tarn.Node

	ctx     context.Context
	stop    context.CancelCauseFunc
	joining sync.Mutex // orders enter and Close
	tasks   sync.WaitGroup
	closing sync.Once

	// These belong to whoever holds the engine's turn.
	shares  map[uint64]*share
	views   map[viewKey]*view
	watches map[watchKey]*watch
	open    *batch

	queue queue
	board board
}

// NewServer returns a server that shares nothing yet. The session names its
// graph, and peers must give the same. An empty session panics, as does a second
// open server with that session on one engine.
func NewServer(db *tarn.Engine, session string, opts ...Option) *Server {
	if session == "" {
		panic("mirror: the session is empty")
	}
	s := &Server{
		db: db, core: core.Of(db), session: session, config: configure(opts),
		shares: make(map[uint64]*share), views: make(map[viewKey]*view), watches: make(map[watchKey]*watch),
		queue: queue{filled: make(chan struct{}, 1)}, board: board{feeds: make(map[string]*feed)},
	}
	s.claim = tarn.Effect(db.Space(space), url.PathEscape(session), func(*tarn.Tx) error { return nil })
	s.ctx, s.stop = context.WithCancelCause(s.core.Context())
	db.Go(func(context.Context) {
		if s.enter() {
			defer s.tasks.Done()
			s.stop(s.publish())
		}
	})
	return s
}

// ServeConn serves one peer, in frames that each follow their length as four
// little-endian bytes. It closes conn, and returns when ctx ends, the server
// closes, or the peer fails or leaves. For a peer that leaves it returns nil.
func (s *Server) ServeConn(ctx context.Context, conn net.Conn, grant Grant) error {
	return s.serve(ctx, &stream{conn: conn}, grant)
}

func (s *Server) serve(ctx context.Context, w wire, grant Grant) error {
	if !s.enter() {
		w.close(nil)
		return context.Cause(s.ctx)
	}
	defer s.tasks.Done()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(context.Cause(s.ctx)) })()
	p := &peer{server: s, grant: grant.clone(), replies: make(chan *Reply), resync: make(chan struct{}, 1)}
	err := converse(ctx, w, s.config.hello(s.session), p.talk)
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (s *Server) enter() bool {
	s.joining.Lock()
	defer s.joining.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.tasks.Add(1)
	return true
}

// Close disconnects all peers, and waits until they are no longer demand. It must
// not be called from one of the engine's functions.
func (s *Server) Close() {
	s.closing.Do(func() {
		s.joining.Lock()
		s.stop(fmt.Errorf("mirror: session %q: %w", s.session, tarn.ErrClosed))
		s.joining.Unlock()
		s.tasks.Wait()
		s.claim.Remove()
	})
}
