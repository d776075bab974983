package tarn_test

import (
	"fmt"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/registry"
)

// notes defines a handler that logs its events, and returns their length.
func (t *trial) notes(o tarn.Owner, id string, opts ...tarn.NodeOption) tarn.Stream[string, int] {
	return tarn.Handle(o, id, func(_ *tarn.Tx, s string) (int, error) {
		t.seen.Add(s)
		return len(s), nil
	}, opts...)
}

func send[E, R any](t *trial, s tarn.Stream[E, R], event E, opts ...tarn.SendOption) tarn.EventID {
	t.Helper()
	id, err := s.Send(t.Context(), event, opts...)
	t.must(err)
	return id
}

func TestAFailedHandlerWritesNothingAndTheLaneMovesOn(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, cured := t.cell(db, "x", 0), false
		add := tarn.Handle(db, "add", func(tx *tarn.Tx, n int) (int, error) {
			switch x.Set(tx, x.Get(tx)+n); {
			case n == 1 && !cured:
				return 0, errBoom
			case n == 10:
				panic(errBoom)
			}
			return 0, nil
		})
		failed := send(t, add, 1)
		send(t, add, 10)
		send(t, add, 100)
		t.idle(db)
		tt.Expect(t, x, 100)
		t.reported(errBoom, errBoom)

		cured = true
		for range 2 {
			t.must(add.Retry(t.Context(), failed))
			t.idle(db)
		}
		tt.Expect(t, x, 101)
		tt.ExpectError(t, add.Retry(t.Context(), "nonsense"), tarn.ErrNotFound)
	})
}

func TestATransientErrorIsRetriedAtTheHeadWithinBounds(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		start := time.Now()
		flaky := tarn.Handle(db, "flaky", func(*tarn.Tx, int) (int, error) {
			t.seen.Add(time.Since(start))
			return 0, tarn.Transient(errBoom)
		})
		send(t, flaky, 0)
		send(t, t.notes(db, "notes"), "next")
		t.idle(db)
		t.saw("0s", "250ms", "750ms", "1.75s", "3.75s", "5.75s", "next")
		t.reported(errBoom)
	})
}

func TestAnEventWithoutAHandlerIsSetAsideAndBlocksNothing(t *testing.T) {
	onDisk(t, func(t *trial) {
		db := t.Open()
		id, err := db.QueueEvent(t.Context(), tarn.Address{ID: "late"}, valueOf(t, `"early"`))
		t.must(err)
		send(t, t.notes(db, "notes"), "next")
		t.idle(db)
		t.saw("next")
		t.reported(tarn.ErrNoHandler)

		pass(30 * 24 * time.Hour) // it is no receipt, to expire
		db = t.Open()
		t.must(t.notes(db, "late").Retry(t.Context(), id))
		t.idle(db)
		t.saw("early")
	})
}

func TestAnEventOutlivesACrashAndADeploy(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk, tarn.WithVersion("old"))
		send(t, t.notes(db, "notes", tarn.Reads(t.blocked(db))), "sent")
		disk = disk.Clone()
		for range 2 {
			db = t.openDisk(disk, tarn.WithVersion("new"))
			t.notes(db, "notes")
			t.saw() // stored work waits for the program
			t.idle(db)
			t.must(db.Close())
			t.ran.Add(t.seen.Take())
		}
		t.runs("[sent]", "[]")
	})
}

// blocked returns a node that its strict readers wait for, until it is unpaused.
func (t *trial) blocked(db *tarn.Engine) tarn.Computed[int] {
	c := tarn.Compute(db, "blocked", func(*tarn.Tx) (int, error) { return 0, nil })
	tt.Expect(t, c, 0)
	c.Pause()
	c.Invalidate()
	return c
}

func TestAFullLaneMakesSendWait(t *testing.T) {
	on(t, func(t *trial) {
		db := t.Open(tarn.WithQueueCapacity(2))
		gate := t.blocked(db)
		notes := t.notes(db, "notes", tarn.Reads(gate))
		go func() {
			for _, s := range []string{"a", "b", "c"} {
				_, err := notes.Send(t.Context(), s)
				t.ran.Add(s, " ", err)
			}
		}()
		t.runs("a <nil>", "b <nil>")
		gate.Unpause()
		t.runs("c <nil>")
		t.saw("a", "b", "c")
	}, allBackends...)
}

func TestAKeyHoldsPerStreamForAsLongAsItsReceipt(t *testing.T) {
	on(t, func(t *trial) {
		db := t.Open()
		a, b := t.notes(db, "a"), t.notes(db, "b")
		equal(t, "the id of a repeat", send(t, a, "first", tarn.Key("k")), send(t, a, "repeat", tarn.Key("k")))
		send(t, b, "other stream", tarn.Key("k"))
		pass(7*24*time.Hour - time.Second)
		send(t, a, "still a repeat", tarn.Key("k"))
		pass(2 * time.Minute)
		send(t, a, "expired", tarn.Key("k"))
		t.saw("first", "other stream", "expired")
	}, allBackends...)
}

func TestAnEmittedEventHasAnIDThatItsCauseDecides(t *testing.T) {
	t.Parallel()
	var ids []tarn.EventID
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			db, err := tarn.OpenMemory()
			tt.Must(t, err)
			next := tarn.Handle(db, "next", func(tx *tarn.Tx, _ int) (int, error) { ids = append(ids, tx.Event()); return 0, nil })
			first := tarn.Handle(db, "first", func(tx *tarn.Tx, _ int) (int, error) { next.Emit(tx, 1); next.Emit(tx, 1); return 0, nil })
			_, err = first.Send(t.Context(), 0, tarn.Key("k"))
			tt.Must(t, err)
			tt.Must(t, db.Idle(t.Context()))
			tt.Must(t, db.Close())
		})
	}
	if len(ids) != 4 || ids[0] == ids[1] || ids[0] != ids[2] || ids[1] != ids[3] {
		t.Fatalf("the ids are %q, want two different ones, twice", ids)
	}
}

func TestCallReturnsOnceTheEffectsOfItsHandlerHaveRun(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		tarn.Effect(db, "e", func(tx *tarn.Tx) error {
			time.Sleep(time.Millisecond)
			t.seen.Add(x.Get(tx))
			return nil
		})
		_, err := tarn.Handle(db, "set", func(tx *tarn.Tx, n int) (int, error) { x.Set(tx, n); return 0, nil }).Call(t.Context(), 1)
		t.must(err)
		t.seen.Expect(t, "0", "1")
	})
}

func TestAComputationCannotEmit(t *testing.T) {
	inMemory(t, func(t *trial, db *tarn.Engine) {
		notes := t.notes(db, "notes")
		tt.ExpectFailure(t, t.compute(db, "c", func(tx *tarn.Tx) int { notes.Emit(tx, "no"); return 0 }), tarn.ErrReadOnly)
		t.idle(db)
		t.saw()
	})
}

func TestPreflightAgainstACleanHubLooksAtNoNodeBehindIt(t *testing.T) {
	for _, size := range []int{10, 10_000} {
		t.Run(strconv.Itoa(size), func(t *testing.T) {
			inMemory(t, func(t *trial, db *tarn.Engine) {
				x, tally := t.cell(db, "x", 1), tarn.NewCell[int](db, "tally")
				spokes := tarn.NewFamily(db, "spoke", func(tx *tarn.Tx, _ string) (int, error) { return x.Get(tx), nil })
				hub := t.compute(db, "hub", func(tx *tarn.Tx) (sum int) {
					for i := range size {
						sum += spokes.At(strconv.Itoa(i)).Get(tx)
					}
					return sum
				})
				h := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) {
					tally.Set(tx, tally.Get(tx)+1)
					return hub.Get(tx), nil
				}, tarn.Reads(hub))
				// Whatever checks, marks or runs a node stamps it.
				touched := func() (count int) {
					got, err := h.Call(t.Context(), 0)
					t.must(err)
					equal(t, "the result", got, size)
					c := engine.Of(db)
					c.Inline(func() {
						for n := range c.Registry().All() {
							if n.Round != 0 || n.Is(registry.Stale) {
								count++
							}
							n.Round = 0
						}
					})
					return count
				}
				equal(t, "the nodes touched", fmt.Sprint(touched(), touched(), touched()), fmt.Sprint(size+1, 0, 0))
			})
		})
	}
}
