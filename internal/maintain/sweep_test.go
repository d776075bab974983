package maintain_test

import (
	"bytes"
	"fmt"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
)

// sweep returns what Sweep leaves of r, having checked what it says it did.
func (r records) sweep(t *testing.T, options maintain.SweepOptions, want maintain.Swept) records {
	t.Helper()
	store := r.store(t)
	if got, err := maintain.Sweep(t.Context(), store, options); err != nil || got != want {
		t.Fatalf("Sweep returned %+v, %v; want %+v", got, err, want)
	}
	swept := read(t, store)
	if got, err := maintain.Sweep(t.Context(), store, options); err != nil || got != (maintain.Swept{}) {
		t.Fatalf("a second Sweep returned %+v, %v", got, err)
	}
	swept.expectIn(t, store)
	return swept
}

func TestSweepLeavesASoundStoreAlone(t *testing.T) {
	sound := stock(t)
	sound.expectIn(t, sound.sweep(t, maintain.SweepOptions{}, maintain.Swept{}).store(t))
}

func TestSweepMendsWhatIsDerivedAndTouchesNothingElse(t *testing.T) {
	sound := stock(t)
	for _, f := range flaws(t, sound) {
		t.Run(f.name, func(t *testing.T) {
			flawed := sound.with(f.writes...)
			swept := flawed.sweep(t, maintain.SweepOptions{}, f.mended)
			if f.mended == (maintain.Swept{}) {
				flawed.expectIn(t, swept.store(t))
				return
			}
			sound.sources().expectIn(t, swept.sources().store(t))
			expectSound(t, swept.store(t))
			swept.run(t, func(db *tarn.Engine) {
				s := openShop(db)
				tarntest.Set(t, s.x, 4)
				tarntest.Expect(t, s.total, 18)
			})
		})
	}
}

// With the entry gone, the write did not reach the reader.
func TestSweepUndoesTheHarmOfALostIndexEntry(t *testing.T) {
	stock(t).with(record.Erase(record.ReaderKey(key("x"), false, key("double")))).
		run(t, func(db *tarn.Engine) { tarntest.Set(t, tarn.NewCell[int](db, "x"), 4) }).
		sweep(t, maintain.SweepOptions{}, maintain.Swept{Repaired: 1}).
		run(t, func(db *tarn.Engine) { tarntest.Expect(t, openShop(db).total, 18) })
}

func TestPruneKeepsOnlyTheNamedVersions(t *testing.T) {
	sound := stock(t)
	for _, c := range []struct {
		keep []string
		want maintain.Swept
		runs []string
	}{
		{[]string{"1", "2"}, maintain.Swept{}, nil},
		{[]string{"2"}, maintain.Swept{Observations: 1, Results: 1}, []string{"total"}},
		{[]string{"1"}, maintain.Swept{Observations: 1, Results: 2}, []string{"double"}},
		{[]string{""}, maintain.Swept{Observations: 2, Results: 3}, []string{"total", "double"}},
	} {
		swept := sound.sweep(t, maintain.SweepOptions{Prune: true, KeepVersions: c.keep}, c.want)
		expectSound(t, swept.store(t))
		sound.sources().expectIn(t, swept.sources().store(t))
		swept.run(t, func(db *tarn.Engine) {
			s := openShop(db)
			tarntest.Expect(t, s.total, 16)
			s.ran.Expect(t, c.runs...)
		})
	}
}

func TestPruneKeepsAPausedNodePaused(t *testing.T) {
	stock(t).run(t, func(db *tarn.Engine) {
		s := openShop(db)
		tarntest.Expect(t, s.total, 16)
		s.total.Pause()
	}).sweep(t, maintain.SweepOptions{Prune: true}, maintain.Swept{Observations: 2, Results: 3}).expectPaused(t, key("total"))
}

func (r records) expectPaused(t *testing.T, k record.Key) {
	t.Helper()
	key := k.Own(record.TypeObservation)
	if o, err := record.Decode[record.Observation](key, r[string(key)]); err != nil || !o.Gate.Paused {
		t.Fatalf("the observation is %+v, %v", o, err)
	}
}

func TestSweepExpiresOnlyConcludedReceipts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sound := stock(t)
		sound.sweep(t, maintain.SweepOptions{ExpireBefore: time.Now()}, maintain.Swept{})
		want := sound
		for _, state := range []record.State{record.Handled, record.EventFailed} {
			k, _ := sound.receipt(t, state)
			want = want.with(drop(k), drop(sound.expiry(t, state)))
		}
		want.expectIn(t, sound.sweep(t, maintain.SweepOptions{ExpireBefore: time.Now().Add(1)}, maintain.Swept{Receipts: 2}).store(t))
	})
}

func TestSweepCutShortAtAnyBatchLeavesASoundStore(t *testing.T) {
	const members = 1500 // with long keys, several batches for each step
	name := func(i int) string { return fmt.Sprint(strings.Repeat("k", 1000), i) }
	expect := func(x int) func(*tarn.Engine) {
		return func(db *tarn.Engine) {
			cell := tarn.NewCell[int](db, "x")
			f := tarn.NewFamily(db, "f", func(tx *tarn.Tx, _ string) (int, error) { return cell.Get(tx), nil })
			tarntest.Set(t, cell, x)
			tarntest.Expect(t, tarn.Compute(db, "all", func(tx *tarn.Tx) (total int, _ error) {
				for i := range members {
					total += f.At(name(i)).Get(tx)
				}
				return total, nil
			}, tarn.Version("kept")), x*members)
		}
	}
	sound, options := records{}.run(t, expect(1)), maintain.SweepOptions{Prune: true, KeepVersions: []string{"kept"}}
	for batches := 1; ; batches++ {
		store := sound.store(t)
		_, err := maintain.Sweep(t.Context(), &mortal{Authority: store, batches: batches}, options)
		report, unread := maintain.Verify(t.Context(), store)
		must(t, unread)
		must(t, report.Err())
		read(t, store).run(t, expect(2))
		if err == nil {
			if report.Observations != 1 || report.Documents != 2 || batches < 4 {
				t.Errorf("after %d batches, %+v are left", batches, report.Counts)
			}
			return
		}
		tarntest.ExpectError(t, err, errDisk)
	}
}

// FuzzSweep puts any record with a good checksum into a sound store.
func FuzzSweep(f *testing.F) {
	sound := stock(f)
	for key, value := range sound {
		f.Add([]byte(key), value[:len(value)-4], false)
		f.Add([]byte(key), []byte{}, true)
	}
	f.Fuzz(func(t *testing.T, key, payload []byte, prune bool) {
		if len(key) == 0 || len(key) > 8<<10 || string(key) == record.FormatKey {
			return
		}
		flawed := sound.with(record.Seal(key, payload))
		store := flawed.store(t)
		report, err := maintain.Verify(t.Context(), store)
		must(t, err)
		for _, line := range append(report.Faults.First, report.Leftovers.First...) {
			if strings.ContainsFunc(line, unicode.IsControl) {
				t.Fatalf("%q is not fit for a terminal", line)
			}
		}
		_, err = maintain.Sweep(t.Context(), store, maintain.SweepOptions{Prune: prune})
		must(t, err)
		swept := read(t, store)
		if !maps.EqualFunc(flawed.sources(), swept.sources(), bytes.Equal) {
			t.Fatalf("the source data went from %q to %q", flawed.sources().keys(), swept.sources().keys())
		}
		if again, err := maintain.Sweep(t.Context(), store, maintain.SweepOptions{Prune: prune}); err != nil || again != (maintain.Swept{}) {
			t.Fatalf("a second Sweep returned %+v, %v", again, err)
		}
	})
}
