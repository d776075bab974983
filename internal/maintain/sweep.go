package maintain

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// SweepOptions say what [Sweep] removes beyond leftovers.
type SweepOptions struct {
	// ExpireBefore has the receipts of events removed that were handled, or
	// failed, before then. Zero keeps them all.
	ExpireBefore time.Time
	// Prune has all derived data removed, but for that of the KeepVersions.
	Prune        bool
	KeepVersions []string
}

// Swept counts what was removed.
type Swept struct {
	Receipts     int `json:"receipts"`
	Observations int `json:"observations"`
	Results      int `json:"results"`
	// Leftovers are markers and entries that were damaged or belonged to nothing.
	Leftovers int `json:"leftovers"`
	// Repaired counts missing entries that were put back.
	Repaired int `json:"repaired"`
}

// Sweep cleans a store that no engine is using. It never touches source data,
// pieces or queued events, and an interrupted sweep leaves a sound store.
func Sweep(ctx context.Context, a storage.Authority, options SweepOptions) (Swept, error) {
	if _, err := record.CheckFormat(a); err != nil {
		return Swept{}, err
	}
	s := &sweeper{batch: batch{to: a}, SweepOptions: options}
	// Each step leaves behind what the next one finds: results, then entries.
	for _, visit := range []visitor{s.sweepProof, s.sweepDependent} {
		if err := s.rewrite(ctx, nil, nil, visit); err != nil {
			return s.Swept, err
		}
	}
	err := audit(ctx, a, new(Report), func(ref reference, missing bool) error {
		s.mend(ref, missing)
		return s.commitIfFull(ctx)
	})
	if err == nil {
		err = s.commit(ctx)
	}
	return s.Swept, err
}

type sweeper struct {
	batch
	SweepOptions
	Swept
	epoch record.Epoch
}

// doubt has the next engine check every stored node before it trusts it.
func (s *sweeper) doubt(w storage.Write) {
	s.add(w, record.Seal(record.JournalKey(0, record.Everything), nil))
}

// sweepProof removes unwanted observations, and damaged records that are not
// documents.
func (s *sweeper) sweepProof(key, value []byte) error {
	switch e := record.Parse(key); e.Type {
	case record.TypeObservation:
		o, err := record.Decode[record.Observation](key, value)
		if err != nil {
			s.Observations++
			s.doubt(record.Erase(key))
		} else if s.Prune && !s.keeps(o.Fingerprint) && !vacant(o) {
			s.Observations++
			for _, w := range o.Index(e.Key) {
				s.add(record.Erase(w.Key))
			}
			s.add(record.Erase(e.Key.Own(record.TypeSuspect)))
			s.doubt(vacate(key, record.Observation{Kind: o.Kind, Gate: o.Gate, Children: o.Children, Pieces: o.Pieces}))
		}
	case record.TypeSuspect, record.TypeJournal, record.TypeEpoch, record.TypeReader, record.TypeRangeReader:
		if epoch, ok := record.DecodeEpoch(key, value); ok {
			s.epoch = epoch
		}
		if _, err := record.Unseal(key, value); err != nil || s.epoch.Hides(key) {
			s.Leftovers++
			s.doubt(record.Erase(key))
		}
	}
	return nil
}

func (s *sweeper) keeps(fingerprint string) bool {
	return slices.ContainsFunc(s.KeepVersions, func(version string) bool {
		// That of a derived collection goes on to name its source.
		rest, ok := strings.CutPrefix(fingerprint, buildid.Versioned(version))
		return ok && (rest == "" || rest[0] == '<')
	})
}

// vacate returns the write that leaves of an observation only what no run would
// bring back: the program's settings, and what the node has to clean up after.
func vacate(key []byte, rest record.Observation) storage.Write {
	if rest.Gate == (record.GateSettings{}) && len(rest.Children)+len(rest.Pieces) == 0 {
		return record.Erase(key)
	}
	rest.Status = record.Invalid
	return record.Encode(key, &rest)
}

func vacant(o *record.Observation) bool {
	return o.Fingerprint == "" && len(o.Reads)+len(o.Outputs) == 0
}

// sweepDependent removes expired receipts, and the results and markers that
// have no observation.
func (s *sweeper) sweepDependent(key, value []byte) error {
	switch e := record.Parse(key); e.Type {
	case record.TypeSuspect:
		_, found, err := s.to.Get(e.Key.Own(record.TypeObservation))
		if err == nil && !found {
			s.Leftovers++
			s.add(record.Erase(key))
		}
		return err
	case record.TypeDocument:
		switch d, err := record.DecodeDocument(e.Key, key, value); {
		case err != nil: // it may be source data
		case d.Writer != nil:
			return s.sweepResult(e.Key, *d.Writer)
		case e.Key.Address().Scope == record.ScopeReceipts:
			s.sweepReceipt(e.Key, record.ReceiptOf(d.Value))
		}
	}
	return nil
}

func (s *sweeper) sweepResult(k, writer record.Key) error {
	key := writer.Own(record.TypeObservation)
	value, _, err := s.to.Get(key)
	if err != nil {
		return err
	}
	if o, err := record.Decode[record.Observation](key, value); err != nil || !lists(o, k) {
		s.Results++
		s.doubt(record.Erase(k.Own(record.TypeDocument)))
	}
	return nil
}

func (s *sweeper) sweepReceipt(k record.Key, r record.Receipt) {
	if a := k.Address(); (r.State == record.Handled || r.State == record.EventFailed) && r.At.Before(s.ExpireBefore) {
		s.Receipts++
		s.add(record.Erase(k.Own(record.TypeDocument)),
			record.Erase(record.ExpiryKey(a.Space, r.At, a.ID).Own(record.TypeDocument)))
	}
}

// mend makes the reader index agree with the observations, and the order of
// expiry with the receipts.
func (s *sweeper) mend(ref reference, missing bool) {
	switch key := []byte(ref.key); {
	case ref.kind != indexed && ref.kind != expiring:
	case !missing:
		s.Leftovers++
		s.add(record.Erase(key))
	case ref.kind == indexed:
		s.Repaired++
		s.doubt(storage.Write{Key: key, Value: []byte(ref.detail)})
	default:
		s.Repaired++
		s.add(record.EncodeDocument(record.Parse(key).Key, record.Document{Value: storage.Null()}))
	}
}
