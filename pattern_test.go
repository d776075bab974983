package tarn_test

import (
	"errors"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAPieceKeepsItsArgumentsAndItsResults(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		counters := t.Counters(t.Open())
		_, err := counters.Open(t.Context(), "a")
		tt.ExpectError(t, err, tarn.ErrNotFound)
		tt.Set(t, t.StartCounter(counters, "a", 10).Count, 2)
		tt.Expect(t, t.StartCounter(counters, "a", 99).Scaled, 20)
		tt.Expect(t, t.StartCounter(counters, "b", 99).Scaled, 0)
		t.ExpectRuns("a", "b")

		a, err := t.Counters(t.Open()).Open(t.Context(), "a")
		t.Must(err)
		tt.Expect(t, a.Scaled, 20)
		t.ExpectRuns()
	})
}

func TestAStoppedPieceKeepsItsDataAndADeletedOneDoesNot(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		counters := t.Counters(db)
		a := t.StartCounter(counters, "a", 10)
		tt.Set(t, a.Count, 2)
		tt.Expect(t, a.Scaled, 20)

		t.Must(counters.Stop(t.Context(), "a"))
		tt.ExpectFailure(t, a.Scaled, tarn.ErrRemoved)
		tt.Expect(t, a.Count, 2)
		_, err := a.Add.Call(t.Context(), 1)
		tt.ExpectError(t, err, tarn.ErrNoHandler)
		tt.Expect(t, t.StartCounter(counters, "a", 0).Scaled, 20)

		t.Must(counters.Delete(t.Context(), "a"))
		tt.ExpectError(t, a.Count.Store(t.Context(), 77), tarn.ErrNotFound)
		tt.Expect(t, a.Count, 0)
		_, err = counters.Open(t.Context(), "a")
		tt.ExpectError(t, err, tarn.ErrNotFound)
		a = t.StartCounter(counters, "a", 3)
		tt.Set(t, a.Count, 2)
		tt.Expect(t, a.Scaled, 6)
	})
}

func TestANewVersionOfAPatternRecomputesAndKeepsTheData(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		tt.Set(t, t.StartCounter(t.Counters(t.Open()), "a", 10).Count, 2)
		for _, version := range []string{"1", "1", "2", "2"} {
			tt.Expect(t, t.StartCounter(t.Counters(t.Open(), tarn.Version(version)), "a", 10).Scaled, 20)
			t.Ran.Add("v", version)
		}
		t.ExpectRuns("a", "v1", "v1", "a", "v2", "v2")
	})
}

func TestAPieceWithoutItsPatternIsReportedAndKept(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		a := t.StartCounter(t.Counters(t.Open()), "a", 10)
		tt.Set(t, a.Count, 2)
		tt.Expect(t, a.Scaled, 20)

		db := t.Open()
		t.Must(db.Resume(t.Context()))
		t.ExpectReported(tarn.ErrNotFound)
		tt.ExpectFailure(t, tarn.At[int](db, a.Scaled.Address()), tarn.ErrRemoved)

		tt.Expect(t, t.StartCounter(t.Counters(t.Open()), "a", 0).Scaled, 20)
		t.ExpectRuns("a")
	})
}

func TestAPieceWithAnEffectComesBackAtResume(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (*tarn.Engine, tarn.Pattern[int, int]) {
			db := t.Open()
			return db, tarn.Define(db, "alarm", func(p *tarn.Piece, _ int) int {
				t.Observe(p, p.ID(), tarn.NewCell[int](db, "x"))
				return 0
			})
		}
		db, alarms := start()
		tt.Update(t, db, func(tx *tarn.Tx) { alarms.Spawn(tx, "kept", 0); alarms.Spawn(tx, "stopped", 0) })
		t.Must(alarms.Stop(t.Context(), "stopped"))
		t.ExpectSeen("kept=0", "stopped=0")

		db, _ = start()
		t.Cell(db, "x", 1)
		t.ExpectSeen()
		t.Must(db.Resume(t.Context()))
		t.ExpectSeen("kept=1")
	})
}

func TestThePiecesOfANodeFollowItsRunsAndResumeWithoutIt(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		var counters tarn.Pattern[int, scenario.Counter]
		start := func() (tarn.Cell[int], tarn.Computed[int]) {
			db := t.Open()
			n := tarn.NewCell[int](db, "n")
			counters = t.Counters(db)
			return n, t.Compute(db, "parent", func(tx *tarn.Tx) (sum int) {
				for i := range n.Get(tx) {
					sum += counters.Spawn(tx, strconv.Itoa(i), 1).Scaled.Get(tx) + 1
				}
				return sum
			})
		}
		n, parent := start()
		tt.Set(t, n, 2)
		tt.Expect(t, parent, 2)
		t.ExpectRuns("parent", "0", "1")

		n, parent = start()
		tt.Expect(t, parent, 2)
		t.ExpectRuns()
		tt.Set(t, n, 1)
		tt.Expect(t, parent, 1)
		t.ExpectRuns("parent")
		_, err := counters.Open(t.Context(), "1")
		tt.ExpectError(t, err, tarn.ErrNotFound)
	})
}

func TestLookingUpAPieceIsAnInput(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		ctx := t.Context()
		for _, step := range []struct {
			change func(tarn.Pattern[int, scenario.Counter]) error
			want   int
			runs   []string
		}{
			{func(tarn.Pattern[int, scenario.Counter]) error { return nil }, -1, []string{"c"}},
			{func(p tarn.Pattern[int, scenario.Counter]) error { _, err := p.Start(ctx, "other", 1); return err }, -1, nil},
			{func(p tarn.Pattern[int, scenario.Counter]) error { _, err := p.Start(ctx, "a", 1); return err }, 0, []string{"c"}},
			{func(p tarn.Pattern[int, scenario.Counter]) error { return p.Stop(ctx, "a") }, -1, []string{"c"}},
			{func(p tarn.Pattern[int, scenario.Counter]) error { _, err := p.Open(ctx, "a"); return err }, 0, []string{"c"}},
			{func(p tarn.Pattern[int, scenario.Counter]) error { return p.Delete(ctx, "a") }, -1, []string{"c"}},
		} {
			t.Must(step.change(t.Counters(t.Open())))
			db := t.Open()
			counters := t.Counters(db)
			tt.Expect(t, t.Compute(db, "c", func(tx *tarn.Tx) int {
				if a, ok := counters.Lookup(tx, "a"); ok {
					return a.Count.Get(tx)
				}
				return -1
			}), step.want)
			t.ExpectRuns(step.runs...)
		}
		db := t.Open()
		counters := t.Counters(db)
		tarn.Effect(db, "e", func(tx *tarn.Tx) error { _, ok := counters.Lookup(tx, "a"); t.Seen.Add(ok); return nil })
		t.StartCounter(counters, "a", 1)
		t.ExpectSeen("false", "true")
	})
}

func TestAPatternThatPanicsStartsNothing(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		broken := tarn.Define(db, "broken", func(p *tarn.Piece, _ int) int {
			t.Observe(p, "e", tarn.NewCell[int](p, "x"))
			panic(scenario.ErrBoom)
		})
		if _, err := broken.Start(t.Context(), "a", 0); !errors.Is(err, scenario.ErrBoom) {
			t.Fatalf("Start gives %v, want the panic", err)
		}
		_, err := broken.Open(t.Context(), "a")
		tt.ExpectError(t, err, tarn.ErrNotFound)
		t.ExpectSeen()
	})
}
