package runner

// Only standing pieces load at Resume. Which those are depends on the code, so
// each pattern has a record of the fingerprint at which it was decided.

import (
	"fmt"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// DefinePattern registers a pattern.
func (r *Runner) DefinePattern(p *registry.Pattern) error {
	if err := record.PatternKey(p.Name).Check(); err != nil {
		return err
	}
	if err := r.Registry.AddPattern(p); err != nil {
		return err
	}
	if r.pieces.missed[p.Name] {
		delete(r.pieces.missed, p.Name)
		span := record.PatternSpan(p.Name)
		r.Keeper.Redefined(span)
		for _, e := range r.Graph.ReadsIn(span) {
			r.Agenda.Invalidate(e.Node)
		}
	}
	if r.pieces.resumed {
		r.resumePattern(p)
	}
	return nil
}

// Resume loads the pieces that have standing demand, and reports those whose
// patterns are not defined.
func (r *Runner) Resume() {
	r.pieces.resumed = true
	for d := range r.Replica.Scan(record.ScopeSpan("", record.ScopePatterns)) {
		name := d.Key.Address().ID
		if p := r.Registry.Pattern(name); p != nil {
			r.resumePattern(p)
			continue
		}
		for scope := range r.scopes(record.PieceKey, name) {
			r.config.Report(fmt.Errorf("%w: pattern %q is not defined, so its stored pieces, such as %s, are kept but do not run",
				fault.ErrNotFound, name, scope))
			break
		}
	}
}

// scopes returns the pieces of a pattern that have a document of some kind.
func (r *Runner) scopes(key func(scope string) record.Key, pattern string) func(yield func(string) bool) {
	return func(yield func(string) bool) {
		for d := range r.Replica.Scan(record.Under(key(record.PieceScope(pattern, "")))) {
			if (d.Value.Exists() || d.Damaged) && !yield(d.Key.Address().ID) {
				return
			}
		}
	}
}

func (r *Runner) resumePattern(pattern *registry.Pattern) {
	key, fingerprint := record.PatternKey(pattern.Name), storage.String(buildid.Refresh(pattern.Fingerprint))
	d := r.Replica.Doc(key)
	if !d.Value.Exists() && !d.Damaged {
		return // no piece was ever started
	}
	decided, candidates := d.Value.Equal(fingerprint), record.PieceKey
	if decided {
		candidates = record.StandingKey
	}
	complete := true
	for scope := range r.scopes(candidates, pattern.Name) {
		loaded := r.Registry.Piece(scope) != nil
		p, err := r.Piece(scope)
		if err != nil {
			complete = false
			r.config.Report(err)
			continue
		}
		if r.classify(scope, p); p != nil && !p.Standing && !loaded {
			r.unload(p, false)
		}
		r.Replica.Sweep()
		r.Keeper.Relieve()
	}
	if complete {
		r.bookkeep(key, fingerprint)
	}
}

// classify records whether a piece, which is nil if it does not run, is standing.
func (r *Runner) classify(scope string, p *registry.Piece) {
	var flag storage.Value
	if p != nil && p.Standing {
		flag = storage.Bool(true)
	}
	r.bookkeep(record.StandingKey(scope), flag)
	if p == nil {
		return
	}
	key, fingerprint := record.PatternKey(p.Pattern.Name), storage.String(buildid.Refresh(p.Pattern.Fingerprint))
	if d := r.Replica.Doc(key); d.Damaged || d.Value.Exists() && !d.Value.Equal(fingerprint) {
		fingerprint = storage.String("") // decided by different versions
	}
	r.bookkeep(key, fingerprint)
}

func (r *Runner) bookkeep(k record.Key, v storage.Value) {
	r.Replica.Publish(r.Replica.Doc(k), v, nil, nil, 0, false)
}
