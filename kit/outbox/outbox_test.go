package outbox_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine/core"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/outbox"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	box     = outbox.Outbox[string, int]
	request = outbox.Request[string]
	answer  = outbox.Answer[string, int]
)

func mail(o tarn.Owner) box { return outbox.New[string, int](o, "mail") }

func onFake(t *testing.T, test func(*testing.T, *tt.Store)) { tt.On(t, test, tt.Memory, tt.Fake) }

func replies(o tarn.Owner, log *tt.Log) tarn.Stream[answer, bool] {
	return tarn.Handle(o, "reply", func(tx *tarn.Tx, a answer) (bool, error) {
		log.Add(strings.TrimSpace(fmt.Sprintf("%s %d %v %s", a.Request, a.Value, a.Done, a.Error+strings.Join(tx.Labels(), ","))))
		return true, nil
	})
}

func notify(t *testing.T, db *tarn.Engine, text string) (id outbox.ID) {
	t.Helper()
	tt.Update(t, db, func(tx *tarn.Tx) { id = mail(db).Notify(tx, text) })
	return id
}

func take(t *testing.T, db *tarn.Engine, id outbox.ID, attempts int) request {
	t.Helper()
	tt.Must(t, db.Resume(t.Context()))
	r, err := mail(db).Take(t.Context())
	if err != nil || r.ID != id || r.Attempts != attempts {
		t.Fatalf("took %+v, %v; want attempt %d of %s", r, err, attempts, id)
	}
	return r
}

func expectOpen(t *testing.T, db *tarn.Engine, want ...string) {
	t.Helper()
	var got []string
	tt.Must(t, db.View(t.Context(), func(tx *tarn.Tx) error {
		for r := range mail(db).Open(tx) {
			got = append(got, r.Value)
		}
		return nil
	}))
	if !slices.Equal(got, want) {
		t.Fatalf("open requests are %q, want %q", got, want)
	}
}

func logged(log *tt.Log) func(context.Context, request) error {
	return func(_ context.Context, r request) error { log.Add(r.Value); return nil }
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func openDisk(t *testing.T, disk *memkv.Disk, opts ...tarn.Option) *tarn.Engine {
	t.Helper()
	kv, err := disk.Open()
	tt.Must(t, err)
	db, err := tarn.OpenKV(kv, opts...)
	tt.Must(t, err)
	t.Cleanup(func() { tt.Must(t, db.Close()) })
	return db
}

func TestRequestsWaitForResumeAndRolledBackOnesAreNeverSent(t *testing.T) {
	tt.Each(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, refused := s.Open(), errors.New("refused")
		mail(db).Serve(1, logged(&log))
		notify(t, db, "a")
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error { mail(db).Notify(tx, "undone"); return refused }), refused)
		notify(t, db, "b")
		pass(time.Hour)
		log.Expect(t)
		expectOpen(t, db, "a", "b")
		_, err := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) {
			mail(tx).Notify(tx, "failed")
			return 0, refused
		}).Call(t.Context(), 0)
		tt.ExpectError(t, err, refused)
		notify(t, db, "c")
		pass(time.Hour)
		log.Expect(t, "a", "b", "c")
		expectOpen(t, db)
	})
}

func TestKillBetweenCommitAndDeliveryLosesNoRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, start := memkv.NewDisk(), time.Now()
		db := openDisk(t, disk)
		id := notify(t, db, "a")
		committed := disk.Clone()
		take(t, db, id, 1)
		delivered := disk.Clone()
		tt.Must(t, mail(db).Done(t.Context(), id))

		take(t, openDisk(t, committed), id, 1)
		take(t, openDisk(t, delivered), id, 2)
		expectOpen(t, openDisk(t, disk.Clone()))
		if waited := time.Since(start); waited != 0 {
			t.Fatalf("waited %v after a restart", waited)
		}
	})
}

func TestOnlyWhatIsDurableIsDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := memkv.NewDisk()
		db := openDisk(t, disk, tarn.WithFlushInterval(time.Hour))
		id := notify(t, db, "a")
		expectOpen(t, openDisk(t, disk.Clone()))
		take(t, db, id, 1)
		expectOpen(t, openDisk(t, disk.Clone()), "a")
	})
}

func TestEachKindTakesItsNumberOfAnswers(t *testing.T) {
	tt.Each(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, ctx := s.Open(), t.Context()
		b, reply := mail(db), replies(db.Space("odd: @#/"), &log)
		var never, once, many, doomed outbox.ID
		tt.Update(t, db, func(tx *tarn.Tx) {
			never, once, many, doomed = b.Notify(tx, "never"), b.Ask(tx, "once", reply), b.Subscribe(tx, "many", reply), b.Ask(tx, "doomed", reply)
		})
		for _, id := range []outbox.ID{never, once, many, doomed} {
			take(t, db, id, 1)
		}
		tt.ExpectError(t, b.Resolve(ctx, never, 1), outbox.ErrKind)
		tt.ExpectError(t, b.Done(ctx, once), outbox.ErrKind)
		tt.Must(t, errors.Join(b.Done(ctx, never), b.Resolve(ctx, once, 1), b.Resolve(ctx, many, 2), b.Resolve(ctx, many, 3),
			b.Done(ctx, many), b.Fail(ctx, doomed, errors.New("down"))))
		for _, id := range []outbox.ID{never, once, many, doomed, "", "unknown"} {
			tt.ExpectError(t, b.Resolve(ctx, id, 9), outbox.ErrFinished)
		}
		tt.Must(t, db.Idle(ctx))
		log.Expect(t, "once 1 false", "many 2 false", "many 3 false", "many 0 true", "doomed 0 false down")
		expectOpen(t, db)
	})
}

func TestFailuresBackOffAndHoldUpNoOtherRequest(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, start := s.Open(), time.Now()
		mail(db).Serve(1, func(_ context.Context, r request) error {
			switch log.Add(r.Value, " ", time.Since(start)); {
			case r.Value == "good" || r.Attempts == 4:
				return nil
			case r.Attempts == 2:
				panic("boom")
			}
			return errors.New("down")
		})
		notify(t, db, "bad")
		notify(t, db, "good")
		tt.Must(t, db.Resume(t.Context()))
		pass(time.Hour)
		log.Expect(t, "bad 0s", "good 0s", "bad 1s", "bad 3s", "bad 7s")
		if errs := s.Reported(); len(errs) != 3 {
			t.Fatalf("reported %v, want three failures", errs)
		}
	})
}

func TestFunctionThatRetriesAndReturnsNilLosesNoRequest(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		mail(db).Serve(1, func(ctx context.Context, r request) error {
			if log.Add(r.Attempts); r.Attempts < 5 {
				return mail(db).Retry(ctx, r.ID, errors.New("busy"))
			}
			return nil
		})
		notify(t, db, "a")
		tt.Must(t, db.Resume(t.Context()))
		pass(time.Hour)
		log.Expect(t, "1", "2", "3", "4", "5")
		expectOpen(t, db)
	})
}

func TestSubscriptionTakesNoWorkerOutlastsRestartAndEndsWhenCancelled(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		open := func() (*tarn.Engine, tarn.Stream[answer, bool]) {
			db := s.Open()
			mail(db).Serve(1, func(ctx context.Context, r request) error {
				if log.Add(r.Value); r.Kind == outbox.Many {
					<-ctx.Done()
					log.Add("over")
				}
				return nil
			})
			reply := replies(db, &log)
			tt.Must(t, db.Resume(t.Context()))
			return db, reply
		}
		db, reply := open()
		var id outbox.ID
		tt.Update(t, db, func(tx *tarn.Tx) { id = mail(db).Subscribe(tx, "feed", reply) })
		pass(time.Hour)
		notify(t, db, "other")
		pass(time.Hour)
		db, _ = open()
		pass(time.Hour)
		log.Expect(t, "feed", "other", "over", "feed")

		undo := errors.New("undo")
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error { mail(db).Cancel(tx, id); return undo }), undo)
		pass(time.Hour)
		log.Expect(t)
		tt.Update(t, db, func(tx *tarn.Tx) { mail(db).Cancel(tx, id) })
		synctest.Wait()
		log.Expect(t, "over")
		tt.ExpectError(t, mail(db).Resolve(t.Context(), id, 1), outbox.ErrFinished)
	})
}

func TestLabelsReachTheHostAndTheAnswerButNoOtherRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log tt.Log
		disk := memkv.NewDisk()
		db := openDisk(t, disk)
		b, reply, secret := mail(db), replies(db, &log), tarn.NewCell[string](db, "secret")
		b.Serve(1, func(ctx context.Context, r request) error { return b.Resolve(ctx, r.ID, len(r.Labels)) })
		tt.Update(t, db, func(tx *tarn.Tx) { secret.Set(tx, "s"); tx.Label(secret, "pii") })
		tt.Must(t, db.Resume(t.Context()))
		for range 2 {
			tt.Update(t, db, func(tx *tarn.Tx) { b.Ask(tx, secret.Get(tx), reply) })
			synctest.Wait()
			tt.Update(t, db, func(tx *tarn.Tx) { b.Ask(tx, "public", reply) })
			synctest.Wait()
			log.Expect(t, "s 1 false pii", "public 0 false")
		}
	})
}

func TestFinishedRequestsLeaveNothingInTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := memkv.NewDisk()
		db := openDisk(t, disk)
		secret := tarn.NewCell[string](db, "secret")
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Label(secret, "pii") })
		mail(db).Serve(4, logged(new(tt.Log)))
		tt.Must(t, db.Resume(t.Context()))
		records := func(requests int) int {
			for range requests {
				tt.Update(t, db, func(tx *tarn.Tx) { mail(db).Notify(tx, secret.Get(tx)) })
			}
			pass(time.Minute)
			core.Of(db).Inline(core.Of(db).Evict) // which drains the journal
			tt.Must(t, db.Sync(t.Context()))
			return disk.Len()
		}
		// The journal is first used in the second round, and keeps its epoch.
		if before, after := records(1), records(100); after != before+1 {
			t.Fatalf("the store grew from %d to %d records", before, after)
		}
	})
}

func TestRequestOfAnotherTypeIsReportedAndKept(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		tt.Update(t, db, func(tx *tarn.Tx) { outbox.New[int, int](db, "mail").Notify(tx, 7) })
		take(t, db, notify(t, db, "a"), 1)
		tt.ExpectError(t, errors.Join(s.Reported()...), tarn.ErrType)
		if r, err := outbox.New[int, int](db, "mail").Take(t.Context()); r.Value != 7 || err != nil {
			t.Fatalf("took %+v, %v", r, err)
		}
	})
}

func TestTakeEndsWithItsContextOrTheEngineAndIsNotForTransactions(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		tt.Must(t, db.Resume(t.Context()))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := mail(db).Take(ctx)
		tt.ExpectError(t, err, context.DeadlineExceeded)
		tt.Update(t, db, func(*tarn.Tx) { _, err = mail(db).Take(t.Context()) })
		tt.ExpectError(t, err, tarn.ErrReentrant)
		time.AfterFunc(time.Second, func() { _ = db.Close() })
		_, err = mail(db).Take(t.Context())
		tt.ExpectError(t, err, tarn.ErrClosed)
	})
}

func TestAnswerLoadsThePieceThatAsked(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		define := func(db *tarn.Engine) tarn.Pattern[int, tarn.Stream[string, outbox.ID]] {
			return tarn.Define(db, "order", func(p *tarn.Piece, _ int) tarn.Stream[string, outbox.ID] {
				b, reply := mail(p), replies(p, &log)
				return tarn.Handle(p, "ask", func(tx *tarn.Tx, text string) (outbox.ID, error) { return b.Ask(tx, text, reply), nil })
			})
		}
		ask, err := define(s.Open()).Start(t.Context(), "1", 0)
		tt.Must(t, err)
		id, err := ask.Call(t.Context(), "a")
		tt.Must(t, err)

		db := s.Open()
		define(db)
		take(t, db, id, 1)
		tt.Must(t, errors.Join(mail(db).Resolve(t.Context(), id, 5), db.Idle(t.Context())))
		log.Expect(t, "a 5 false")
	})
}

func TestRequestThatCouldNotBeAnsweredIsRefusedAtOnce(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		tt.ExpectError(t, db.Update(t.Context(), func(tx *tarn.Tx) error {
			mail(db).Notify(tx, strings.Repeat("x", 3<<20))
			return nil
		}), tarn.ErrTooLarge)
		tt.ExpectError(t, db.View(t.Context(), func(tx *tarn.Tx) error { mail(db).Notify(tx, "x"); return nil }), tarn.ErrReadOnly)
		expectOpen(t, db)
	})
}

func BenchmarkDelivery(b *testing.B) {
	db, err := tarn.Open(filepath.Join(b.TempDir(), "db"))
	tt.Must(b, err)
	defer func() { tt.Must(b, db.Close()) }()
	const batch = 200
	delivered := make(chan struct{}, batch)
	mail(db).Serve(16, func(context.Context, request) error { delivered <- struct{}{}; return nil })
	tt.Must(b, db.Resume(b.Context()))
	for b.Loop() {
		tt.Update(b, db, func(tx *tarn.Tx) {
			for range batch {
				mail(db).Notify(tx, "x")
			}
		})
		for range batch {
			<-delivered
		}
	}
	b.ReportMetric(float64(b.N*batch)/b.Elapsed().Seconds(), "requests/s")
}
