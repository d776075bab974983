package runner_test

import (
	"fmt"
	"maps"
	"strconv"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestReadingASideWritePullsItsWriter(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func() (x, rest tarn.Cell[int]) {
			db := t.Open()
			x, rest = tarn.NewCell[int](db, "x"), tarn.NewCell[int](db, "rest")
			t.Compute(db, "div", func(tx *tarn.Tx) int {
				rest.Set(tx, x.Get(tx)%10)
				return 100 / x.Get(tx)
			}, tarn.Writes(rest))
			return x, rest
		}
		x, rest := start()
		tt.Set(t, x, 17)
		t.ExpectRuns()
		tt.Expect(t, rest, 7)
		t.ExpectRuns("div")

		x, rest = start()
		tt.Expect(t, rest, 7)
		t.ExpectRuns()
		tt.ExpectError(t, rest.Store(t.Context(), 1), tarn.ErrDerived)
		tt.Set(t, x, 0)
		if _, err := rest.Load(t.Context()); err == nil {
			t.Fatal("the side-write of a failed node was read")
		}
	})
}

func TestAWriteOutsideTheSurfaceFailsAndNamesTheAddress(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, doc := t.Cell(db, "x", 1), tarn.NewCell[map[string]int](db, "doc")
		inside, outside := tarn.Field[int](doc, "in"), tarn.Field[int](doc, "out")
		c := t.Compute(db, "c", func(tx *tarn.Tx) int {
			inside.Set(tx, 1)
			outside.Set(tx, 1)
			return 0
		}, tarn.Materializes(inside))
		_, err := c.Load(t.Context())
		if tt.ExpectError(t, err, tarn.ErrUndeclaredWrite); !strings.Contains(err.Error(), "doc#out") {
			t.Errorf("%v does not name the address", err)
		}
		tt.Expect(t, doc, nil)
		t.ExpectReported(tarn.ErrUndeclaredWrite)

		tarn.Effect(db, "e", func(tx *tarn.Tx) error { x.Set(tx, 2); return nil })
		t.ExpectReported(tarn.ErrReadOnly)
		tt.ExpectError(t, db.View(t.Context(), func(tx *tarn.Tx) error { x.Set(tx, 2); return nil }), tarn.ErrReadOnly)
		tt.ExpectError(t, tarn.NewCell[int](db, "c").Store(t.Context(), 2), tarn.ErrDerived)
		tt.Expect(t, x, 1)
	})
}

func TestAMaterializerRunsLastUnlessSomebodyReadsItsEnvelope(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, log := t.Cell(db, "x", 1), tarn.NewCollection[int](db, "log")
		m := t.Compute(db, "m", func(tx *tarn.Tx) int {
			log.Put(tx, strconv.Itoa(x.Get(tx)), x.Get(tx))
			return 0
		}, tarn.Materializes(log))
		t.Compute(db, "eager", scenario.Plus(x, 0), tarn.Eager())
		t.Ran.Take()
		tt.Set(t, x, 2)
		t.ExpectRuns("eager", "m")

		tarn.Effect(db, "e", func(tx *tarn.Tx) error { t.Seen.Add(x.Get(tx), maps.Collect(log.All(tx))); return nil })
		tt.Set(t, x, 3)
		t.ExpectSeen("2 map[1:1 2:2]", "3 map[1:1 2:2 3:3]")

		m.Remove()
		tt.Update(t, db, func(tx *tarn.Tx) { log.Delete(tx, "1") })
		t.ExpectSeen("3 map[2:2 3:3]")
	})
}

func TestWhatANodeMaintainsSharesItsFailure(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, index := t.Cell(db, "x", 1), tarn.NewCollection[int](db, "index")
		checked := failsAtZero(t, db, "checked", x)
		t.Compute(db, "m", func(tx *tarn.Tx) int { index.Put(tx, "x", checked.Get(tx)); return 0 }, tarn.Maintains(index))
		tt.Expect(t, index.At("x"), 1)
		tt.ExpectError(t, t.Update(db, func(tx *tarn.Tx) { index.Put(tx, "y", 1) }), tarn.ErrDerived)
		tt.Set(t, x, 0)
		tt.ExpectFailure(t, index.At("x"), scenario.ErrBoom)
		tt.Set(t, x, 2)
		tt.Expect(t, index.At("x"), 2)
	})
}

func TestAnEffectIgnoresItsOwnChangeGroup(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 0)
		t.Observe(db, "mirror", x, tarn.ChangeGroup("ui"))
		t.Observe(db, "other", x)
		t.Seen.Take()
		t.Must(x.Store(tarn.WithChangeGroup(t.Context(), "ui"), 1))
		t.ExpectSeen("other=1")
		tt.Set(t, x, 2)
		t.ExpectSeen("mirror=2", "other=2")
	})
}

func TestTheIdempotencyCheckReportsAnImpureComputation(t *testing.T) {
	scenario.On(t, func(t *scenario.Trial) {
		db := t.Open(tarn.WithIdempotencyCheck())
		x, calls := t.Cell(db, "x", 1), 0
		tt.Expect(t, t.Compute(db, "pure", scenario.Plus(x, 1)), 2)
		t.ExpectRuns("pure", "pure")
		t.ExpectReported()
		tt.Expect(t, t.Compute(db, "impure", func(*tarn.Tx) int { calls++; return calls }), 1)
		t.ExpectReported(tarn.ErrNotIdempotent)
		t.Compute(db, "counts", func(tx *tarn.Tx) int { x.Set(tx, x.Get(tx)+1); return 0 }, tarn.Materializes(x))
		t.ExpectReported(tarn.ErrNotIdempotent)
		tt.Expect(t, x, 2)
	}, scenario.Backends...)
}

func TestAComputationDoesNotReplaceSourceDataOfItsID(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		t.Cell(db, "x", 21)
		t.Cell(db, "f/k", 22)
		for range 2 {
			db = t.Open()
			x := t.Compute(db, "x", func(*tarn.Tx) int { return 1 })
			f := tarn.NewFamily(db, "f", func(*tarn.Tx, string) (int, error) { return 0, scenario.ErrBoom })
			tt.ExpectFailure(t, x, tarn.ErrDerived)
			tt.ExpectFailure(t, f.At("k"), tarn.ErrDerived)
		}
		db = t.Open()
		t.Must(db.Collect(t.Context()))
		tt.Expect(t, tarn.NewCell[int](db, "x"), 21)
		tt.Expect(t, tarn.NewCell[int](db, "f/k"), 22)

		tt.Update(t, db, tarn.NewCell[int](db, "x").Delete)
		tt.Expect(t, t.Compute(db, "x", func(*tarn.Tx) int { return 1 }), 1)
	})
}

func TestAComputationThatReturnsLeavesAloneWhatWasStoredInItsPlace(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		define := func() (rate, member, reader tarn.Ref[int]) {
			db := t.Open()
			rate = t.Compute(db, "rate", func(*tarn.Tx) int { return 1 }).Ref
			member = tarn.NewFamily(db, "f", func(*tarn.Tx, string) (int, error) { return 1, nil }).At("k")
			return rate, member, t.Compute(db, "reader", scenario.Plus(rate, 1)).Ref
		}
		_, member, reader := define()
		tt.Expect(t, member, 1)
		tt.Expect(t, reader, 2)
		db := t.Open()
		t.Cell(db, "rate", 99)
		t.Cell(db, "f/k", 98)
		for range 2 {
			rate, member, reader := define()
			for _, r := range []tarn.Ref[int]{reader, rate, member} {
				tt.ExpectFailure(t, r, tarn.ErrDerived)
			}
		}
		db = t.Open()
		tt.Expect(t, tarn.NewCell[int](db, "rate"), 99)
		tt.Expect(t, tarn.NewCell[int](db, "f/k"), 98)

		tt.Update(t, db, tarn.NewCell[int](db, "rate").Delete)
		_, _, reader = define()
		tt.Expect(t, reader, 2)
	})
}

func TestASideWriteThatWasNeverSetStaysSourceData(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		secret, data := t.Secret(db), t.Cell(db, "data", 5)
		w := tarn.Compute(db, "w", func(tx *tarn.Tx) (int, error) { return 0, fmt.Errorf("bad %d", secret.Get(tx)) }, tarn.Writes(data))
		t.ExpectWithheld(db, data.Ref)
		w.Remove()
		tt.Expect(t, data, 5)
	})
}

func TestAReaderThatCameBeforeItsMaintainerSharesItsFailure(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x, kept := t.Cell(db, "x", 1), tarn.NewCell[int](db, "kept")
		reader := t.Compute(db, "reader", scenario.Plus(kept, 1))
		tt.Expect(t, reader, 1)
		t.Compute(db, "m", scenario.Plus(failsAtZero(t, db, "checked", x), 0), tarn.Maintains(kept))
		tt.Set(t, x, 0)
		tt.ExpectFailure(t, reader, scenario.ErrBoom)

		mixed := func() { t.Compute(db, "mixed", scenario.Plus(x, 0), tarn.Maintains(kept), tarn.Materializes(x)) }
		if got := fmt.Sprint(scenario.PanicOf(mixed)); !strings.Contains(got, "both Maintains and Materializes") {
			t.Errorf("the panic is %q", got)
		}
	})
}
