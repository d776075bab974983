package outbox_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
)

var errLate = errors.New("late")

// answers are all the ways to act on a request of kind Many.
var answers = map[string]func(context.Context, box, outbox.ID) error{
	"Resolve": func(ctx context.Context, b box, id outbox.ID) error { return b.Resolve(ctx, id, 1) },
	"Done":    func(ctx context.Context, b box, id outbox.ID) error { return b.Done(ctx, id) },
	"Fail":    func(ctx context.Context, b box, id outbox.ID) error { return b.Fail(ctx, id, errLate) },
	"Retry":   func(ctx context.Context, b box, id outbox.ID) error { return b.Retry(ctx, id, errLate) },
}

func subscribe(t *testing.T, db *tarn.Engine, log *tt.Log) (id outbox.ID) {
	t.Helper()
	reply := replies(db, log)
	tt.Update(t, db, func(tx *tarn.Tx) { id = mail(db).Subscribe(tx, "feed", reply) })
	return id
}

func expectNothingDue(t *testing.T, db *tarn.Engine, within time.Duration) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), within)
	defer cancel()
	if r, err := mail(db).Take(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("took %+v, %v; want nothing for %v", r, err, within)
	}
}

func TestSupersededDeliveryCannotAnswer(t *testing.T) {
	for name, answer := range answers {
		t.Run(name, func(t *testing.T) {
			onFake(t, func(t *testing.T, s *tt.Store) {
				var log tt.Log
				db := s.Open()
				b, id := mail(db), subscribe(t, db, &log)
				first := outbox.WithDelivery(t.Context(), take(t, db, id, 1))
				tt.Must(t, b.Retry(first, id, errLate))
				second := outbox.WithDelivery(t.Context(), take(t, db, id, 2))

				tt.ExpectError(t, answer(first, b, id), outbox.ErrSuperseded)
				expectNothingDue(t, db, time.Hour)
				log.Expect(t)
				tt.Must(t, errors.Join(b.Resolve(second, id, 2), b.Done(second, id), db.Idle(t.Context())))
				log.Expect(t, "feed 2 false", "feed 0 true")
				tt.ExpectError(t, answer(first, b, id), outbox.ErrFinished)
			})
		})
	}
}

func TestServedFunctionCannotAnswerForALaterDelivery(t *testing.T) {
	for name, answer := range answers {
		t.Run(name, func(t *testing.T) {
			onFake(t, func(t *testing.T, s *tt.Store) {
				var log tt.Log
				db, late := s.Open(), make(chan error, 1)
				b := mail(db)
				subscribe(t, db, &log)
				b.Serve(1, func(ctx context.Context, r request) error {
					if log.Add(r.Attempts); r.Attempts > 1 {
						<-ctx.Done()
						return nil
					}
					ctx = context.WithoutCancel(ctx)
					err := b.Retry(ctx, r.ID, errLate)
					time.Sleep(time.Minute)
					late <- errors.Join(err, answer(ctx, b, r.ID))
					return nil
				})
				tt.Must(t, db.Resume(t.Context()))
				pass(time.Hour)
				tt.ExpectError(t, <-late, outbox.ErrSuperseded)
				log.Expect(t, "1", "2")
				expectOpen(t, db, "feed")
			})
		})
	}
}

func TestDeliveryOfAnotherProcessSupersedes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tt.NewShared()
		a, b := store.Open(t), store.Open(t)
		id := notify(t, a, "x")
		first := outbox.WithDelivery(t.Context(), take(t, a, id, 1))
		tt.Must(t, mail(a).Retry(first, id, errLate))
		take(t, b, id, 2)
		tt.ExpectError(t, mail(a).Fail(first, id, errLate), outbox.ErrSuperseded)
		expectOpen(t, b, "x")
	})
}

func TestDeliveryBindsOnlyItsOwnRequestAndLastsUntilTheNext(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		b, one, other := mail(db), notify(t, db, "one"), notify(t, db, "other")
		ctx := outbox.WithDelivery(t.Context(), take(t, db, one, 1))
		tt.Must(t, errors.Join(b.Done(ctx, other), b.Retry(ctx, one, errLate), b.Done(ctx, one)))
		expectOpen(t, db)
	})
}
