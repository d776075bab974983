package persistence

import (
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// The journal is the spans whose readers may not know of a change.
type journal struct {
	backlog []probe // a stack, so that a wide drain needs little memory
	sorted  int     // how much of it has been put in order

	epoch   record.Epoch
	entries map[record.Span]entry
	fresh   []record.Span // to be stored at the next cut, if still open
	spent   []record.Span // to be retired at the next full cut, if not open
	held    []record.Span // to be stored at the next cut, unless it is full

	// generation rises when warm nodes go cold. A document that was probed in
	// this generation has no readers that are cold and unmarked. It is 0 while
	// all that is stored is warm.
	generation uint32
	gaps       [stages]gap
}

type entry struct {
	open   int32 // probes in backlog
	stored bool
}

func (k *Keeper) openJournal() {
	if !k.replica.Partial() {
		return
	}
	j := &k.journal
	j.generation = 1
	j.epoch = k.replica.ReadJournal(func(key []byte, span record.Span, sound bool) bool {
		if sound {
			j.entries[span] = entry{open: j.entries[span].open, stored: true}
		} else {
			k.replica.Stage(record.Erase(slices.Clone(key)))
		}
		k.push(span)
		return true
	})
}

// pend has the drain visit the readers of d.
func (k *Keeper) pend(d *replica.Doc) {
	if d.Probed != k.journal.generation && d.Readable() {
		d.Probed = k.journal.generation
		k.push(record.Only(d.Key))
	}
}

// Redefined says that any document in the span may now be derived otherwise.
// The span is one document, or all that lies under a prefix.
func (k *Keeper) Redefined(span record.Span) {
	if !k.marking {
		return
	}
	k.journal.held = append(k.journal.held, span)
	if k.journal.generation > 0 {
		k.push(span)
	}
}

// Defined says that the documents in a span have a writer in this program.
// Stored nodes that took them for source data become suspect.
func (k *Keeper) Defined(span record.Span) {
	if len(k.graph.Materializers(span.Lo))+len(k.graph.MaterializersIn(span)) > 0 {
		k.Redefined(span) // the index does not say which of the two a reader knew of
		return
	}
	k.seek(probe{span: span, definition: true})
}

// Enveloped is Defined for a span that a materializer may write in.
func (k *Keeper) Enveloped(span record.Span) {
	if k.journal.generation == 0 {
		return
	}
	k.seek(probe{span: span, definition: true, envelope: true})
	if k.registry.Family(span.Lo) != nil {
		k.Redefined(span)
		return
	}
	for d := range k.replica.InMemory(span) {
		if site, ok := d.Index.(*registry.Site); ok && site.Writer != nil {
			k.Redefined(record.Only(d.Key))
		}
	}
}

func (k *Keeper) seek(p probe) {
	if k.journal.generation > 0 {
		k.journal.backlog = append(k.journal.backlog, p)
		k.agenda.SetJournaled(true)
	}
}

// Preceded says that the warm readers of a site have a new writer to wait for.
// Once they are stored as knowing of it, Defined no longer finds them.
func (k *Keeper) Preceded(site *registry.Site) {
	if k.marking {
		k.journal.held = append(k.journal.held, record.Only(site.Doc.Key))
	}
}

func (k *Keeper) push(span record.Span) {
	j := &k.journal
	e := j.entries[span]
	if e.open++; !e.stored {
		j.fresh = append(j.fresh, span)
	}
	j.entries[span] = e
	j.backlog = append(j.backlog, probe{span: span})
	k.agenda.SetJournaled(true)
}

// close notes that a probe has found all the readers of its span.
func (j *journal) close(span record.Span) {
	e := j.entries[span]
	if e.open--; e.open == 0 && !e.stored {
		delete(j.entries, span)
		return
	}
	if j.entries[span] = e; e.open == 0 {
		j.spent = append(j.spent, span)
	}
}

// store stages an entry. It stays until a full cut finds it drained.
func (k *Keeper) store(span record.Span) {
	j := &k.journal
	e := j.entries[span]
	if e.stored {
		return
	}
	e.stored = true
	if j.entries[span] = e; e.open == 0 {
		j.spent = append(j.spent, span)
	}
	k.replica.Stage(record.Seal(record.JournalKey(j.epoch, span), nil))
}

// storeOpen stages the entries that are yet to be drained.
func (k *Keeper) storeOpen() {
	j := &k.journal
	for _, span := range j.fresh {
		if j.entries[span].open > 0 {
			k.store(span)
		}
	}
	j.fresh = nil
}

// retire removes the entries that have done their work.
func (k *Keeper) retire() {
	j, erased := &k.journal, false
	for _, span := range j.spent {
		if e := j.entries[span]; e.stored && e.open == 0 {
			delete(j.entries, span)
			k.replica.Stage(record.Erase(record.JournalKey(j.epoch, span)))
			erased = erased || span != record.Everything
		}
	}
	if j.spent = nil; erased && !j.anyStored() {
		j.epoch++
		k.replica.Stage(j.epoch.Record())
	}
}

func (j *journal) anyStored() bool {
	for _, e := range j.entries {
		if e.stored {
			return true
		}
	}
	return false
}

// Backlog returns how many spans wait for the drain.
func (k *Keeper) Backlog() int { return len(k.journal.backlog) }
