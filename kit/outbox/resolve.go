package outbox

import (
	"context"
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/codec"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/storage"
)

// Resolve answers a request, from any process, and returns once the answer is durably
// queued. That finishes one of kind [Once], so a second answer gets [ErrFinished].
func (b Outbox[Q, A]) Resolve(ctx context.Context, id ID, answer A) error {
	value, err := codec.Encode(answer)
	if err != nil {
		return err
	}
	return b.desk.change(ctx, id, func(tx *tarn.Tx, e entry) error {
		switch e.Kind {
		case Never:
			return fmt.Errorf("%w: %s takes no answer", ErrKind, id)
		case Once:
			b.desk.remove(tx, id, e)
		}
		return reply(tx, id, e, "value", value)
	})
}

// Done finishes a request of kind [Never], or one of kind [Many] with a last [Answer]
// that says so.
func (b Outbox[Q, A]) Done(ctx context.Context, id ID) error {
	return b.desk.change(ctx, id, func(tx *tarn.Tx, e entry) error {
		if e.Kind == Once {
			return fmt.Errorf("%w: %s needs an answer", ErrKind, id)
		}
		return b.desk.finish(tx, id, e)
	})
}

func (d *desk) finish(tx *tarn.Tx, id ID, e entry) error {
	d.remove(tx, id, e)
	return reply(tx, id, e, "done", storage.Bool(true))
}

// Fail gives a request up for good. The cause goes to its receiver in a last [Answer],
// or for kind [Never] to the error handler.
func (b Outbox[Q, A]) Fail(ctx context.Context, id ID, cause error) error {
	var kind Kind
	var labels []string
	err := b.desk.change(ctx, id, func(tx *tarn.Tx, e entry) error {
		kind, labels = e.Kind, tx.Labels()
		b.desk.remove(tx, id, e)
		return reply(tx, id, e, "error", storage.String(textOf(cause)))
	})
	if err == nil && kind == Never {
		b.desk.report(id, labels, cause)
	}
	return err
}

// Retry has a request delivered again after a backoff, which doubles from a second to
// five minutes. It does nothing unless this process holds the request.
func (b Outbox[Q, A]) Retry(ctx context.Context, id ID, cause error) error {
	return b.desk.change(ctx, id, func(tx *tarn.Tx, e entry) error {
		if e.Holder == b.desk.holder {
			b.desk.postpone(tx, id, e, cause)
		}
		return nil
	})
}

// change commits what fn does to an open request, durably.
func (d *desk) change(ctx context.Context, id ID, fn func(*tarn.Tx, entry) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	// Finishing a request ends the context of its delivery, which this may be.
	ctx = context.WithoutCancel(ctx)
	err := d.engine.Update(ctx, func(tx *tarn.Tx) error {
		e, open := d.entries.At(string(id)).Lookup(tx)
		if !open {
			return fmt.Errorf("%w: %q", ErrFinished, id)
		}
		if err := checkDelivery(ctx, id, e); err != nil {
			return err
		}
		return fn(tx, e)
	})
	if err != nil || d.shared {
		return err
	}
	return d.engine.Sync(ctx)
}

// reply emits an [Answer] with one more field. The request stays as it was stored.
func reply(tx *tarn.Tx, id ID, e entry, field string, v tarn.Value) error {
	if e.Kind == Never {
		return nil
	}
	to, err := storage.ParseAddress(e.Reply)
	if err != nil {
		return err
	}
	host.EmitTo(tx, to, e.Piece, storage.Map(map[string]tarn.Value{"id": storage.String(string(id)), "request": e.Request, field: v}))
	return nil
}
