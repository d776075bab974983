package outbox_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
)

func TestLeaseIsRenewedWhileItsProcessLivesAndThenTakenOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log tt.Log
		store := tt.NewShared()
		a, b := store.Open(t), store.Open(t)
		take(t, a, notify(t, a, "x"), 1)
		mail(b).Serve(1, logged(&log))
		tt.Must(t, b.Resume(t.Context()))
		pass(10 * time.Minute)
		tt.Must(t, a.Close())
		pass(29 * time.Second)
		log.Expect(t)
		pass(time.Second)
		log.Expect(t, "x")
		expectOpen(t, b)
	})
}

func TestProcessesDeliverEachRequestOnceDespiteConflicts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log tt.Log
		store := tt.NewShared()
		maker := store.Open(t)
		for range 2 {
			db := store.Open(t)
			mail(db).Serve(3, logged(&log))
			tt.Must(t, db.Resume(t.Context()))
		}
		var want []string
		for i := range 40 {
			store.Reject(i % 3)
			want = append(want, fmt.Sprint(i))
			notify(t, maker, want[i])
		}
		pass(time.Hour)
		log.ExpectInAnyOrder(t, want...)
		expectOpen(t, maker)
	})
}

func TestOnlyOneOfTwoProcessesAnswersARequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tt.NewShared()
		a, b := store.Open(t), store.Open(t)
		reply := replies(a, new(tt.Log))
		var id outbox.ID
		tt.Update(t, a, func(tx *tarn.Tx) { id = mail(a).Ask(tx, "q", reply) })
		synctest.Wait()
		results := make(chan error)
		for _, db := range []*tarn.Engine{a, b} {
			go func() { results <- mail(db).Resolve(t.Context(), id, 1) }()
		}
		first, second := <-results, <-results
		if (first == nil) == (second == nil) {
			t.Fatalf("the answers gave %v and %v", first, second)
		}
		tt.ExpectError(t, errors.Join(first, second), outbox.ErrFinished)
	})
}
