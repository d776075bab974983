package mirror

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/storage"
)

// A share is what a key stands for. Each of its functions may be nil.
type share struct {
	id      uint64
	key     string
	entries []string // of a Keys, that stand for it
	at      place

	read        func(*tarn.Tx) (tarn.Value, error)
	write, send func(*tarn.Tx, tarn.Value) error
}

// Share offers a value under key to the peers that may read it. They get what a T
// holds of it, as JSON; while it is absent, they get nothing.
//
// Share may be called at any time, inside a run too. It panics if key is taken
// or fails [CheckKey].
func Share[T any](s *Server, key string, r tarn.Ref[T]) {
	s.add(key, r, &share{read: readerOf(r)})
}

// ShareCell is [Share] for a cell, which the peers that may write it can also set
// and delete. What they send must fit T.
func ShareCell[T any](s *Server, key string, c tarn.Cell[T]) {
	s.add(key, c, &share{read: readerOf(c.Ref), write: func(tx *tarn.Tx, v tarn.Value) error {
		if _, err := c.Try(tx); errors.Is(err, tarn.ErrNoClearance) {
			return errDenied
		}
		if !v.Exists() {
			c.Delete(tx)
			return nil
		}
		return decodeInto(tx, v, c.Set)
	}})
}

// ShareStream takes events under key from the peers that may send them. A stream
// is in no snapshot. In other ways it is like [Share].
func ShareStream[E, R any](s *Server, key string, stream tarn.Stream[E, R]) {
	s.add(key, stream, &share{send: func(tx *tarn.Tx, v tarn.Value) error { return decodeInto(tx, v, stream.Emit) }})
}

// Unshare withdraws what is shared under key, if anything is.
func (s *Server) Unshare(key string) {
	s.core.Inline(func() {
		if sh := s.shares[NodeID(key)]; sh != nil && sh.key == key {
			delete(s.shares, sh.id)
			s.eachView(sh, s.release)
		}
	})
}

func (s *Server) add(key string, of tarn.Addressed, sh *share) {
	if err := CheckKey(key); err != nil {
		panic(fmt.Errorf("mirror: %w", err))
	}
	sh.id, sh.key, sh.entries, sh.at = NodeID(key), key, covering(key), placeOf(of.Address())
	var taken *share
	s.core.Inline(func() {
		if taken = s.shares[sh.id]; taken == nil {
			s.shares[sh.id] = sh
			s.eachView(sh, s.retain)
		}
	})
	if taken != nil {
		panic(fmt.Errorf("mirror: cannot share %q: %q has its id", key, taken.key))
	}
}

func (s *Server) eachView(sh *share, do func(*view, *share)) {
	for _, v := range s.views {
		if v.allows(sh) {
			do(v, sh)
		}
	}
}

// readerOf goes by way of T, which follows links and drops the fields that T lacks.
func readerOf[T any](r tarn.Ref[T]) func(*tarn.Tx) (tarn.Value, error) {
	stored := tarn.Field[tarn.Value](r)
	return func(tx *tarn.Tx) (tarn.Value, error) {
		if r.Pending(tx) {
			return tarn.Value{}, tarn.ErrPending
		}
		v, err := r.Try(tx)
		if err != nil {
			return tarn.Value{}, err
		}
		raw := stored.Get(tx)
		present := raw.Exists()
		if raw.Kind() == storage.KindLink {
			_, present = r.Lookup(tx)
		}
		if !present {
			return tarn.Value{}, nil
		}
		return codec.Encode(v)
	}
}

func decodeInto[T any](tx *tarn.Tx, v tarn.Value, use func(*tarn.Tx, T)) error {
	t, err := codec.Decode[T](v, nil)
	if err == nil {
		use(tx, t)
	}
	return err
}
