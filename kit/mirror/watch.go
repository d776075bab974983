package mirror

import (
	"errors"
	"fmt"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/storage"
)

// All of this file runs in the engine's turn.

// A watch is the effect that follows one share for all the views of one clearance.
type watch struct {
	effect *tarn.Node
	views  int
}

type watchKey struct {
	clearance string
	id        uint64
}

// A sighting is what one run of a watch saw. It is nil for a node that is absent
// or beyond the clearance.
type sighting struct {
	*share
	value   tarn.Value // absent if the node has failed or is pending
	derived bool
	reads   []place

	payload Payload // filled in outside the turn
}

// digest returns a short name for a list of names.
func digest(names []string) string {
	return fmt.Sprintf("%x", storage.String(fmt.Sprintf("%q", names)).Digest())
}

// subscribe returns the view for a grant, whose nodes are demanded until each
// call has had its unsubscribe.
func (s *Server) subscribe(key viewKey, g Grant) *view {
	v := s.views[key]
	if v == nil {
		v = newView(key, g)
		s.views[key] = v
		s.eachShare(v, s.retain)
	}
	v.subscribers++
	return v
}

func (s *Server) unsubscribe(v *view) {
	if v.subscribers--; v.subscribers == 0 {
		delete(s.views, v.viewKey)
		s.eachShare(v, s.release)
	}
}

func (s *Server) eachShare(v *view, do func(*view, *share)) {
	// A first run may share more, which add has then dealt with.
	var allowed []*share
	for _, sh := range s.shares {
		if v.allows(sh) {
			allowed = append(allowed, sh)
		}
	}
	for _, sh := range allowed {
		if s.shares[sh.id] == sh {
			do(v, sh)
		}
	}
}

func (s *Server) retain(v *view, sh *share) {
	key := watchKey{v.clearance, sh.id}
	if s.watches[key] == nil {
		s.watches[key] = new(watch)
	}
	w := s.watches[key]
	if w.views++; w.views > 1 {
		return
	}
	id := fmt.Sprint(s.claim.Address().ID, " ", sh.id, " ", v.clearance)
	w.effect = tarn.Effect(s.db.Space(space), id, func(tx *tarn.Tx) error {
		seen := &sighting{share: sh} // should a read end the run
		defer func() { s.batch().note(key, seen) }()
		seen = s.sight(tx, sh)
		return nil
	}, tarn.Clearance(v.labels...), tarn.NoAutoDebounce())
}

func (s *Server) release(v *view, sh *share) {
	key := watchKey{v.clearance, sh.id}
	w := s.watches[key]
	if w == nil {
		return
	}
	if w.views--; w.views == 0 {
		delete(s.watches, key)
		w.effect.Remove()
		s.batch().note(key, nil)
	}
}

func (s *Server) sight(tx *tarn.Tx, sh *share) *sighting {
	v, err := sh.read(tx)
	if errors.Is(err, tarn.ErrNoClearance) || err == nil && !v.Exists() {
		return nil
	}
	seen := &sighting{share: sh, value: v}
	seen.reads, seen.derived = s.readsOf(tx, sh.at.doc)
	return seen
}
