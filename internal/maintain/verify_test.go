package maintain_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/storage"
)

// A flaw is some writes to a sound store, and what Verify is to say of them.
type flaw struct {
	name              string
	writes            []storage.Write
	faults, leftovers []string
	// mended is what Sweep does, if it can make the store sound.
	mended maintain.Swept
}

func flaws(t testing.TB, sound records) []flaw {
	queued, event := sound.receipt(t, record.Queued)
	expiry, place, lane := sound.expiry(t, record.Handled), record.QueueKey("", 0), record.LaneKey("")
	entry, observation := record.ReaderKey(key("x"), false, key("double")), key("double").Own(record.TypeObservation)
	doc := func(k record.Key, text string) string { return "document " + k.String() + " " + text }
	const (
		ofEntry   = "the index entry from x to double "
		unlisted  = "is a result that no observation lists"
		ownerless = "belongs to no observation"
	)
	orphans := []string{doc(key("double"), unlisted), doc(key("side"), unlisted), ofEntry + ownerless}
	event.State = "lost"
	one := func(w storage.Write) []storage.Write { return []storage.Write{w} }
	return []flaw{
		{name: "damaged source", writes: one(storage.Write{Key: key("x").Own(record.TypeDocument), Value: []byte("mould")}),
			faults: []string{doc(key("x"), "fails its checksum")}},
		{name: "malformed source", writes: one(record.Seal(key("x").Own(record.TypeDocument), []byte{0xf4, 0x18})),
			faults: []string{doc(key("x"), "is malformed")}},
		{name: "unknown record", writes: one(record.Seal([]byte("z\x1b"), nil)),
			faults: []string{`record "z\x1b" is of no known kind`}},
		{name: "lost place", writes: one(drop(place)),
			faults: []string{doc(lane, "lacks 1 of its events"), doc(queued, "is a queued event in no lane")}},
		{name: "lost lane", writes: one(drop(lane)),
			faults: []string{doc(place, "is outside its lane"), doc(queued, "is a queued event in no lane")}},
		{name: "event in no state", writes: one(put(queued, event.Value())),
			faults: []string{doc(queued, "is a receipt in no known state"), doc(queued, "is in a lane, but not a queued event")}},
		{name: "lost piece", writes: one(drop(record.PieceKey("cart/1"))),
			leftovers: []string{doc(record.PieceKey("cart/1"), "is missing, though the piece has documents")}},

		{"lost observation", one(record.Erase(observation)), nil, orphans, maintain.Swept{Results: 2, Leftovers: 1}},
		{"malformed observation", one(record.Seal(observation, []byte{0xff})),
			[]string{"the observation of double is malformed"}, orphans, maintain.Swept{Observations: 1, Results: 2, Leftovers: 1}},
		{"lost index entry", one(record.Erase(entry)), []string{ofEntry + "is missing"}, nil, maintain.Swept{Repaired: 1}},
		{"damaged index entry", one(storage.Write{Key: entry, Value: []byte("mould")}),
			[]string{ofEntry + "fails its checksum", ofEntry + "is missing"}, nil, maintain.Swept{Leftovers: 1, Repaired: 1}},
		{"stray marker", one(record.Seal(key("x").Own(record.TypeSuspect), nil)),
			nil, []string{"the marker of x " + ownerless}, maintain.Swept{Leftovers: 1}},
		{"stray journal entry", []storage.Write{record.Epoch(9).Record(), record.Seal(record.JournalKey(8, record.Only(key("x"))), nil)},
			[]string{"the journal entry for x is of a past epoch, where no engine looks"}, nil, maintain.Swept{Leftovers: 1}},
		{"lost expiry", one(drop(expiry)), []string{doc(expiry, "is missing, so a receipt never expires")}, nil, maintain.Swept{Repaired: 1}},
		{"stray expiry", one(put(expiry+"x", storage.Null())), nil, []string{doc(expiry+"x", "belongs to no receipt")}, maintain.Swept{Leftovers: 1}},
	}
}

func TestVerifyNamesEachFlaw(t *testing.T) {
	sound := stock(t)
	expectSound(t, sound.store(t))
	for _, f := range flaws(t, sound) {
		t.Run(f.name, func(t *testing.T) {
			flawed := sound.with(f.writes...)
			report, err := maintain.Verify(t.Context(), flawed.store(t))
			must(t, err)
			for got, want := range map[*maintain.Findings][]string{&report.Faults: f.faults, &report.Leftovers: f.leftovers} {
				if got.Count != len(want) || !slices.Equal(slices.Sorted(slices.Values(got.First)), slices.Sorted(slices.Values(want))) {
					t.Errorf("found %d: %q\nwant %q", got.Count, got.First, want)
				}
			}
			if report.Records != len(flawed) || (report.Err() != nil) != (len(f.faults) > 0) {
				t.Errorf("it read %d of %d records, and its verdict is %v", report.Records, len(flawed), report.Err())
			}
		})
	}
}

// strays is a store of nothing but index entries, made as they are read.
type strays struct {
	storage.Reader
	entries, scans int
}

func (s *strays) Scan(_, _ []byte, visit func(key, value []byte) bool) error {
	s.scans++
	for i := range s.entries {
		if w := record.Seal(record.ReaderKey(key(fmt.Sprintf("%07d", i)), false, key("gone")), nil); !visit(w.Key, w.Value) {
			break
		}
	}
	return nil
}

func TestVerifyCountsMoreBrokenReferencesThanItKeeps(t *testing.T) {
	store := &strays{Reader: records{}.with(record.Format()).store(t), entries: 270_000}
	report, err := maintain.Verify(t.Context(), store)
	must(t, err)
	if got := report.Leftovers; got.Count != store.entries || len(got.First) != 100 || store.scans != 3 {
		t.Errorf("it counted %d and listed %d, in %d scans", got.Count, len(got.First), store.scans)
	}
}

func TestVerdictNamesTheFirstFaultAndCountsTheRest(t *testing.T) {
	r := records{}.with(record.Format())
	for _, id := range []string{"a", "b", "c"} {
		r[string(key(id).Own(record.TypeDocument))] = []byte("mould")
	}
	report, err := maintain.Verify(t.Context(), r.store(t))
	must(t, err)
	if tarntest.ExpectError(t, report.Err(), storage.ErrCorrupt); !strings.HasSuffix(report.Err().Error(), "document a fails its checksum, and 2 more") {
		t.Errorf("the verdict is %q", report.Err())
	}
}

func TestCancelledWorkEndsAndChangesNothing(t *testing.T) {
	sound := stock(t)
	store := sound.store(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := maintain.Verify(ctx, store)
	tarntest.ExpectError(t, err, context.Canceled)
	_, err = maintain.Sweep(ctx, store, maintain.SweepOptions{Prune: true})
	tarntest.ExpectError(t, err, context.Canceled)
	sound.expectIn(t, store)
}
