// Package journal finds the stored nodes that a change may have made stale, and gives
// them markers. It knows records only, and nothing of the nodes in memory. It is part of
// the engine's wiring, not of tarn's API.
//
// An entry is a span whose readers may not know of a change. Draining it searches the
// reader index, marks each reader, and makes entries of that reader's outputs. An entry
// is stored if a batch is sealed before it is drained, so that a restart goes on with it.
package journal

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
)

// A Journal is the entries of one store.
type Journal struct {
	replica *replica.Replica

	backlog []probe // a stack, so that a wide drain needs little memory
	sorted  int     // how much of it has been put in order
	gaps    [stages]gap

	epoch   record.Epoch
	entries map[record.Span]entry
	fresh   []record.Span // to be stored at the next checkpoint, if not drained by then
	spent   []record.Span // to be retired at the next full checkpoint, if still drained
	held    []record.Span // to be stored at the next checkpoint, unless it is full
}

type entry struct {
	open   int32 // probes in backlog
	stored bool
}

// Open returns the journal of a store, with the entries that its last process left.
func Open(r *replica.Replica) *Journal {
	j := &Journal{replica: r, entries: make(map[record.Span]entry)}
	if !r.Partial() {
		return j
	}
	j.epoch = r.ReadJournal(func(key []byte, span record.Span, sound bool) bool {
		if sound {
			j.entries[span] = entry{open: j.entries[span].open, stored: true}
		} else {
			r.Stage(record.Erase(slices.Clone(key)))
		}
		j.Push(span)
		return true
	})
	return j
}

// Cover stages the entry for everything, on behalf of a writer that keeps no journal.
func Cover(r *replica.Replica) {
	key := record.JournalKey(0, record.Everything)
	if _, found := r.Record(key); !found {
		r.Stage(record.Seal(key, nil))
	}
}

// Push has the drain visit the readers of a span, which is one document or all under a prefix.
func (j *Journal) Push(span record.Span) {
	e := j.entries[span]
	if e.open++; !e.stored {
		j.fresh = append(j.fresh, span)
	}
	j.entries[span] = e
	j.backlog = append(j.backlog, probe{span: span})
}

// PushDefinition has it visit those who knew of no writer there, or with envelope set, of
// no materializer. That is never stored: the next process makes its own definitions.
func (j *Journal) PushDefinition(span record.Span, envelope bool) {
	j.backlog = append(j.backlog, probe{span: span, definition: true, envelope: envelope})
}

// Hold has the next checkpoint store an entry, drained or not, unless it is a full one.
// It is for changes whose readers in memory have no markers yet.
func (j *Journal) Hold(span record.Span) { j.held = append(j.held, span) }

// Backlog returns how many spans wait for the drain.
func (j *Journal) Backlog() int { return len(j.backlog) }

// Retirable returns about how many entries a full checkpoint would spare a restart.
func (j *Journal) Retirable() int { return len(j.spent) + len(j.held) }

// Checkpoint stages the entries that a restart would need. Full says that every stale
// node in memory has a marker, so that what has been drained can go.
func (j *Journal) Checkpoint(full bool) {
	if full {
		j.retire()
		j.held = nil
	}
	for _, span := range j.held {
		j.store(span)
	}
	for _, span := range j.fresh {
		if j.entries[span].open > 0 {
			j.store(span)
		}
	}
	j.held, j.fresh = nil, nil
}

// close notes that a probe has found all the readers of its span.
func (j *Journal) close(span record.Span) {
	e := j.entries[span]
	if e.open--; e.open == 0 && !e.stored {
		delete(j.entries, span)
		return
	}
	if j.entries[span] = e; e.open == 0 {
		j.spent = append(j.spent, span)
	}
}

// store stages an entry. It stays until a full checkpoint finds it drained.
func (j *Journal) store(span record.Span) {
	e := j.entries[span]
	if e.stored {
		return
	}
	e.stored = true
	if j.entries[span] = e; e.open == 0 {
		j.spent = append(j.spent, span)
	}
	j.replica.Stage(record.Seal(record.JournalKey(j.epoch, span), nil))
}

// retire removes the entries that have done their work.
func (j *Journal) retire() {
	erased := false
	for _, span := range j.spent {
		if e := j.entries[span]; e.stored && e.open == 0 {
			delete(j.entries, span)
			j.replica.Stage(record.Erase(record.JournalKey(j.epoch, span)))
			erased = erased || span != record.Everything
		}
	}
	if j.spent = nil; erased && !j.anyStored() {
		j.epoch++
		j.replica.Stage(j.epoch.Record())
	}
}

func (j *Journal) anyStored() bool {
	for _, e := range j.entries {
		if e.stored {
			return true
		}
	}
	return false
}
