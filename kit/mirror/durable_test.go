package mirror

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// A turnstile is a store whose next commit waits for a verdict, once it is armed.
type turnstile struct {
	storage.Authority
	armed   chan struct{}
	verdict chan error
}

func newTurnstile(t *testing.T) *turnstile {
	kv, err := memkv.NewDisk().Open()
	tarntest.Must(t, err)
	return &turnstile{replica.Embedded(kv), make(chan struct{}, 1), make(chan error)}
}

func (s *turnstile) Commit(ctx context.Context, b storage.Batch) error {
	select {
	case <-s.armed:
		if err := <-s.verdict; err != nil {
			return err
		}
	default:
	}
	return s.Authority.Commit(ctx, b)
}

func TestNothingIsSentBeforeItIsDurableAndASlowDiskQueuesLittle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := newTurnstile(t)
		db, err := tarn.OpenKV(tarntest.AsKV(disk), tarn.WithFlushInterval(time.Hour))
		tarntest.Must(t, err)
		defer func() { tarntest.Must(t, db.Close()) }()
		s := openShop(t, db)
		p := join(t, s.Server, Grant{Read: Keys{"qty"}})
		p.expect("snapshot 1 qty=2")

		disk.armed <- struct{}{}
		tarntest.Set(t, s.qty, 3)
		p.expect()
		for i := range 2 * maxQueuedBatches {
			tarntest.Set(t, s.qty, i+4)
		}
		p.expect()
		if n := len(s.queue.batches); n != maxQueuedBatches {
			t.Errorf("%d batches are queued", n)
		}
		disk.verdict <- nil
		synctest.Wait()
		p.log.Take()
		p.send(&ResyncRequest{})
		p.expect("snapshot 1026 qty=2051")
	})
}

func TestACommitThatIsRejectedIsNeverSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		authority := newTurnstile(t)
		db, err := tarn.OpenAuthority(authority)
		tarntest.Must(t, err)
		defer func() { tarntest.Must(t, db.Close()) }()
		s := openShop(t, db)
		p := join(t, s.Server, readAll)
		p.expect(openingSnapshot)

		authority.armed <- struct{}{}
		go func() {
			synctest.Wait()
			authority.verdict <- storage.ErrRejected
		}()
		tarntest.ExpectError(t, s.qty.Store(t.Context(), 3), storage.ErrRejected)
		p.expect()
		tarntest.Set(t, s.qty, 4)
		p.expect("1>2 qty=4 total:20")
	})
}
