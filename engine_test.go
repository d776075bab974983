package tarn_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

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
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, gate := t.Cell(db, "x", 1), t.Blocked(db)
		notes := t.Notes(db, "notes", tarn.Reads(gate))
		scenario.Send(t, notes, "parked")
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
			go func() { t.Ran.Add(errors.Is(call(), tarn.ErrClosed)) }()
		}
		db.Go(func(ctx context.Context) { <-ctx.Done(); t.Seen.Add("worker ended") })
		t.ExpectRuns()
		t.Close()
		t.Seen.Expect(t, "worker ended")
		t.ExpectRuns("true", "true", "true", "true")
		for _, call := range calls {
			tt.ExpectError(t, call(), tarn.ErrClosed)
		}
		tt.ExpectFailure(t, x, tarn.ErrClosed)
		t.Must(db.Close())
	})
}

func TestABlockingCallFromInsideIsRefused(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, notes, ctx := t.Cell(db, "x", 1), t.Notes(db, "notes"), context.Background()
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
		t.Must(db.Update(ctx, reenter))
		tarn.Effect(db, "e", reenter)
		scenario.Send(t, tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) { return 0, reenter(tx) }), 0)
		t.ExpectReported(tarn.ErrReentrant, tarn.ErrReentrant, tarn.ErrReentrant) // once by each that went on

		// A function that fails with it has told its caller.
		tt.ExpectError(t, db.Update(ctx, func(*tarn.Tx) error { return db.Sync(ctx) }), tarn.ErrReentrant)
		t.ExpectReported()

		// Another engine is no re-entry.
		other, err := tarn.OpenMemory()
		t.Must(err)
		t.Must(db.Update(ctx, func(*tarn.Tx) error { return tarn.NewCell[int](other, "x").Store(ctx, 1) }))
		if err := t.Update(other, func(tx *tarn.Tx) { x.Get(tx) }); err == nil || !strings.Contains(err.Error(), "another engine") {
			t.Errorf("a foreign handle gives %v", err)
		}
		t.Must(other.Close())
	})
}

func TestATxPanicsAfterItsEnd(t *testing.T) {
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		var kept []*tarn.Tx
		tt.Update(t, db, func(tx *tarn.Tx) { kept = append(kept, tx) })
		tarn.Effect(db, "e", func(tx *tarn.Tx) error { kept = append(kept, tx); return nil })
		for _, old := range kept {
			tt.Update(t, db, func(*tarn.Tx) {
				if got := fmt.Sprint(scenario.PanicOf(func() { x.Get(old) })); !strings.Contains(got, "Tx used after") {
					t.Errorf("the panic is %q", got)
				}
			})
		}
	})
}

func TestConcurrentCallersSeeConsistentStates(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		const writers, writes = 4, 25
		a, b := t.Cell(db, "a", 0), t.Cell(db, "b", 0)
		sum := t.Compute(db, "sum", func(tx *tarn.Tx) int { return a.Get(tx) + b.Get(tx) })
		double := t.Compute(db, "double", scenario.Times(a, 2))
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
	scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		go func() { t.Ran.Add(t.Update(db, func(*tarn.Tx) { time.Sleep(time.Hour) })) }()
		t.ExpectRuns()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		tt.ExpectError(t, x.Store(ctx, 2), context.DeadlineExceeded)
		t.ExpectRuns()
		tt.Expect(t, x, 1)
	})
}

func TestTheUntypedSurface(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		doc, stream := tarn.Address{Space: "s", ID: "doc"}, tarn.Address{Space: "s", ID: "set"}
		spec := tarn.NodeSpec{Space: "s", ID: "name", Run: func(tx *tarn.Tx) (tarn.Value, error) {
			return tx.Read(doc).Child("name"), nil
		}}
		name, err := db.Register(spec)
		t.Must(err)
		if _, err = db.Register(spec); err == nil {
			t.Fatal("a node was registered twice")
		}
		_, err = db.Register(tarn.NodeSpec{ID: "e", Effect: true, Run: func(tx *tarn.Tx) (tarn.Value, error) {
			t.Seen.Add(tx.Read(name.Address()).Exists())
			return tarn.Value{}, nil
		}})
		t.Must(err)
		remove, err := db.AddEventHandler(stream, func(tx *tarn.Tx, v tarn.Value) (tarn.Value, error) {
			tx.Write(doc, v)
			return tarn.Value{}, nil
		})
		t.Must(err)
		for _, event := range []string{`{"name":"a"}`, `{"name":"b"}`} {
			tt.Update(t, db, func(tx *tarn.Tx) { tx.QueueEvent(stream, scenario.ValueOf(t, event)) })
			t.Idle(db)
			remove()
		}
		t.ExpectSeen("false", "true")
		tt.Expect(t, tarn.At[string](db, name.Address()), "a")
		t.ExpectReported(tarn.ErrNoHandler)
	})
}

func TestOpenRefusesAnEmptyPathAndLeavesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	_, err := tarn.Open("")
	if files, _ := os.ReadDir("."); err == nil || !strings.Contains(err.Error(), "path is empty") || len(files) > 0 {
		t.Errorf("the error is %v, and the folder holds %v", err, files)
	}
}
