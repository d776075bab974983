// Package postgres lets many processes share one store, in PostgreSQL 14 or later:
//
//	store, err := postgres.Open(ctx, "postgres://shop@db.internal/shop")
//	if err != nil {
//		return err
//	}
//	db, err := tarn.OpenAuthority(store)
//
// docs/scaling.md gives the guarantees and the costs.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/storage"
)

// A store routes each space to its database.
type store struct {
	*config
	databases []*database // that of Open, then one for each placement
}

// Open returns the store in the database at url, which is a URL or a string of
// keywords as libpq takes them. Its tables lie in the first schema of the
// search_path, and are created if they are not there. The context bounds only
// the opening, which fails at once if the server cannot be reached.
//
// The result is a [storage.Feed]. Until Notify is called, it reads the latest state.
func Open(ctx context.Context, url string, opts ...Option) (storage.Authority, error) {
	c, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	s := &store{config: c}
	for _, p := range slices.Concat([]placement{{url: url}}, c.placements) {
		d, err := openDatabase(ctx, p.url, c)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("postgres: open: %w", err), s.Close())
		}
		s.databases = append(s.databases, d)
	}
	if err := s.checkPlacement(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *store) Get(key []byte) ([]byte, bool, error) { return s.place(spaceOf(key)).get(key) }

func (s *store) Scan(from, to []byte, visit func(key, value []byte) bool) error {
	span, databases := storage.Span{From: from, To: to}, s.databases
	var only []byte
	if space, ok := spaceHolding(span); ok {
		databases, only = []*database{s.place(space)}, []byte(space)
	}
	cursors := make([]*cursor, len(databases))
	for i, d := range databases {
		cursors[i] = &cursor{database: d, space: only, rest: span}
		defer cursors[i].close()
	}
	return merge(cursors, visit)
}

func (s *store) Commit(ctx context.Context, batch storage.Batch) error {
	if err := s.admit(batch.Writes); err != nil {
		return fmt.Errorf("postgres: %w: %w", storage.ErrRejected, err)
	}
	if len(s.databases) == 1 {
		return s.databases[0].commit(ctx, batch)
	}
	return s.commitPlaced(ctx, batch)
}

// maxKeyBytes is what fits a row of a B-tree index. The longest key of a
// document, that of an address made of NULs, has 2,568.
const maxKeyBytes = 2688

func (s *store) admit(writes []storage.Write) error {
	if s.readOnly && len(writes) > 0 {
		return storage.ErrReadOnly
	}
	for _, w := range writes {
		if len(w.Key) > maxKeyBytes && !w.Delete {
			return fmt.Errorf("%w: key %.40q... has %d bytes, and an index holds %d", storage.ErrTooLarge, w.Key, len(w.Key), maxKeyBytes)
		}
	}
	return nil
}

func (s *store) Notify(wake func()) {
	for _, d := range s.databases {
		d.follow(wake)
	}
}

func (s *store) Poll() (writes []storage.Write, reset bool) {
	for _, d := range s.databases {
		more, lost := d.backlog.take()
		writes, reset = append(writes, more...), reset || lost
	}
	return writes, reset
}

func (s *store) Close() error {
	for _, d := range s.databases {
		d.close()
	}
	return nil
}
