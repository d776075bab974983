package mirror

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tarn-go/tarn"
)

// errDenied is the same whether or not the node exists.
var errDenied = errors.New("not permitted")

// A peer is the server's side of one connection.
type peer struct {
	server *Server
	grant  Grant
	link   *link

	requests uint64 // the epoch of the last
	replies  chan *Reply
	resync   chan struct{}
}

// talk sends the peer its view, until the link ends.
func (p *peer) talk(l *link) error {
	s, key := p.server, viewKey{digest(p.grant.Read), digest(p.grant.Clearance)}
	p.link = l
	l.spawn(p.listen)
	var v *view
	err := s.core.Do(l.ctx, func() error {
		v = s.subscribe(key, p.grant)
		return nil
	})
	if err != nil {
		return err
	}
	defer s.core.Inline(func() { s.unsubscribe(v) })
	if err := s.flush(l.ctx); err != nil {
		return err
	}
	s.board.attach(v)
	defer s.board.detach(v)
	r := &reader{view: v}
	defer r.close()
	return p.follow(r)
}

func (p *peer) follow(r *reader) error {
	var reply *Reply
	for whole := true; ; {
		frames, more := r.next(whole)
		for _, frame := range frames {
			if err := p.link.write(frame); err != nil {
				return err
			}
		}
		if reply != nil {
			reply.Epoch = r.epoch
			if err := p.link.send(reply); err != nil {
				return err
			}
		}
		reply, whole = nil, false
		select {
		case <-more:
		case <-p.resync:
			whole = true
		case reply = <-p.replies:
		case <-p.link.ctx.Done():
			return nil
		}
	}
}

// listen takes one frame at a time, so a peer can queue no work.
func (p *peer) listen() error {
	merge := p.link.replicate(p.server.config.replica, p.grant)
	for {
		m, err := p.link.receive()
		switch m := m.(type) {
		case nil:
		case *ResyncRequest:
			signal(p.resync)
		case *Delta:
			err = p.answer(m)
		case *CrdtSync:
			err = merge(m)
		default:
			err = unexpected(m)
		}
		if err != nil {
			return err
		}
	}
}

// answer carries out a request once, and replies after the delta that shows it.
func (p *peer) answer(request *Delta) error {
	switch {
	case request.Epoch <= p.requests:
		return nil
	case request.BaseEpoch != p.requests:
		return fmt.Errorf("%w: base_epoch is %d, and the last request was %d", ErrMalformed, request.BaseEpoch, p.requests)
	}
	p.requests = request.Epoch
	ctx, reply := p.link.ctx, &Reply{Request: request.Epoch}
	refusal, err := p.commit(ctx, request.Ops)
	switch {
	case err != nil:
		return err
	case !p.link.terms.has(featureReplies):
		if refusal != nil {
			return fmt.Errorf("%w: %w", ErrRefused, refusal)
		}
		return nil
	case refusal != nil:
		reply.Error = strings.ToValidUTF8(fmt.Sprintf("%.200s", refusal), "?")
	}
	if err := p.server.flush(ctx); err != nil {
		return err
	}
	select {
	case p.replies <- reply:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// commit applies all of the ops durably, or refuses them all. After an error the
// outcome is unknown.
func (p *peer) commit(ctx context.Context, ops []Op) (refusal, err error) {
	if len(ops) == 0 {
		return nil, nil
	}
	values := make([]tarn.Value, len(ops))
	for i, op := range ops {
		switch op.Kind {
		case NodeRemove:
		case CellSet, QueuePush:
			if values[i], err = op.Node.Payload.value(typeJSON); err != nil {
				return fmt.Errorf("node %d: %w", op.Node.ID, err), nil
			}
		default:
			return fmt.Errorf("a peer cannot ask for a %s", op.Kind), nil
		}
	}
	db := p.server.db
	err = db.Update(tarn.WithClearance(ctx, p.grant.Clearance...), func(tx *tarn.Tx) error {
		for i, op := range ops {
			if refusal = p.permit(op)(tx, values[i]); refusal != nil {
				refusal = fmt.Errorf("node %d: %w", op.Node.ID, refusal)
				return refusal
			}
		}
		return nil
	})
	switch {
	case refusal != nil && errors.Is(err, refusal):
		return refusal, nil
	case err != nil:
		return withheld(err)
	case slices.ContainsFunc(ops, func(op Op) bool { return op.Kind == QueuePush }):
		err = db.Resume(ctx) // as a Send does
	}
	return nil, errors.Join(err, db.Sync(ctx))
}

// permit returns the function that carries out op, or one that denies it. It runs
// in the engine's turn.
func (p *peer) permit(op Op) func(*tarn.Tx, tarn.Value) error {
	switch sh := p.server.shares[op.Node.ID]; {
	case sh == nil:
	case op.Kind == QueuePush && sh.send != nil && p.grant.Send.Contains(sh.key):
		return sh.send
	case op.Kind != QueuePush && sh.write != nil && p.grant.Write.Contains(sh.key):
		return sh.write
	}
	return func(*tarn.Tx, tarn.Value) error { return errDenied }
}

// withheld turns the error of an Update that committed nothing into a refusal
// that names none of the host's addresses or labels.
func withheld(cause error) (refusal, err error) {
	for _, kind := range []error{tarn.ErrTooLarge, tarn.ErrType, tarn.ErrDerived, tarn.ErrLinkLoop, tarn.ErrNoClearance} {
		if errors.Is(cause, kind) {
			return kind, nil
		}
	}
	return nil, cause
}
