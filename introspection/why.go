package introspection

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// A longer chain keeps this many steps at each end.
const chainEnds = 25

// An Explanation says why a node stands as it does.
type Explanation struct {
	ID     string `json:"id"`
	Status Status `json:"status,omitempty"`
	// Chain leads from where it began to the node itself. For a stale node that is
	// the source that changed; for a failed one, the first to fail; and for a clean
	// one in a running engine, what caused its last run.
	Chain []Step `json:"chain"`
	// Omitted counts the steps left out of the middle of a long chain.
	Omitted int `json:"omitted,omitempty"`
	// Notes say what happens next: whether the node is dormant or gated, and
	// whom a source has made stale.
	Notes []string `json:"notes,omitempty"`
}

// A Step is one link of a chain. Its Reason is for people, and may be reworded.
type Step struct {
	ID     string `json:"id"`
	Kind   Kind   `json:"kind"`
	Status Status `json:"status,omitempty"`
	Reason string `json:"reason"`
}

// Why explains the node or the document with the given id.
func (in *Inspector) Why(ctx context.Context, id string) (Explanation, error) {
	l := in.look(ctx)
	l.budget = whyBudget
	e, err := l.findNamed(id)
	if err != nil {
		return Explanation{}, err
	}
	x := Explanation{ID: e.key.String(), Status: l.status(e), Chain: l.chain(e)}
	if n := len(x.Chain); n > 2*chainEnds {
		x.Chain, x.Omitted = slices.Delete(x.Chain, chainEnds, n-chainEnds), n-2*chainEnds
	}
	x.Notes = l.notes(e, x.Status)
	return answer(l, x)
}

func (l *look) chain(e *entry) (steps []Step) {
	for seen := make(map[record.Key]bool); !seen[e.key] && l.err == nil; {
		seen[e.key] = true
		reason, read := l.ground(e)
		steps = append(steps, Step{ID: e.key.String(), Kind: e.kind(), Status: l.status(e), Reason: reason})
		if read == nil {
			break
		}
		if read.End != "" {
			steps = append(steps, Step{ID: readName(read), Kind: KindGroup, Reason: "a member was added, changed or removed"})
			break
		}
		if e = l.lookup(read.Key); e.kind() == KindSource {
			steps = append(steps, Step{ID: readName(read), Kind: KindSource, Status: l.status(e), Reason: nowAt(e, read.Path)})
			break
		}
	}
	slices.Reverse(steps)
	return steps
}

func nowAt(e *entry, path []string) string {
	const width = 80
	v, steps := e.doc.Value.Walk(path)
	switch text := []rune(v.String()); {
	case e.damaged:
		return "its record is damaged"
	case e.key.Address().Scope == record.ScopePieces:
		return "the piece was started, stopped or deleted"
	case !v.Exists() || steps < len(path):
		return "changed, and is now absent"
	case len(text) > width:
		return "changed, and is now " + string(text[:width]) + "..."
	default:
		return "changed, and is now " + string(text)
	}
}

// ground returns the reason for the status of e, and the read that leads on.
func (l *look) ground(e *entry) (reason string, next *record.Read) {
	v := l.judge(e)
	format := "it read %s, which has changed since"
	switch {
	case v.status == "":
		return "it is source data", nil
	case e.obs == nil && v.read != nil:
		format = "it is written by %s"
	case v.status == StatusFailed:
		if v.read = l.failedRead(e); v.read == nil {
			return "its run failed: " + strings.TrimPrefix(e.obs.Error, "node "+e.key.String()+": "), nil
		}
		if format = "it read %s, which failed"; l.errorOf(l.lookup(v.read.Key)) != e.obs.Error {
			format += ", and then: " + strings.ReplaceAll(e.obs.Error, "%", "%%")
		}
	case v.status == StatusClean && e.warm() && len(e.mem.last) > 0:
		format, v.read = "it last ran because %s changed", causeRead(e, e.mem.last)
	case v.status == StatusClean:
		return "nothing that it read has changed since it last ran", nil
	case v.read == nil:
		return v.reason, nil
	case v.status == StatusSuspect:
		format = "it read %s, which is not up to date"
	}
	if l.hiddenRead(v.read) {
		return fmt.Sprintf(format, "something beyond the clearance"), nil
	}
	return fmt.Sprintf(format, readName(v.read)), v.read
}

func (l *look) failedRead(e *entry) *record.Read {
	for i, r := range slices.Backward(e.obs.Reads) {
		if r.End == "" && r.Key != e.key && l.errorOf(l.lookup(r.Key)) != "" {
			return &e.obs.Reads[i]
		}
	}
	return nil
}

// causeRead returns the first of some causes as a read. One that stands for many
// members of a collection is the range over them.
func causeRead(e *entry, causes []storage.Address) *record.Read {
	k := record.KeyOf(causes[0])
	for i, r := range e.obs.Reads {
		if r.End != "" && r.Key.Collection() == k+"/" {
			return &e.obs.Reads[i]
		}
	}
	return &record.Read{Key: k, Path: causes[0].Path}
}

func (l *look) notes(e *entry, status Status) (notes []string) {
	if e.kind() == KindSource {
		return l.staleReaders(e)
	}
	if note := gateNote(e.gate()); note != "" {
		notes = append(notes, note)
	}
	switch {
	case status == StatusFailed:
		notes = append(notes, "It runs again when an input changes, on a Load, and after a restart.")
	case e.obs == nil:
	case l.core != nil && (e.mem == nil || !e.mem.live):
		notes = append(notes, "It is dormant: no effect, watcher or eager node needs it, so it runs only when it is read.")
	case l.core == nil && status == StatusStale:
		notes = append(notes, "It runs again when the application next needs it.")
	case l.core == nil && status == StatusSuspect:
		notes = append(notes, "When the application next needs it, it runs again only if what it read comes out different.")
	}
	return notes
}

func gateNote(g Gate) string {
	until := "Its gate is closed until " + g.EligibleAt.UTC().Format("2006-01-02 15:04:05.000 MST")
	switch {
	case g.Paused:
		return "It is paused, and does not run until the program unpauses it."
	case g.EligibleAt.IsZero():
		return ""
	case g.Backoff != "":
		return until + ": it is backing off, because " + g.Backoff + "."
	}
	var policies []string
	for i, d := range []time.Duration{g.Debounce, g.Throttle} {
		if d > 0 {
			policies = append(policies, fmt.Sprintf("a %s of %v", []string{"debounce", "throttle"}[i], d))
		}
	}
	return until + ", by " + strings.Join(policies, " and ") + "."
}

func (l *look) staleReaders(e *entry) []string {
	const named = 10
	found := l.readers(e.key, maxListed)
	var stale []string
	for _, reader := range found.nodes {
		if s := l.status(reader); s == StatusStale || s == StatusGated {
			stale = append(stale, reader.key.String())
		}
	}
	switch {
	case len(stale) > named:
		return []string{"Stale among its readers: " + strings.Join(stale[:named], ", ") + " and more."}
	case len(stale) > 0:
		return []string{"Stale among its readers: " + strings.Join(stale, ", ") + "."}
	case found.more:
		return nil
	case len(found.nodes) > 0:
		return []string{"None of its readers is stale."}
	}
	return []string{"No node reads it."}
}
