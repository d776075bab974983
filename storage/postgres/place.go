package postgres

import (
	"context"
	"fmt"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// checkPlacement refuses options that would hide a stored space.
func (s *store) checkPlacement(ctx context.Context) error {
	if len(s.placements) == 0 {
		return nil
	}
	for _, d := range s.databases {
		heads, err := d.heads(ctx)
		if err != nil {
			return err
		}
		for space := range heads {
			if other := s.place(space); other != d {
				return fmt.Errorf("postgres: space %q is stored in %s, but placed in %s; give each database once, and place spaces as before",
					space, d, other)
			}
		}
	}
	return nil
}

func (s *store) place(space string) *database {
	for i, p := range s.placements {
		if space != "" && p.holds(space) {
			return s.databases[i+1]
		}
	}
	return s.databases[0]
}

// commitPlaced stores a batch when there are several databases. Its reads and its
// source data must lie in one, which decides its fate. Results and observations
// may follow in others, since their digests tell whether they hold.
func (s *store) commitPlaced(ctx context.Context, batch storage.Batch) error {
	writes := make(map[*database][]storage.Write)
	for _, w := range batch.Writes {
		d := s.place(spaceOf(w.Key))
		writes[d] = append(writes[d], w)
	}
	read := make(map[*database]string) // one of its spaces
	var wide []storage.Span
	for _, span := range batch.Reads {
		if space, ok := spaceHolding(span); ok {
			read[s.place(space)] = space
		} else {
			wide = append(wide, span)
		}
	}
	decider, err := s.decider(read, writes)
	if err != nil {
		return err
	}
	for _, d := range s.databases {
		if d != decider && len(wide) > 0 {
			if err := d.commit(ctx, storage.Batch{Reads: wide}); err != nil {
				return err
			}
		}
	}
	if len(writes[decider])+len(batch.Reads) > 0 {
		if err := decider.commit(ctx, storage.Batch{Writes: writes[decider], Reads: batch.Reads}); err != nil {
			return err
		}
	}
	for _, d := range s.databases {
		if d != decider && len(writes[d]) > 0 {
			if err := d.commit(ctx, storage.Batch{Writes: writes[d]}); err != nil {
				return err
			}
		}
	}
	return nil
}

// decider returns the database that a batch reads or has source data for.
func (s *store) decider(used map[*database]string, writes map[*database][]storage.Write) (*database, error) {
	for d, own := range writes {
		for _, w := range own {
			if _, known := used[d]; known {
				break
			}
			if source, err := d.isSource(w); err != nil {
				return nil, err
			} else if source {
				used[d] = spaceOf(w.Key)
			}
		}
	}
	var found []*database
	for _, d := range s.databases {
		if _, ok := used[d]; ok {
			found = append(found, d)
		}
	}
	switch len(found) {
	case 0:
		return s.databases[0], nil
	case 1:
		return found[0], nil
	}
	return nil, fmt.Errorf("postgres: %w: spaces %q and %q are in different databases",
		storage.ErrRejected, used[found[0]], used[found[1]])
}

// isSource reports whether w stores or removes a document that no node derived.
func (d *database) isSource(w storage.Write) (source bool, err error) {
	e := record.Parse(w.Key)
	if e.Type != record.TypeDocument {
		return false, nil
	}
	if w.Delete {
		var found bool
		if w.Value, found, err = d.get(w.Key); !found {
			return false, err
		}
	}
	doc, damage := record.DecodeDocument(e.Key, w.Key, w.Value)
	return damage != nil || doc.Writer == nil, nil
}
