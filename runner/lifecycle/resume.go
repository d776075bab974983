package lifecycle

// Only standing pieces load at Resume. Which those are depends on the code, so
// each pattern has a record of the fingerprint at which it was decided.

import (
	"fmt"

	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// DefinePattern registers a pattern.
func (ds *Definitions) DefinePattern(p *registry.Pattern) error {
	if err := record.PatternKey(p.Name).Check(); err != nil {
		return err
	}
	if err := ds.registry.AddPattern(p); err != nil {
		return err
	}
	if ds.pieces.missed[p.Name] {
		delete(ds.pieces.missed, p.Name)
		span := record.PatternSpan(p.Name)
		ds.keeper.Redefined(span)
		for _, e := range ds.graph.ReadsIn(span) {
			ds.agenda.Invalidate(e.Node)
		}
	}
	if ds.pieces.resumed {
		ds.resumePattern(p)
	}
	return nil
}

// Resume loads the pieces that have standing demand, and reports those whose
// patterns are not defined.
func (ds *Definitions) Resume() {
	ds.pieces.resumed = true
	for d := range ds.replica.Scan(record.ScopeSpan("", record.ScopePatterns)) {
		name := d.Key.Address().ID
		if p := ds.registry.Pattern(name); p != nil {
			ds.resumePattern(p)
			continue
		}
		for scope := range ds.scopes(record.PieceKey, name) {
			ds.reporter.Handle(fmt.Errorf("%w: pattern %q is not defined, so its stored pieces, such as %s, are kept but do not run",
				fault.ErrNotFound, name, scope))
			break
		}
	}
}

// scopes returns the pieces of a pattern that have a document of some kind.
func (ds *Definitions) scopes(key func(scope string) record.Key, pattern string) func(yield func(string) bool) {
	return func(yield func(string) bool) {
		for d := range ds.replica.Scan(record.Under(key(record.PieceScope(pattern, "")))) {
			if (d.Value.Exists() || d.Damaged) && !yield(d.Key.Address().ID) {
				return
			}
		}
	}
}

func (ds *Definitions) resumePattern(pattern *registry.Pattern) {
	key, fingerprint := record.PatternKey(pattern.Name), storage.String(pattern.Fingerprint.String())
	d := ds.replica.Doc(key)
	if !d.Value.Exists() && !d.Damaged {
		return // no piece was ever started
	}
	decided, candidates := d.Value.Equal(fingerprint), record.PieceKey
	if decided {
		candidates = record.StandingKey
	}
	complete := true
	for scope := range ds.scopes(candidates, pattern.Name) {
		loaded := ds.registry.Piece(scope) != nil
		p, err := ds.Piece(scope)
		if err != nil {
			complete = false
			ds.reporter.Handle(err)
			continue
		}
		if ds.classify(scope, p); p != nil && !p.Standing && !loaded {
			ds.unload(p, false)
		}
		ds.replica.Sweep()
		ds.pace()
	}
	if complete {
		ds.replica.SetSystem(key, fingerprint)
	}
}

// classify records whether a piece, which is nil if it does not run, is standing.
func (ds *Definitions) classify(scope string, p *registry.Piece) {
	var flag storage.Value
	if p != nil && p.Standing {
		flag = storage.Bool(true)
	}
	ds.replica.SetSystem(record.StandingKey(scope), flag)
	if p == nil {
		return
	}
	key, fingerprint := record.PatternKey(p.Pattern.Name), storage.String(p.Pattern.Fingerprint.String())
	if d := ds.replica.Doc(key); d.Damaged || d.Value.Exists() && !d.Value.Equal(fingerprint) {
		fingerprint = storage.String("") // decided by different versions
	}
	ds.replica.SetSystem(key, fingerprint)
}
