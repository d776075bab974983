package outbox_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/kit/outbox"
)

func setBack(db *tarn.Engine, d time.Duration) *tarn.Engine {
	host.ClockOf(db).Step(-d)
	return db
}

// onBoth runs test on an embedded and on a shared store, for a step that is shorter than
// the longest backoff and for one that is longer. Restart closes the last engine.
func onBoth(t *testing.T, test func(t *testing.T, restart func() *tarn.Engine, step time.Duration)) {
	for _, step := range []time.Duration{2 * time.Minute, time.Hour} {
		t.Run(step.String(), func(t *testing.T) {
			tt.On(t, func(t *testing.T, s *tt.Store) { test(t, func() *tarn.Engine { return s.Open() }, step) }, tt.Fake)
			t.Run("shared", func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					var last *tarn.Engine
					store := tt.NewShared()
					test(t, func() *tarn.Engine {
						if last != nil {
							tt.Must(t, last.Close())
						}
						last = store.Open(t)
						return last
					}, step)
				})
			})
		})
	}
}

// serveTimed logs each delivery with the time that has passed since the call.
func serveTimed(t *testing.T, db *tarn.Engine, log *tt.Log) {
	start := time.Now()
	mail(db).Serve(1, func(_ context.Context, r request) error { log.Add(r.Value, " ", time.Since(start)); return nil })
	tt.Must(t, db.Resume(t.Context()))
}

func TestRequestsComeAtOnceAndInOrderAfterTheClockIsSetBack(t *testing.T) {
	onBoth(t, func(t *testing.T, restart func() *tarn.Engine, step time.Duration) {
		var log tt.Log
		notify(t, restart(), "a")
		db := setBack(restart(), step)
		notify(t, db, "b")
		notify(t, setBack(db, step), "c")
		expectOpen(t, db, "a", "b", "c")
		serveTimed(t, db, &log)
		pass(3 * time.Hour)
		log.Expect(t, "a 0s", "b 0s", "c 0s")
	})
}

// storeAsReleased stores a request as the first release did: due at its making.
func storeAsReleased(t *testing.T, db *tarn.Engine, text string, made time.Time) {
	type entry struct {
		Request  string    `json:"request"`
		Kind     string    `json:"kind"`
		Created  time.Time `json:"created"`
		Attempts int       `json:"attempts"`
		Due      time.Time `json:"due"`
	}
	made = made.UTC()
	id := fmt.Sprintf("%016xabcdefghijkl", made.UnixNano())
	tt.Update(t, db, func(tx *tarn.Tx) {
		tarn.NewCollection[entry](db, "outbox.mail").Put(tx, id, entry{text, "never", made, 0, made})
		tarn.NewCollection[bool](db, "outbox-due.mail").Put(tx, made.Format("20060102T150405.000000000-")+id, true)
	})
}

func TestRequestsOfTheFirstReleaseComeAtOnceAndInOrder(t *testing.T) {
	onBoth(t, func(t *testing.T, restart func() *tarn.Engine, step time.Duration) {
		var log tt.Log
		var want []string
		db := restart()
		storeAsReleased(t, db, "past", time.Now().Add(-time.Hour))
		for i := range 300 {
			storeAsReleased(t, db, fmt.Sprint(i), time.Now().Add(step+time.Duration(i)))
			want = append(want, fmt.Sprint(i, " 0s"))
		}
		db = restart()
		notify(t, db, "new")
		serveTimed(t, db, &log)
		pass(3 * time.Hour)
		log.Expect(t, append(append([]string{"past 0s"}, want...), "new 0s")...)
	})
}

func TestBackoffsLastTheirOwnTimeAfterARestartBehind(t *testing.T) {
	onBoth(t, func(t *testing.T, restart func() *tarn.Engine, step time.Duration) {
		var log tt.Log
		db := restart()
		long := notify(t, db, "long")
		for attempt := 1; attempt <= 3; attempt++ {
			take(t, db, long, attempt)
			tt.Must(t, mail(db).Retry(t.Context(), long, errLate))
		}
		short := notify(t, db, "short")
		take(t, db, short, 1)
		tt.Must(t, mail(db).Retry(t.Context(), short, errLate))

		db = setBack(restart(), step)
		notify(t, db, "new")
		serveTimed(t, db, &log)
		pass(3 * time.Hour)
		log.Expect(t, "new 0s", "short 1s", "long 4s")
	})
}

func TestBackoffStartsOverWhenTheClockIsSetBackDuringIt(t *testing.T) {
	onBoth(t, func(t *testing.T, restart func() *tarn.Engine, step time.Duration) {
		var log tt.Log
		db := restart()
		id := notify(t, db, "a")
		take(t, db, id, 1)
		tt.Must(t, mail(db).Retry(t.Context(), id, errLate))
		serveTimed(t, db, &log)
		pass(time.Second / 2)
		setBack(db, step)
		pass(3 * time.Hour)
		log.Expect(t, "a 2s")
	})
}

func TestHeldRequestIsTakenOverOnTimeAfterARestartBehind(t *testing.T) {
	onBoth(t, func(t *testing.T, restart func() *tarn.Engine, step time.Duration) {
		var log tt.Log
		db, want := restart(), "a 0s"
		if take(t, db, notify(t, db, "a"), 1); host.Shared(db) {
			want = "a 30s"
		}
		serveTimed(t, setBack(restart(), step), &log)
		pass(3 * time.Hour)
		log.Expect(t, want)
	})
}

func TestProcessThatIsBehindTakesOverALeaseOnlyOnceItIsNotRenewed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log tt.Log
		store := tt.NewShared()
		a, b := store.Open(t), setBack(store.Open(t), time.Hour)
		take(t, a, notify(t, a, "x"), 1)
		pass(time.Second)
		serveTimed(t, b, &log)
		expectNothingDue(t, a, 10*time.Minute+5*time.Second)
		log.Expect(t)
		tt.Must(t, a.Close())
		pass(3 * time.Hour)
		log.Expect(t, "x 10m30s")
	})
}

func TestRequestsOfProcessesWhoseClocksDifferKeepTheirOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tt.NewShared()
		a, b := store.Open(t), setBack(store.Open(t), time.Hour)
		for i, db := range []*tarn.Engine{b, a, b, a} {
			notify(t, db, fmt.Sprint(i))
			pass(time.Second)
		}
		expectOpen(t, a, "0", "1", "2", "3")
	})
}

func TestRetryComesBetweenTheRequestsMadeBeforeAndAfterItFellDue(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		retried := notify(t, db, "retried")
		take(t, db, retried, 1)
		tt.Must(t, mail(db).Retry(t.Context(), retried, errLate))
		before := notify(t, db, "before")
		pass(time.Minute)
		after := notify(t, db, "after")
		take(t, db, before, 1)
		take(t, db, retried, 2)
		take(t, db, after, 1)
	})
}

func TestRetriesAndFirstDeliveriesTakeTurnsWhileTheClockIsBehind(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		retried := []outbox.ID{notify(t, db, "r1"), notify(t, db, "r2")}
		made := []outbox.ID{notify(t, db, "m1"), notify(t, db, "m2")}
		setBack(db, time.Hour)
		for _, id := range retried {
			take(t, db, id, 1)
			tt.Must(t, mail(db).Retry(t.Context(), id, errLate))
		}
		pass(time.Minute)
		for i := range 2 {
			take(t, db, retried[i], 2)
			take(t, db, made[i], 1)
		}
	})
}

func TestRequestTakesOnNoLabelsOfOneFromTheFuture(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		db := s.Open()
		secret := tarn.NewCell[string](db, "secret")
		var labelled outbox.ID
		tt.Update(t, db, func(tx *tarn.Tx) { tx.Label(secret, "pii") })
		tt.Update(t, db, func(tx *tarn.Tx) { labelled = mail(db).Notify(tx, secret.Get(tx)) })
		db = setBack(s.Open(), time.Hour)
		public := notify(t, db, "public")
		if a, b := take(t, db, labelled, 1), take(t, db, public, 1); len(a.Labels) != 1 || len(b.Labels) != 0 {
			t.Fatalf("the labels are %q and %q, want pii and none", a.Labels, b.Labels)
		}
	}, tt.Fake)
}
