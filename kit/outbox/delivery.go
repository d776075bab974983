package outbox

import (
	"context"
	"fmt"
)

type deliveryKey struct{ id ID }

// WithDelivery returns a context that speaks for one delivery of a request. Under it,
// Resolve, Done, Fail and Retry of that request return [ErrSuperseded] and change
// nothing once it has been delivered again. Other requests are not concerned.
//
// [Outbox.Serve] gives its function such a context. A caller of [Outbox.Take] makes its
// own. A delivery is known by ID and Attempts alone, so r may come from another process.
func WithDelivery[Q any](ctx context.Context, r Request[Q]) context.Context {
	return context.WithValue(ctx, deliveryKey{r.ID}, r.Attempts)
}

// checkDelivery refuses a context that speaks for another delivery than the last.
func checkDelivery(ctx context.Context, id ID, e entry) error {
	if attempt, ok := ctx.Value(deliveryKey{id}).(int); ok && attempt != e.Attempts {
		return fmt.Errorf("%w: attempt %d of %q, which has had %d", ErrSuperseded, attempt, id, e.Attempts)
	}
	return nil
}
