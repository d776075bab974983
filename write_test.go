package tarn_test

import (
	"fmt"
	"maps"
	"strconv"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestReadingASideWritePullsItsWriter(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func() (x, rest tarn.Cell[int]) {
			db := t.Open()
			x, rest = tarn.NewCell[int](db, "x"), tarn.NewCell[int](db, "rest")
			t.compute(db, "div", func(tx *tarn.Tx) int {
				rest.Set(tx, x.Get(tx)%10)
				return 100 / x.Get(tx)
			}, tarn.Writes(rest))
			return x, rest
		}
		x, rest := start()
		tt.Set(t, x, 17)
		t.runs()
		tt.Expect(t, rest, 7)
		t.runs("div")

		x, rest = start()
		tt.Expect(t, rest, 7)
		t.runs()
		tt.ExpectError(t, rest.Store(t.Context(), 1), tarn.ErrDerived)
		tt.Set(t, x, 0)
		if _, err := rest.Load(t.Context()); err == nil {
			t.Fatal("the side-write of a failed node was read")
		}
	})
}

func TestAWriteOutsideTheSurfaceFailsAndNamesTheAddress(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, doc := t.cell(db, "x", 1), tarn.NewCell[map[string]int](db, "doc")
		inside, outside := tarn.Field[int](doc, "in"), tarn.Field[int](doc, "out")
		c := t.compute(db, "c", func(tx *tarn.Tx) int {
			inside.Set(tx, 1)
			outside.Set(tx, 1)
			return 0
		}, tarn.Materializes(inside))
		_, err := c.Load(t.Context())
		if tt.ExpectError(t, err, tarn.ErrUndeclaredWrite); !strings.Contains(err.Error(), "doc#out") {
			t.Errorf("%v does not name the address", err)
		}
		tt.Expect(t, doc, nil)
		t.reported(tarn.ErrUndeclaredWrite)

		tarn.Effect(db, "e", func(tx *tarn.Tx) error { x.Set(tx, 2); return nil })
		t.reported(tarn.ErrReadOnly)
		tt.ExpectError(t, db.View(t.Context(), func(tx *tarn.Tx) error { x.Set(tx, 2); return nil }), tarn.ErrReadOnly)
		tt.ExpectError(t, tarn.NewCell[int](db, "c").Store(t.Context(), 2), tarn.ErrDerived)
		tt.Expect(t, x, 1)
	})
}

func TestAMaterializerRunsLastUnlessSomebodyReadsItsEnvelope(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, log := t.cell(db, "x", 1), tarn.NewCollection[int](db, "log")
		m := t.compute(db, "m", func(tx *tarn.Tx) int {
			log.Put(tx, strconv.Itoa(x.Get(tx)), x.Get(tx))
			return 0
		}, tarn.Materializes(log))
		t.compute(db, "eager", plus(x, 0), tarn.Eager())
		t.ran.Take()
		tt.Set(t, x, 2)
		t.runs("eager", "m")

		tarn.Effect(db, "e", func(tx *tarn.Tx) error { t.seen.Add(x.Get(tx), maps.Collect(log.All(tx))); return nil })
		tt.Set(t, x, 3)
		t.saw("2 map[1:1 2:2]", "3 map[1:1 2:2 3:3]")

		m.Remove()
		tt.Update(t, db, func(tx *tarn.Tx) { log.Delete(tx, "1") })
		t.saw("3 map[2:2 3:3]")
	})
}

func TestWhatANodeMaintainsSharesItsFailure(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, index := t.cell(db, "x", 1), tarn.NewCollection[int](db, "index")
		checked := t.failsAtZero(db, "checked", x)
		t.compute(db, "m", func(tx *tarn.Tx) int { index.Put(tx, "x", checked.Get(tx)); return 0 }, tarn.Maintains(index))
		tt.Expect(t, index.At("x"), 1)
		tt.ExpectError(t, t.update(db, func(tx *tarn.Tx) { index.Put(tx, "y", 1) }), tarn.ErrDerived)
		tt.Set(t, x, 0)
		tt.ExpectFailure(t, index.At("x"), errBoom)
		tt.Set(t, x, 2)
		tt.Expect(t, index.At("x"), 2)
	})
}

func TestAnEffectIgnoresItsOwnChangeGroup(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 0)
		t.observe(db, "mirror", x, tarn.ChangeGroup("ui"))
		t.observe(db, "other", x)
		t.seen.Take()
		t.must(x.Store(tarn.WithChangeGroup(t.Context(), "ui"), 1))
		t.saw("other=1")
		tt.Set(t, x, 2)
		t.saw("mirror=2", "other=2")
	})
}

func TestTheIdempotencyCheckReportsAnImpureComputation(t *testing.T) {
	on(t, func(t *trial) {
		db := t.Open(tarn.WithIdempotencyCheck())
		x, calls := t.cell(db, "x", 1), 0
		tt.Expect(t, t.compute(db, "pure", plus(x, 1)), 2)
		t.runs("pure", "pure")
		t.reported()
		tt.Expect(t, t.compute(db, "impure", func(*tarn.Tx) int { calls++; return calls }), 1)
		t.reported(tarn.ErrNotIdempotent)
		t.compute(db, "counts", func(tx *tarn.Tx) int { x.Set(tx, x.Get(tx)+1); return 0 }, tarn.Materializes(x))
		t.reported(tarn.ErrNotIdempotent)
		tt.Expect(t, x, 2)
	}, allBackends...)
}

func TestAComputationDoesNotReplaceSourceDataOfItsID(t *testing.T) {
	onDisk(t, func(t *trial) {
		db := t.Open()
		t.cell(db, "x", 21)
		t.cell(db, "f/k", 22)
		for range 2 {
			db = t.Open()
			x := t.compute(db, "x", func(*tarn.Tx) int { return 1 })
			f := tarn.NewFamily(db, "f", func(*tarn.Tx, string) (int, error) { return 0, errBoom })
			tt.ExpectFailure(t, x, tarn.ErrDerived)
			tt.ExpectFailure(t, f.At("k"), tarn.ErrDerived)
		}
		db = t.Open()
		t.must(db.Collect(t.Context()))
		tt.Expect(t, tarn.NewCell[int](db, "x"), 21)
		tt.Expect(t, tarn.NewCell[int](db, "f/k"), 22)

		tt.Update(t, db, tarn.NewCell[int](db, "x").Delete)
		tt.Expect(t, t.compute(db, "x", func(*tarn.Tx) int { return 1 }), 1)
	})
}

func TestAComputationThatReturnsLeavesAloneWhatWasStoredInItsPlace(t *testing.T) {
	onDisk(t, func(t *trial) {
		define := func() (rate, member, reader tarn.Ref[int]) {
			db := t.Open()
			rate = t.compute(db, "rate", func(*tarn.Tx) int { return 1 }).Ref
			member = tarn.NewFamily(db, "f", func(*tarn.Tx, string) (int, error) { return 1, nil }).At("k")
			return rate, member, t.compute(db, "reader", plus(rate, 1)).Ref
		}
		_, member, reader := define()
		tt.Expect(t, member, 1)
		tt.Expect(t, reader, 2)
		db := t.Open()
		t.cell(db, "rate", 99)
		t.cell(db, "f/k", 98)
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

func TestAComputationLeavesAloneWhatAPeerStoresInItsPlace(t *testing.T) {
	counted(t, func(t *trial, _ *memkv.Disk) {
		store := tt.NewShared()
		computing, storing := store.Open(t.T), store.Open(t.T)
		x := t.cell(computing, "x", 1)
		rate := t.compute(computing, "rate", plus(x, 1))
		tt.Expect(t, rate, 2)
		t.must(computing.Sync(t.Context()))
		theirs := t.cell(storing, "rate", 99)
		tt.Set(t, x, 2)
		tt.ExpectFailure(t, rate, tarn.ErrDerived)
		t.must(computing.Sync(t.Context()))
		tt.Expect(t, theirs, 99)

		tt.Update(t, storing, theirs.Delete)
		tt.Expect(t, rate, 3)
	})
}

func TestASideWriteThatWasNeverSetStaysSourceData(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		secret, data := t.secret(db), t.cell(db, "data", 5)
		w := tarn.Compute(db, "w", func(tx *tarn.Tx) (int, error) { return 0, fmt.Errorf("bad %d", secret.Get(tx)) }, tarn.Writes(data))
		t.withheld(db, data.Ref)
		w.Remove()
		tt.Expect(t, data, 5)
	})
}

func TestAReaderThatCameBeforeItsMaintainerSharesItsFailure(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x, kept := t.cell(db, "x", 1), tarn.NewCell[int](db, "kept")
		reader := t.compute(db, "reader", plus(kept, 1))
		tt.Expect(t, reader, 1)
		t.compute(db, "m", plus(t.failsAtZero(db, "checked", x), 0), tarn.Maintains(kept))
		tt.Set(t, x, 0)
		tt.ExpectFailure(t, reader, errBoom)

		mixed := func() { t.compute(db, "mixed", plus(x, 0), tarn.Maintains(kept), tarn.Materializes(x)) }
		if got := fmt.Sprint(panicOf(mixed)); !strings.Contains(got, "both Maintains and Materializes") {
			t.Errorf("the panic is %q", got)
		}
	})
}
