package tarn_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func valueOf(t *trial, json string) (v tarn.Value) {
	t.Helper()
	t.must(v.UnmarshalJSON([]byte(json)))
	return v
}

func TestOpenRefusesAStoreThatIsOpen(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store.db")
	db, err := tarn.Open(path)
	tt.Must(t, err)
	tt.Set(t, tarn.NewCell[int](db, "x"), 1)
	_, err = tarn.Open(path)
	tt.ExpectError(t, err, tarn.ErrLocked)
	tt.Must(t, db.Close())

	db, err = tarn.Open(path)
	tt.Must(t, err)
	tt.Expect(t, tarn.NewCell[int](db, "x"), 1)
	tt.Must(t, db.Close())
}

func TestOpenNamesABadOption(t *testing.T) {
	for name, opt := range map[string]tarn.Option{
		"WithLogger":           tarn.WithLogger(nil),
		"WithFlushInterval":    tarn.WithFlushInterval(-1),
		"WithMemoryBudget":     tarn.WithMemoryBudget(0),
		"WithQueueCapacity":    tarn.WithQueueCapacity(0),
		"WithReceiptRetention": tarn.WithReceiptRetention(0),
	} {
		if _, err := tarn.OpenMemory(opt); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestCloseEndsEveryWait(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, gate := t.cell(db, "x", 1), t.blocked(db)
		notes := t.notes(db, "notes", tarn.Reads(gate))
		send(t, notes, "parked")
		tt.Expect(t, x, 1)
		calls := []func() error{
			func() error { _, err := gate.Load(t.Context()); return err },
			func() error { _, err := notes.Call(t.Context(), "behind"); return err },
			func() error { return db.Idle(t.Context()) },
			func() (err error) {
				for _, err = range x.Watch(t.Context()) { //nolint:revive // to the last error
				}
				return err
			},
		}
		for _, call := range calls {
			go func() { t.ran.Add(errors.Is(call(), tarn.ErrClosed)) }()
		}
		db.Go(func(ctx context.Context) { <-ctx.Done(); t.seen.Add("worker ended") })
		t.runs()
		t.Close()
		t.seen.Expect(t, "worker ended")
		t.runs("true", "true", "true", "true")
		for _, call := range calls {
			tt.ExpectError(t, call(), tarn.ErrClosed)
		}
		tt.ExpectFailure(t, x, tarn.ErrClosed)
		t.must(db.Close())
	})
}

func TestABlockingCallFromInsideIsRefused(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, notes, ctx := t.cell(db, "x", 1), t.notes(db, "notes"), context.Background()
		tt.Expect(t, x, 1)
		reenter := func(*tarn.Tx) error {
			_, loadErr := x.Load(ctx)
			_, sendErr := notes.Send(ctx, "")
			_, callErr := notes.Call(ctx, "")
			for _, err := range []error{loadErr, sendErr, callErr, x.Store(ctx, 2), db.Idle(ctx), db.Sync(ctx), db.Close()} {
				if !errors.Is(err, tarn.ErrReentrant) {
					return fmt.Errorf("a call gave %w", err)
				}
			}
			return nil
		}
		t.must(db.Update(ctx, reenter))
		tarn.Effect(db, "e", reenter)
		send(t, tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) { return 0, reenter(tx) }), 0)
		t.reported(tarn.ErrReentrant, tarn.ErrReentrant, tarn.ErrReentrant) // once by each that went on

		// A function that fails with it has told its caller.
		tt.ExpectError(t, db.Update(ctx, func(*tarn.Tx) error { return db.Sync(ctx) }), tarn.ErrReentrant)
		t.reported()

		// Another engine is no re-entry.
		other, err := tarn.OpenMemory()
		t.must(err)
		t.must(db.Update(ctx, func(*tarn.Tx) error { return tarn.NewCell[int](other, "x").Store(ctx, 1) }))
		if err := t.update(other, func(tx *tarn.Tx) { x.Get(tx) }); err == nil || !strings.Contains(err.Error(), "another engine") {
			t.Errorf("a foreign handle gives %v", err)
		}
		t.must(other.Close())
	})
}

func TestATxPanicsAfterItsEnd(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		var kept []*tarn.Tx
		tt.Update(t, db, func(tx *tarn.Tx) { kept = append(kept, tx) })
		tarn.Effect(db, "e", func(tx *tarn.Tx) error { kept = append(kept, tx); return nil })
		for _, old := range kept {
			tt.Update(t, db, func(*tarn.Tx) {
				if got := fmt.Sprint(panicOf(func() { x.Get(old) })); !strings.Contains(got, "Tx used after") {
					t.Errorf("the panic is %q", got)
				}
			})
		}
	})
}

func TestConcurrentCallersSeeConsistentStates(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		const writers, writes = 4, 25
		a, b := t.cell(db, "a", 0), t.cell(db, "b", 0)
		sum := t.compute(db, "sum", func(tx *tarn.Tx) int { return a.Get(tx) + b.Get(tx) })
		double := t.compute(db, "double", times(a, 2))
		move := func(tx *tarn.Tx, _ int) (int, error) {
			a.Set(tx, a.Get(tx)+1)
			b.Set(tx, b.Get(tx)-1)
			return 0, nil
		}
		moves := tarn.Handle(db, "move", move)
		var wg sync.WaitGroup
		for range writers {
			wg.Go(func() {
				for i := 1; i <= writes; i++ {
					updateErr := db.Update(t.Context(), func(tx *tarn.Tx) error { _, err := move(tx, 0); return err })
					_, callErr := moves.Call(t.Context(), 0)
					s, sumErr := sum.Load(t.Context())
					d, err := double.Load(t.Context())
					if err = errors.Join(updateErr, callErr, sumErr, err); err != nil || s != 0 || d < 4*i {
						t.Errorf("after %d rounds the sum is %d and the double %d: %v", i, s, d, err)
					}
				}
			})
			wg.Go(func() {
				last := -1
				for d, err := range double.Watch(t.Context()) {
					if err != nil || d <= last {
						t.Errorf("a watcher saw %d after %d: %v", d, last, err)
					}
					if last = d; d == 4*writers*writes {
						return
					}
				}
			})
		}
		wg.Wait()
	})
}

func TestACallerThatGivesUpIsNotKeptWaitingForItsTurn(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		go func() { t.ran.Add(t.update(db, func(*tarn.Tx) { time.Sleep(time.Hour) })) }()
		t.runs()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		tt.ExpectError(t, x.Store(ctx, 2), context.DeadlineExceeded)
		t.runs()
		tt.Expect(t, x, 1)
	})
}

func TestTheUntypedSurface(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		doc, stream := tarn.Address{Space: "s", ID: "doc"}, tarn.Address{Space: "s", ID: "set"}
		spec := tarn.NodeSpec{Space: "s", ID: "name", Run: func(tx *tarn.Tx) (tarn.Value, error) {
			return tx.Read(doc).Child("name"), nil
		}}
		name, err := db.Register(spec)
		t.must(err)
		if _, err = db.Register(spec); err == nil {
			t.Fatal("a node was registered twice")
		}
		_, err = db.Register(tarn.NodeSpec{ID: "e", Effect: true, Run: func(tx *tarn.Tx) (tarn.Value, error) {
			t.seen.Add(tx.Read(name.Address()).Exists())
			return tarn.Value{}, nil
		}})
		t.must(err)
		remove, err := db.AddEventHandler(stream, func(tx *tarn.Tx, v tarn.Value) (tarn.Value, error) {
			tx.Write(doc, v)
			return tarn.Value{}, nil
		})
		t.must(err)
		for _, event := range []string{`{"name":"a"}`, `{"name":"b"}`} {
			tt.Update(t, db, func(tx *tarn.Tx) { tx.QueueEvent(stream, valueOf(t, event)) })
			t.idle(db)
			remove()
		}
		t.saw("false", "true")
		tt.Expect(t, tarn.At[string](db, name.Address()), "a")
		t.reported(tarn.ErrNoHandler)
	})
}
