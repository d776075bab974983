package mirror

import (
	"context"
	"errors"
	"fmt"

	"github.com/tarn-go/tarn"
)

// A Replica holds cells that several peers write. Package kit/crdt has one.
type Replica interface {
	// Exchange keeps the cells in step with those of one peer, which may do what
	// the grant allows. It returns when ctx ends, or with an error that is to end
	// the connection. Send leaves out an op that no frame can hold, and then
	// returns tarn.ErrTooLarge.
	Exchange(ctx context.Context, grant Grant, incoming <-chan *CrdtSync, send func(*CrdtSync) error) error
}

// replicate starts r on the link, if both sides have a replica. It returns the
// function that hands r a frame.
func (l *link) replicate(r Replica, grant Grant) (deliver func(*CrdtSync) error) {
	if !l.terms.has(featureCRDT) {
		return func(m *CrdtSync) error { return unexpected(m) }
	}
	incoming := make(chan *CrdtSync)
	l.spawn(func() error { return r.Exchange(l.ctx, grant, incoming, l.sendInParts) })
	return func(m *CrdtSync) error {
		select {
		case incoming <- m:
			return nil
		case <-l.ctx.Done():
			return l.ctx.Err()
		}
	}
}

// sendInParts halves m until it fits. No part can vouch for the frontier.
func (l *link) sendInParts(m *CrdtSync) error {
	err := l.send(m)
	switch half := len(m.Ops) / 2; {
	case !errors.Is(err, tarn.ErrTooLarge) || len(m.Ops) == 0:
		return err
	case half == 0:
		return fmt.Errorf("mirror: the op for %q: %w", m.Ops[0].Key, err)
	default:
		return errors.Join(l.sendInParts(&CrdtSync{Ops: m.Ops[:half]}), l.sendInParts(&CrdtSync{Ops: m.Ops[half:]}))
	}
}
