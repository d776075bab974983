package peers_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func sharing(t *testing.T, test func(t *scenario.Trial, store *tt.Shared)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) { test(&scenario.Trial{T: t}, tt.NewShared()) })
}

func TestAPeersCommitReachesEffectsAndItsResultIsAdopted(t *testing.T) {
	sharing(t, func(t *scenario.Trial, store *tt.Shared) {
		var x tarn.Cell[int]
		for _, name := range []string{"first", "second"} {
			db := store.Open(t.T)
			x = tarn.NewCell[int](db, "x")
			t.Observe(db, name, t.Compute(db, "c", scenario.Times(x, 2)))
			t.Idle(db)
		}
		t.ExpectRuns("c")
		tt.Set(t, x, 4)
		t.ExpectSeen("first=0", "second=0", "second=8", "first=8")
		t.ExpectRuns("c")
	})
}

func TestAnUpdateThatReadADerivedValueConflictsWithAChangeOfItsSources(t *testing.T) {
	sharing(t, func(t *scenario.Trial, store *tt.Shared) {
		a, b := store.Open(t.T), store.Open(t.T)
		sold := t.Cell(a, "sold", 0)
		left := t.Compute(a, "left", func(tx *tarn.Tx) int { return 1 - sold.Get(tx) })
		first := true
		err := a.Update(t.Context(), func(tx *tarn.Tx) error {
			if left.Get(tx) == 0 {
				return scenario.ErrBoom
			}
			if first {
				first = false
				t.Cell(b, "sold", 1)
			}
			tarn.NewCell[int](a, "order").Set(tx, 1)
			return nil
		})
		if !errors.Is(err, scenario.ErrBoom) {
			t.Fatalf("the last one was sold twice: %v", err)
		}
		tt.Expect(t, tarn.NewCell[int](b, "order"), 0)
	})
}

func TestI11PeersHandleEachEventOnceAndInOrder(t *testing.T) {
	sharing(t, func(t *scenario.Trial, store *tt.Shared) {
		var streams []tarn.Stream[int, int]
		var log tarn.Cell[[]int]
		for range 3 {
			db := store.Open(t.T)
			own := tarn.NewCell[[]int](db, "log")
			log, streams = own, append(streams, tarn.Handle(db, "append", func(tx *tarn.Tx, n int) (int, error) {
				own.Set(tx, append(own.Get(tx), n))
				return len(own.Get(tx)), nil
			}))
			t.Idle(db)
		}
		var want []int
		for i := range 30 {
			want = append(want, i)
			scenario.Send(t, streams[i%3], i)
		}
		got, err := streams[0].Call(t.Context(), 30)
		t.Must(err)
		scenario.Equal(t, "the result", got, 31)
		synctest.Wait()
		tt.Expect(t, log, append(want, 30))
	})
}

func TestInvalidateIsNotAnsweredByAPeersResult(t *testing.T) {
	sharing(t, func(t *scenario.Trial, store *tt.Shared) {
		outside, mine, peer := 10, store.Open(t.T), store.Open(t.T)
		c := t.Compute(mine, "c", func(*tarn.Tx) int { return outside })
		tt.Expect(t, t.Compute(peer, "c", func(*tarn.Tx) int { return outside }), 10)
		t.Idle(peer)
		t.ExpectRuns("c")
		tt.Expect(t, c, 10)
		outside = 20
		c.Invalidate()
		tt.Expect(t, c, 20)
	})
}

func TestEachProcessMaintainsItsOwnCopyFromTheStart(t *testing.T) {
	sharing(t, func(t *scenario.Trial, store *tt.Shared) {
		for _, version := range []int{1, 2} {
			db := store.Open(t.T)
			out, done := tarn.NewCollection[int](db, "out"), tarn.NewCell[int](db, "m")
			t.Compute(db, "m", func(tx *tarn.Tx) int {
				if done.Get(tx) == 0 {
					out.Put(tx, "k", version)
				}
				return 1
			}, tarn.Maintains(out))
			t.Observe(db, "e", out.At("k"))
			t.Idle(db)
		}
		t.ExpectSeen("e=1", "e=2")
		t.ExpectRuns("m", "m")
	})
}

func TestAWriteThatRacesWithDeleteDoesNotReachTheNextPiece(t *testing.T) {
	sharing(t, func(t *scenario.Trial, store *tt.Shared) {
		var race func()
		define := func(db *tarn.Engine) tarn.Pattern[int, tarn.Cell[int]] {
			return tarn.Define(db, "p", func(p *tarn.Piece, _ int) tarn.Cell[int] {
				tarn.Effect(p, "e", func(tx *tarn.Tx) error {
					tx.OnCleanup(func() {
						if once := race; once != nil {
							race = nil
							once()
						}
					})
					return nil
				})
				return tarn.NewCell[int](p, "data")
			})
		}
		peer := store.Open(t.T)
		mine, theirs := define(store.Open(t.T)), define(peer)
		data, err := mine.Start(t.Context(), "x", 0)
		t.Must(err)
		theirData, err := theirs.Open(t.Context(), "x")
		t.Must(err)
		synctest.Wait()
		race = func() { tt.Set(t, theirData, 7); t.Must(peer.Close()) }
		t.Must(mine.Delete(t.Context(), "x"))
		_, err = mine.Start(t.Context(), "x", 0)
		t.Must(err)
		tt.Expect(t, data, 0)
	})
}

func TestAComputationLeavesAloneWhatAPeerStoresInItsPlace(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, _ *memkv.Disk) {
		store := tt.NewShared()
		computing, storing := store.Open(t.T), store.Open(t.T)
		x := t.Cell(computing, "x", 1)
		rate := t.Compute(computing, "rate", scenario.Plus(x, 1))
		tt.Expect(t, rate, 2)
		t.Must(computing.Sync(t.Context()))
		theirs := t.Cell(storing, "rate", 99)
		tt.Set(t, x, 2)
		tt.ExpectFailure(t, rate, tarn.ErrDerived)
		t.Must(computing.Sync(t.Context()))
		tt.Expect(t, theirs, 99)

		tt.Update(t, storing, theirs.Delete)
		tt.Expect(t, rate, 3)
	})
}
