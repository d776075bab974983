package maintain

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// unfinishedKey is the first record that a restore writes. The format record
// takes its place in the last batch, so until then the store does not open.
const unfinishedKey = "!restoring"

// Restore fills an empty store from a backup. If it fails, the store does not
// open, but may be restored into again. A store that holds anything else is
// left alone, with an error that wraps [fs.ErrExist].
func Restore(ctx context.Context, r io.Reader, to storage.Authority) (Counts, error) {
	return fill(ctx, to, func(visit visitor) error { return decode(r, visit) })
}

// Copy is [Restore] from one snapshot of another store.
func Copy(ctx context.Context, from storage.Reader, to storage.Authority) (Counts, error) {
	if _, err := record.CheckFormat(from); err != nil {
		return Counts{}, err
	}
	return fill(ctx, to, func(visit visitor) error { return walk(ctx, from, nil, nil, visit) })
}

func fill(ctx context.Context, to storage.Authority, source func(visitor) error) (counts Counts, err error) {
	b := &batch{to: to}
	if err := claim(ctx, b); err != nil {
		return counts, err
	}
	format := record.Format()
	err = source(func(key, value []byte) error {
		switch counts.add(key, value); {
		case string(key) == unfinishedKey:
			return badBackup("holds the mark of an unfinished restore")
		case counts.Records > 1:
			b.add(storage.Write{Key: key, Value: value})
			return b.commitIfFull(ctx)
		case string(key) != record.FormatKey:
			return badBackup("does not begin with a format record")
		}
		format.Value = bytes.Clone(value)
		return record.CheckFormatRecord(value)
	})
	if err != nil {
		return counts, err
	}
	b.add(record.Erase([]byte(unfinishedKey)), format)
	return counts, b.commit(ctx)
}

// claim leaves the store with the mark of an unfinished restore and nothing else.
func claim(ctx context.Context, b *batch) error {
	_, unfinished, err := b.to.Get([]byte(unfinishedKey))
	if err != nil {
		return err
	}
	b.add(record.Seal([]byte(unfinishedKey), nil))
	return b.rewrite(ctx, nil, nil, func(key, _ []byte) error {
		if !unfinished {
			return fmt.Errorf("tarn: the store to be filled is not empty: %w", fs.ErrExist)
		}
		if string(key) != unfinishedKey {
			b.add(record.Erase(key))
		}
		return nil
	})
}
