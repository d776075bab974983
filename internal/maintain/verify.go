package maintain

import (
	"context"
	"fmt"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// maxListed bounds each list of a report.
const maxListed = 100

// A Report is what [Verify] found.
type Report struct {
	Counts
	// Faults are damaged records and broken references.
	Faults Findings `json:"faults"`
	// Leftovers are sound records that nothing refers to. They only take space.
	Leftovers Findings `json:"leftovers"`
}

// Findings are a count, and a line of printable text for each of the first few.
type Findings struct {
	Count int      `json:"count"`
	First []string `json:"first,omitempty"`
}

func (f *Findings) add(key, text string) {
	if f.Count++; f.Count <= maxListed {
		f.First = append(f.First, describe(key)+" "+text)
	}
}

// Err returns an error that wraps [storage.ErrCorrupt] if there are faults.
func (r Report) Err() error {
	switch r.Faults.Count {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("%w: %s", storage.ErrCorrupt, r.Faults.First[0])
	}
	return fmt.Errorf("%w: %s, and %d more", storage.ErrCorrupt, r.Faults.First[0], r.Faults.Count-1)
}

// Verify checks every record of a store, which may be in use, and the references
// between them. Its error says that the store could not be read, or is not in a
// known format; for the verdict, see [Report.Err].
func Verify(ctx context.Context, r storage.Reader) (Report, error) {
	var report Report
	err := audit(ctx, r, &report, func(ref reference, missing bool) error {
		v := verdicts[ref.kind].unwanted
		if missing {
			v = verdicts[ref.kind].missing
		}
		switch {
		case v.fault:
			report.Faults.add(ref.key, v.text)
		case v.text != "":
			report.Leftovers.add(ref.key, v.text)
		}
		return nil
	})
	return report, err
}

// audit reports what single records show, and calls unmatched, between scans,
// for each reference that has only one end.
func audit(ctx context.Context, r storage.Reader, report *Report, unmatched func(ref reference, missing bool) error) error {
	if _, err := record.CheckFormat(r); err != nil {
		return err
	}
	t := newTally()
	for more := true; more; more, report = t.choose(), new(Report) {
		s := survey{Report: report, tally: t}
		if err := walk(ctx, r, nil, nil, s.visit); err != nil {
			return err
		}
		s.finish()
		for ref, missing := range t.unmatched {
			if err := unmatched(ref, missing); err != nil {
				return err
			}
		}
	}
	return nil
}

// A relation is a kind of reference.
type relation uint8

const (
	indexed  relation = iota // an observation, to its entries in the reader index
	written                  // a side-write, to the observation that lists it
	queued                   // a place in a lane, to a queued receipt
	expiring                 // a concluded receipt, to its entry in the order of expiry
	owned                    // the documents of a piece, to its record
)

type verdict struct {
	text  string
	fault bool
}

// verdicts says what it means if the target of a reference is missing, and if
// nothing refers to it.
var verdicts = [...]struct{ missing, unwanted verdict }{
	indexed:  {verdict{"is missing", true}, verdict{"belongs to no observation", false}},
	written:  {missing: verdict{noObservation, false}},
	queued:   {verdict{"is in a lane, but not a queued event", true}, verdict{"is a queued event in no lane", true}},
	expiring: {verdict{"is missing, so a receipt never expires", true}, verdict{"belongs to no receipt", false}},
	owned:    {missing: verdict{"is missing, though the piece has documents", false}},
}

const noObservation = "is a result that no observation lists"

// describe names the record under a storage key.
func describe(key string) string {
	switch e := record.Parse([]byte(key)); e.Type {
	case record.TypeDocument:
		return "document " + e.Key.String()
	case record.TypeObservation:
		return "the observation of " + e.Key.String()
	case record.TypeSuspect:
		return "the marker of " + e.Key.String()
	case record.TypeJournal:
		return "the journal entry for " + e.Key.String()
	case record.TypeEpoch:
		return "the epoch of the journal"
	case record.TypeReader, record.TypeRangeReader:
		return fmt.Sprintf("the index entry from %s to %s", e.Key, e.Reader)
	}
	return fmt.Sprintf("record %.80q", key)
}
