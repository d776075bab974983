package maintain

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidwall/btree"

	"github.com/tarn-go/tarn/storage"
)

const (
	batchBytes     = 2 << 20
	recordOverhead = 128
)

// A batch gathers writes for a store that no engine is using.
type batch struct {
	to     storage.Authority
	writes btree.Map[string, storage.Write]
	size   int
}

// add copies the writes. The last one for a key stands.
func (b *batch) add(writes ...storage.Write) {
	for _, w := range writes {
		w.Key, w.Value = bytes.Clone(w.Key), bytes.Clone(w.Value)
		b.writes.Set(string(w.Key), w)
		b.size += recordOverhead + len(w.Key) + len(w.Value)
	}
}

func (b *batch) commitIfFull(ctx context.Context) error {
	if b.size < batchBytes {
		return nil
	}
	return b.commit(ctx)
}

func (b *batch) commit(ctx context.Context) error {
	if err := context.Cause(ctx); err != nil || b.size == 0 {
		return err
	}
	work := storage.Batch{Writes: b.writes.Values()}
	if _, shared := b.to.(storage.Feed); shared {
		work.Reads = []storage.Span{{}} // any other writer is a conflict
	}
	b.writes.Clear()
	b.size = 0
	err := b.to.Commit(ctx, work)
	if errors.Is(err, storage.ErrConflict) {
		return fmt.Errorf("tarn: the store is in use: %w", err)
	}
	return err
}

var errPageFull = errors.New("the page is full")

// rewrite visits the records in [from, to) a page at a time, so that visit may
// use the store. What one call of visit adds is committed together.
func (b *batch) rewrite(ctx context.Context, from, to []byte, visit visitor) error {
	for more := true; more; {
		var page []storage.Write
		size := 0
		err := walk(ctx, b.to, from, to, func(key, value []byte) error {
			page = append(page, storage.Write{Key: bytes.Clone(key), Value: bytes.Clone(value)})
			if size += recordOverhead + len(key) + len(value); size >= batchBytes {
				from = slices.Concat(key, []byte{0})
				return errPageFull
			}
			return nil
		})
		if more = errors.Is(err, errPageFull); err != nil && !more {
			return err
		}
		for _, w := range page {
			if err := visit(w.Key, w.Value); err != nil {
				return err
			}
			if err := b.commitIfFull(ctx); err != nil {
				return err
			}
		}
	}
	return b.commit(ctx)
}
