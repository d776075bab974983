package tarn

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/storage"
)

// Backup writes one consistent snapshot of the store to w, with all that was
// committed before the call. Writers go on meanwhile. [Restore] reads it into a
// store of any kind.
//
// If records of the store are damaged, Backup still writes all of it, and then
// returns [ErrCorrupt]. A memory engine returns [errors.ErrUnsupported].
func (e *Engine) Backup(ctx context.Context, w io.Writer) error {
	return e.beside(ctx, func(ctx context.Context, store storage.Authority) error {
		if store == nil {
			return fmt.Errorf("tarn: a memory engine has no store to back up: %w", errors.ErrUnsupported)
		}
		counts, err := maintain.Backup(ctx, store, w)
		if err == nil && counts.Damaged > 0 {
			err = fmt.Errorf("%w: the backup is complete, but %d of the store's records were damaged; Verify names them",
				ErrCorrupt, counts.Damaged)
		}
		return err
	})
}

// Restore fills an empty store from what [Engine.Backup] wrote, and leaves it
// open, ready for [OpenKV]. A store that is not empty is left alone, and the
// error is [io/fs.ErrExist].
//
// A backup that is damaged or cut short gives [ErrCorrupt]. Once Restore has begun
// to read it, a failure or a crash leaves a store that no engine opens until a
// Restore into it has succeeded.
func Restore(ctx context.Context, backup io.Reader, to storage.KV) error {
	_, err := maintain.Restore(ctx, backup, replica.Embedded(to))
	return err
}

// Verify reads the whole store, and checks every record and the references
// between them. Writers go on meanwhile. If anything is amiss, it returns
// [ErrCorrupt], naming the first fault.
func (e *Engine) Verify(ctx context.Context) error {
	return e.beside(ctx, func(ctx context.Context, store storage.Authority) error {
		if store == nil {
			return nil
		}
		report, err := maintain.Verify(ctx, store)
		if err != nil {
			return err
		}
		return report.Err()
	})
}

// Compact gives the store's unused space back to the file system, if it is a
// [storage.Compacter]. Commits wait meanwhile, and once it has begun it does
// not heed ctx.
func (e *Engine) Compact(ctx context.Context) error {
	return e.beside(ctx, func(_ context.Context, store storage.Authority) error {
		if c, ok := store.(storage.Compacter); ok {
			return c.Compact()
		}
		return nil
	})
}

// Collect removes the stored results of nodes that this program does not define,
// those of a [Derive] for keys that are gone, and expired receipts. Call it once
// everything is defined: it implies [Engine.Resume], and a node that is defined
// later has to run again. Other work goes on meanwhile.
//
// It never removes source data or a piece, nor anything of a piece that is
// stopped or whose pattern is not defined.
func (e *Engine) Collect(ctx context.Context) error {
	swept, err := maintain.Collect(ctx, e.core)
	e.core.Config().Logger.Debug("tarn: collected", "nodes", swept.Observations, "receipts", swept.Receipts)
	return err
}

// beside calls fn outside any turn, once all that is committed is in the store.
// Its context also ends with the engine, since Close waits for the store.
func (e *Engine) beside(ctx context.Context, fn func(context.Context, storage.Authority) error) error {
	if err := e.core.Sync(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	engine := e.core.Context()
	defer context.AfterFunc(engine, func() { cancel(context.Cause(engine)) })()
	return fn(ctx, e.core.Config().Authority)
}
