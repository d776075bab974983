package modeltest

import (
	"fmt"
	"strings"
)

// A judge watches every run. Nothing may run without a changed read or without
// demand, and no run may see an input that is not up to date.
type judge struct {
	*scenario
	state *state
	// next is the state that the transaction in progress is to bring about.
	next *state

	last   map[string]*runRecord
	ran    []string       // in this step
	totals map[string]int // of the runs that a restart may not add to
	faults []string
	// halfDefined says that nodes run before those that they read are there.
	halfDefined bool
}

type runRecord struct {
	name   string
	reads  map[read]answer
	result answer
	done   bool
	// excused says that the node may run again.
	excused bool
}

func (j *judge) errorf(format string, args ...any) {
	j.faults = append(j.faults, fmt.Sprintf(format, args...))
}

func (j *judge) model() model { return model{j.scenario, j.state, make(map[string]bool)} }

// exact reports whether each run sees the state as the model has it. A gate
// holds values back, and a rejection takes them back.
func (j *judge) exact() bool { return !j.Gated && !j.halfDefined && len(j.Rejects) == 0 }

func (j *judge) kind(name string) nodeKind {
	for i, spec := range j.Nodes {
		if nodeName(i) == name {
			return spec.Kind
		}
	}
	return ""
}

func (j *judge) tally(name string) { j.ran = append(j.ran, name) }

func (j *judge) began(name string) *runRecord {
	j.tally(name)
	last, kind := j.last[name], j.kind(name)
	if kind == recursive {
		kind = cyclic
	}
	if last != nil && last.done && !last.excused && last.result.failed == "" && kind != cyclic && j.exact() {
		j.errorf("%s ran, and none of %v had changed", name, last.reads)
	}
	if kind != cyclic && kind != parent && !strings.HasPrefix(name, "effect") && (last == nil || !last.doomed()) {
		j.totals[name]++
	}
	j.last[name] = &runRecord{name: name, reads: make(map[read]answer)}
	return j.last[name]
}

// doomed reports whether a restart would have the node run, whatever is stored.
func (r *runRecord) doomed() bool {
	for _, a := range r.reads {
		if strings.HasSuffix(a.detail, gone) || a.failed != "" {
			return true
		}
	}
	return r.result.failed != ""
}

func (j *judge) saw(r *runRecord, q read, got answer) {
	want := j.model().ask(q)
	if r.reads[q] = want; j.exact() && (got.v != want.v || got.failed != want.failed) {
		j.errorf("%s saw %v as %+v, and it is %+v", r.name, q, got, want)
	}
}

func (j *judge) mayAlsoRunFor(name string, q read) { j.last[name].reads[q] = j.model().ask(q) }

func (j *judge) forget(name string) { delete(j.last, name) }

// commit is called by the transaction that brings about the next state.
func (j *judge) commit() {
	if j.next != nil {
		j.become(j.next)
	}
}

func (j *judge) become(s *state) {
	j.state = s
	for _, r := range j.last {
		for q, a := range r.reads {
			r.excused = r.excused || j.model().ask(q) != a
		}
	}
}

// restarted excuses the runs that a new process owes.
func (j *judge) restarted(crashed bool) {
	for name, r := range j.last {
		r.excused = r.excused || crashed || r.doomed() || j.kind(name) == parent
	}
}

// collected excuses those who have read a result whose writer is gone: it is now absent.
func (j *judge) collected() {
	for _, r := range j.last {
		for _, a := range r.reads {
			r.excused = r.excused || strings.HasSuffix(a.detail, gone)
		}
	}
}

func (j *judge) excuseAll() {
	for _, r := range j.last {
		r.excused = true
	}
}
