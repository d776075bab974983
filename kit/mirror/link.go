package mirror

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"
)

const (
	// patience is how long the other side may make no progress.
	patience = 30 * time.Second
	// slowest is the rate, in bytes a second, at which it must take a long frame.
	slowest = 16 << 10
)

// A link is one connection, with the goroutines that serve it. The first of them
// to return ends it, and its error is the link's.
type link struct {
	wire  wire
	terms hello

	ctx     context.Context
	end     context.CancelCauseFunc
	tasks   sync.WaitGroup
	writing chan struct{} // a lock that may be held for long
}

// converse greets the other side and calls talk. It returns why the link ended,
// once the wire is closed and all of the link's goroutines are gone.
func converse(ctx context.Context, w wire, ours hello, talk func(*link) error) error {
	l := &link{wire: w, writing: make(chan struct{}, 1)}
	l.ctx, l.end = context.WithCancelCause(ctx)
	l.spawn(func() error {
		if err := l.greet(ours); err != nil {
			return err
		}
		return talk(l)
	})
	<-l.ctx.Done()
	w.close(context.Cause(l.ctx))
	l.tasks.Wait()
	return context.Cause(l.ctx)
}

func (l *link) spawn(task func() error) { l.tasks.Go(func() { l.end(task()) }) }

// deadline ends the link after d, unless the timer is stopped.
func (l *link) deadline(d time.Duration, what string) *time.Timer {
	return time.AfterFunc(d, func() { l.end(fmt.Errorf("mirror: %s: %w", what, os.ErrDeadlineExceeded)) })
}

func (l *link) receive() (Message, error) {
	frame, err := l.wire.read(l.terms.MaxFrame)
	if err != nil {
		return nil, err
	}
	return Decode(frame)
}

func (l *link) send(m Message) error {
	frame, err := Encode(m)
	if err != nil {
		return err
	}
	return l.write(frame)
}

func (l *link) admit(frame []byte) error {
	if uint64(len(frame)) > l.terms.MaxFrame {
		return tooLarge(l.terms.MaxFrame)
	}
	return nil
}

// write leaves the link as it was if the frame is too large for it.
func (l *link) write(frame []byte) error {
	if err := l.admit(frame); err != nil {
		return err
	}
	l.writing <- struct{}{}
	defer func() { <-l.writing }()
	defer l.deadline(patience+time.Duration(len(frame)/slowest)*time.Second, "sending a frame").Stop()
	err := l.wire.write(frame)
	if err != nil {
		l.end(err)
	}
	return err
}

func unexpected(m Message) error {
	return fmt.Errorf("%w: a %s is not expected", ErrMalformed, m.tag())
}

// signal wakes whoever waits on c, which has room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
