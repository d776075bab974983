package introspection

// A status is proved as the engine would prove it, by digests and upstream
// first, except that nothing runs. That is done only where the markers leave a
// doubt, and only while the look's budget lasts.

import (
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
)

// A verdict is a status with its ground: a read, or else a reason.
type verdict struct {
	status Status
	read   *record.Read
	reason string
}

func (l *look) status(e *entry) Status { return l.judge(e).status }

func (l *look) judge(e *entry) verdict {
	if v, ok := l.verdicts[e.key]; ok {
		return v
	}
	if l.budget <= 0 || !l.doubtful(e) {
		return l.decide(e)
	}
	l.spend(e)
	l.verdicts[e.key] = verdict{status: StatusClean} // for a cycle that leads back here
	v := l.decide(e)
	l.verdicts[e.key] = v
	return v
}

// doubtful reports whether judging e may take look-ups.
func (l *look) doubtful(e *entry) bool {
	switch {
	case e.obs == nil:
		return e.doc.Writer != nil
	case e.warm():
		return !e.mem.current
	}
	// A program may define what lies upstream otherwise than its last one did.
	return e.marked || l.unsettled || l.core != nil || !e.obs.Indexed || e.obs.Status == record.Invalid
}

func (l *look) decide(e *entry) verdict {
	var v verdict
	switch {
	case e.damaged:
		return verdict{status: StatusDamaged, reason: "its record is damaged"}
	case e.obs == nil:
		return l.judgeDocument(e)
	case e.warm():
		v = l.judgeWarm(e)
	default:
		v = l.judgeStored(e)
	}
	if g := e.gate(); v.status == StatusStale && (g.Paused || !g.EligibleAt.IsZero()) {
		v.status = StatusGated
	}
	return v
}

func (l *look) judgeDocument(e *entry) verdict {
	if w, ok := e.writer(); ok {
		if writer := l.lookup(w); writer.obs != nil {
			return verdict{status: l.status(writer), read: &record.Read{Key: w}}
		}
	}
	if e.doc.Writer != nil {
		return verdict{status: StatusUnproven, reason: "nothing is stored of the node that derived it"}
	}
	return verdict{}
}

const invalidated = "the program invalidated it, or its run was cut short"

func (l *look) judgeWarm(e *entry) verdict {
	switch m := e.mem; {
	case m.status.Is(registry.Running):
		return verdict{status: StatusRunning, reason: "it is in mid-run"}
	case m.status.Is(registry.Invalid) && len(m.due) > 0:
		return verdict{status: StatusStale, read: causeRead(e, m.due)}
	case e.obs.Status == record.Failed:
		return verdict{status: StatusFailed}
	case m.status.Is(registry.NeverRan):
		return verdict{status: StatusNew, reason: "nothing has needed it yet"}
	case m.status.Is(registry.Invalid):
		return verdict{status: StatusStale, reason: invalidated}
	case m.pending:
		return verdict{status: StatusPending, reason: "it waits for work outside the engine"}
	case m.current:
		return verdict{status: StatusClean}
	case m.status.Is(registry.Suspect):
		return l.check(e, StatusSuspect)
	}
	return l.check(e, StatusUnchecked)
}

func (l *look) judgeStored(e *entry) verdict {
	switch o, m := e.obs, e.mem; {
	case m != nil && m.unborn:
		return verdict{status: StatusNew, reason: "nothing has needed it yet"}
	case o.Status == record.Failed:
		return verdict{status: StatusFailed}
	case o.Status == record.Unproven:
		return verdict{status: StatusUnproven, reason: "it keeps no proof of its last run, so it runs again after a restart"}
	case m != nil && m.fingerprint.String() != o.Fingerprint:
		return verdict{status: StatusStale, reason: "its code has changed from " + o.Fingerprint + " to " + m.fingerprint.String()}
	case o.Status == record.Invalid || m != nil && m.status.Is(registry.Invalid):
		if v := l.check(e, StatusStale); v.status == StatusStale {
			return v
		}
		return verdict{status: StatusStale, reason: invalidated}
	case e.marked:
		return l.check(e, StatusSuspect)
	case l.unsettled || !o.Indexed:
		return l.check(e, StatusUnchecked)
	case l.core != nil:
		return l.check(e, StatusClean)
	}
	return verdict{status: StatusClean}
}

// check goes through the reads of e. If the budget ends first, e has the status
// that was presumed.
func (l *look) check(e *entry, presumed Status) verdict {
	v, proved := verdict{status: StatusClean}, true
	for i := range e.obs.Reads {
		r := &e.obs.Reads[i]
		if l.budget <= 0 {
			proved = false
			break
		}
		switch l.checkRead(e, r) {
		case StatusStale:
			return verdict{status: StatusStale, read: r}
		case StatusSuspect:
			if v.read == nil {
				v = verdict{status: StatusSuspect, read: r}
			}
		case StatusUnchecked:
			proved = false
		default:
		}
	}
	if !proved && (v.read == nil || presumed == StatusStale) {
		return verdict{status: presumed, reason: "too much lies upstream to check it all"}
	}
	return v
}

// checkRead returns the status that one read gives its node.
func (l *look) checkRead(e *entry, r *record.Read) Status {
	if r.End != "" {
		if e.warm() {
			return StatusClean
		}
		return l.checkRange(r)
	}
	seen := l.lookup(r.Key)
	upstream := l.status(seen)
	switch {
	case upstream.behind() && r.Key != e.key:
		return StatusSuspect
	case !e.warm() && persistence.ReadDigest(r, &seen.doc, l.failure(seen)) != r.Digest:
		return StatusStale
	case upstream == StatusUnchecked:
		return StatusUnchecked
	}
	return StatusClean
}

// failure returns what a digest holds of the failure of a document's writer.
func (l *look) failure(e *entry) string {
	if text := l.errorOf(e); text != "" {
		return "failed: " + text
	}
	return ""
}

func (l *look) errorOf(e *entry) string {
	if w, ok := e.writer(); ok {
		e = l.lookup(w)
	}
	if e.obs == nil {
		return ""
	}
	return e.obs.Error
}

func (l *look) checkRange(r *record.Read) Status {
	members := replica.NewMemory()
	for e := range l.scan(r.Span()) {
		if l.budget -= e.cost(); l.budget <= 0 {
			return StatusUnchecked
		}
		d := members.Doc(e.key)
		d.Document, d.Damaged = e.doc, e.damaged
	}
	if persistence.RangeDigest(members, r) != r.Digest {
		return StatusStale
	}
	return StatusClean
}
