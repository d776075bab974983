package introspection

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/storage"
)

// maxHops is where a chain of links is taken for a loop.
const maxHops = 1000

// A Document is a value as it stands, which for a derived one may be out of date.
type Document struct {
	Address string `json:"address"`
	// Value is absent while its writer is failed, and if it is damaged.
	Value  storage.Value `json:"value,omitzero"`
	Kind   Kind          `json:"kind"`
	Status Status        `json:"status,omitempty"`
	Error  string        `json:"error,omitempty"`
	Labels []string      `json:"labels,omitempty"`
}

// Get returns what is at an address. It follows the links on the way there, but
// not one at its end.
func (in *Inspector) Get(ctx context.Context, address string) (Document, error) {
	a, err := parse(address)
	if err != nil {
		return Document{}, err
	}
	l := in.look(ctx)
	for range maxHops {
		e, err := l.find(record.KeyOf(a))
		if err != nil {
			return Document{}, err
		}
		d := l.document(e)
		if d.Error != "" || e.damaged {
			return answer(l, d)
		}
		found, steps := d.Value.Walk(a.Path)
		if target, ok := found.AsLink(); ok && steps < len(a.Path) {
			target.Path = slices.Concat(target.Path, a.Path[steps:])
			a = target
			continue
		}
		if steps < len(a.Path) || !found.Exists() {
			l.fail(noValue(a, d))
		}
		d.Address, d.Value = a.String(), found
		return answer(l, d)
	}
	return Document{}, fmt.Errorf("%w: on the way to %s", storage.ErrLinkLoop, address)
}

func noValue(a storage.Address, d Document) error {
	if d.Value.Exists() {
		return fmt.Errorf("%w: %s has nothing at %s", ErrNotFound, d.Address, a)
	}
	return fmt.Errorf("%w: the %s %s is %s, and has no value", ErrNotFound, d.Kind, d.Address, d.Status)
}

func (l *look) document(e *entry) Document {
	d := Document{Address: e.key.String(), Kind: e.kind(), Status: l.status(e), Labels: e.doc.Labels.Names()}
	if d.Error = l.errorOf(e); d.Error == "" {
		d.Value = e.doc.Value
	} else if w, ok := e.writer(); ok && l.hidden(l.lookup(w)) {
		d.Error = ErrNoClearance.Error()
	}
	return d
}

// A DocumentQuery selects documents.
type DocumentQuery struct {
	// Prefix is the start of their addresses. Unless it is empty, they are all
	// in the space and the scope that it names.
	Prefix string
	// Complete has a hidden document end the listing with [ErrNoClearance],
	// instead of being left out.
	Complete bool
}

// Documents lists documents in the order of their addresses, in bounded memory.
func (in *Inspector) Documents(ctx context.Context, q DocumentQuery) iter.Seq2[Document, error] {
	return list(ctx, in, func(l *look, emit func(Document) bool) {
		a, err := parse(q.Prefix)
		if l.fail(err); a.Path != nil {
			l.fail(fmt.Errorf("%w: the prefix %q has a path", ErrQuery, q.Prefix))
		}
		span := record.Under(record.KeyOf(a))
		if q.Prefix == "" {
			span = everything
		}
		for e := range l.scanKeys(span, func(k record.Key) bool { return !k.System() }) {
			l.renew()
			switch lacking := l.labels(e).Without(l.clearance); {
			case !e.doc.Value.Exists() && !e.damaged && (e.kind() != KindComputation || e.obs.Error == ""):
			case lacking == nil:
				if !emit(l.document(e)) {
					return
				}
			case q.Complete:
				l.fail(fmt.Errorf("%w: a document under %s is labelled %q", ErrNoClearance, a, lacking.Names()))
			}
		}
	})
}
