package maintain

import (
	"fmt"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A survey is one scan of a store. It checks each record against those that lie
// just before it, and leaves the other references to the tally.
type survey struct {
	*Report
	*tally

	result   record.Key // the last document, if its observation is yet to come
	observed record.Key // whose the last observation was
	piece    string     // whose the last document was

	epoch record.Epoch

	space  string
	lane   record.Lane
	places uint64 // of the lane, yet to come
}

func documentKey(k record.Key) string { return string(k.Own(record.TypeDocument)) }

func (s *survey) visit(key, value []byte) error {
	s.Counts.add(key, value)
	e := record.Parse(key)
	if e.Type != record.TypeObservation || e.Key != s.result {
		s.endResult()
	}
	if _, err := record.Unseal(key, value); err != nil {
		s.Faults.add(string(key), "fails its checksum")
		return nil
	}
	var err error
	switch e.Type {
	case record.TypeDocument:
		err = s.document(e.Key, key, value)
	case record.TypeObservation:
		err = s.observation(e.Key, key, value)
	case record.TypeSuspect:
		if e.Key != s.observed {
			s.Leftovers.add(string(key), "belongs to no observation")
		}
	case record.TypeEpoch:
		s.epoch, _ = record.DecodeEpoch(key, value)
	case record.TypeJournal:
		if s.epoch.Hides(key) {
			s.Faults.add(string(key), "is of a past epoch, where no engine looks")
		}
	case record.TypeReader, record.TypeRangeReader:
		s.have(reference{indexed, string(key), string(value)})
	case record.TypeUnknown:
		s.Faults.add(string(key), "is of no known kind")
	}
	if err != nil {
		s.Faults.add(string(key), "is malformed")
	}
	return nil
}

func (s *survey) finish() {
	s.endResult()
	s.endLane()
}

func (s *survey) endResult() {
	if s.result != "" {
		s.Leftovers.add(documentKey(s.result), noObservation)
		s.result = ""
	}
}

func (s *survey) observation(node record.Key, key, value []byte) error {
	o, err := record.Decode[record.Observation](key, value)
	if err != nil {
		return err
	}
	if s.observed = node; lists(o, node) {
		s.result = ""
	}
	for _, out := range o.Outputs {
		if out.Key != node {
			s.have(reference{written, documentKey(out.Key), string(node)})
		}
	}
	for key, w := range o.Index(node) {
		s.need(reference{indexed, key, string(w.Value)})
	}
	return nil
}

func lists(o *record.Observation, output record.Key) bool {
	return slices.ContainsFunc(o.Outputs, func(out record.Output) bool { return out.Key == output })
}

func (s *survey) document(k record.Key, key, value []byte) error {
	d, err := record.DecodeDocument(k, key, value)
	switch {
	case err != nil:
		return err
	case k.System():
		s.system(k, d.Value)
	case d.Writer == nil:
	case *d.Writer == k:
		s.result = k
	default:
		s.need(reference{written, string(key), string(*d.Writer)})
	}
	if _, child := k.Parent(); !child && k.Piece() != s.piece {
		if s.piece = k.Piece(); s.piece != "" {
			s.need(reference{kind: owned, key: documentKey(record.PieceKey(s.piece))})
		}
	}
	return nil
}

func (s *survey) system(k record.Key, v storage.Value) {
	if !v.Exists() {
		return
	}
	switch a := k.Address(); a.Scope {
	case record.ScopeLanes:
		s.endLane()
		s.space, s.lane = a.Space, record.LaneOf(v)
		s.places = s.lane.Tail - s.lane.Head
	case record.ScopeQueue:
		s.place(k, v)
	case record.ScopeReceipts:
		s.receipt(k, record.ReceiptOf(v))
	case record.ScopeExpiry:
		s.have(reference{kind: expiring, key: documentKey(k)})
	case record.ScopePieces:
		s.have(reference{kind: owned, key: documentKey(k)})
	}
}

func (s *survey) place(k record.Key, v storage.Value) {
	if k < record.QueueKey(s.space, s.lane.Head) || k >= record.QueueKey(s.space, s.lane.Tail) {
		s.Faults.add(documentKey(k), "is outside its lane")
		return
	}
	s.places--
	id, _ := v.AsString()
	s.need(reference{kind: queued, key: documentKey(record.ReceiptKey(s.space, id))})
}

func (s *survey) endLane() {
	if s.places > 0 {
		s.Faults.add(documentKey(record.LaneKey(s.space)), fmt.Sprintf("lacks %d of its events", s.places))
	}
}

func (s *survey) receipt(k record.Key, r record.Receipt) {
	switch a := k.Address(); r.State {
	case record.Queued:
		s.have(reference{kind: queued, key: documentKey(k)})
	case record.Handled, record.EventFailed:
		s.need(reference{kind: expiring, key: documentKey(record.ExpiryKey(a.Space, r.At, a.ID))})
	case record.Unhandled:
	default:
		s.Faults.add(documentKey(k), "is a receipt in no known state")
	}
}
