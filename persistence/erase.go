package persistence

import (
	"slices"

	"github.com/tarn-go/tarn/internal/record"
	"github.com/tarn-go/tarn/internal/replica"
	"github.com/tarn-go/tarn/registry"
)

// A Brood names the pieces that a node which is gone had spawned.
type Brood struct {
	Parent record.Key
	Pieces []string
}

// Unload stores all that is known of a node which is about to leave memory,
// with no promise that its readers or its inputs will stay.
func (k *Keeper) Unload(n *registry.Node) {
	if !k.durable && n.Brood != nil && len(n.Brood.Pieces) > 0 {
		k.broods.Set(n.Key, n.Brood.Pieces)
	}
	if !k.durable || n.Options.Anonymous {
		return
	}
	k.recalls = true
	k.removals++
	if n.Is(registry.Rewrite) {
		k.write(n)
	}
	if n.Is(registry.Noted|registry.Listed) || !n.Is(registry.Cold|registry.Unloaded) {
		k.expose(n)
	}
}

// Erase removes what is stored for a node that is not in memory: its
// observation, its outputs, and all that its runs created.
func (k *Keeper) Erase(node record.Key) []Brood {
	if !k.marking && k.durable {
		k.open.erased = append(k.open.erased, node)
	}
	k.removals++
	o := k.eraseObservation(node)
	if o == nil {
		if k.replica.Doc(node).Writer != nil {
			k.eraseOutput(node, node)
		}
		return nil
	}
	broods := []Brood{{node, o.Pieces}}
	if len(o.Children) > 0 {
		for _, span := range node.ChildSpans() {
			broods = append(broods, k.Wipe(span)...)
		}
	}
	return broods
}

func (k *Keeper) eraseObservation(node record.Key) *record.Observation {
	if !k.durable {
		return nil
	}
	o, found := k.load(node)
	if !found {
		return nil
	}
	k.replica.Stage(record.Erase(node.Own(record.TypeObservation)))
	k.replica.Stage(record.Erase(node.Own(record.TypeSuspect)))
	if o != nil {
		k.reindex(node, o, nil)
		for _, out := range o.Outputs {
			k.eraseOutput(out.Key, node)
		}
	}
	return o
}

// eraseOutput erases a document, unless it has since become somebody else's.
// Its readers are told even if it is absent: they rested on its writer.
func (k *Keeper) eraseOutput(doc, writer record.Key) {
	d := k.replica.Doc(doc)
	if site, ok := d.Index.(*registry.Site); ok && site.Writer != nil {
		return
	}
	if d.Writer != nil && *d.Writer == writer || d.Empty() && (!d.Damaged || doc == writer) {
		k.replica.Erase(d)
	}
}

// Forget removes the observations and outputs of the nodes in a span that are
// not in memory.
func (k *Keeper) Forget(span record.Span) (broods []Brood) {
	if !k.durable {
		k.broods.Ascend(span.Lo, func(parent record.Key, pieces []string) bool {
			if parent < span.Hi {
				broods = append(broods, Brood{parent, pieces})
			}
			return parent < span.Hi
		})
		for _, b := range broods {
			k.broods.Delete(b.Parent)
		}
		return broods
	}
	if !k.marking {
		k.open.wiped = append(k.open.wiped, span)
	}
	from, to := span.OwnBounds()
	keys := k.replica.StagedKeys(from, to)
	if k.recalls {
		k.replica.ScanRecords(from, to, func(key, _ []byte) bool {
			if record.Type(key[len(key)-1]) == record.TypeObservation {
				keys = append(keys, slices.Clone(key))
			}
			return true
		})
	}
	for _, key := range keys {
		if e := record.Parse(key); e.Type == record.TypeObservation && k.registry.Get(e.Key) == nil {
			broods = append(broods, k.Erase(e.Key)...)
		}
	}
	return broods
}

// Wipe removes all that is in a span, source data too. Its nodes must have
// left memory.
func (k *Keeper) Wipe(span record.Span) []Brood {
	k.replica.Rely(span)
	broods := k.Forget(span)
	var docs []*replica.Doc
	for d := range k.replica.Scan(span) {
		if site, ok := d.Index.(*registry.Site); (!ok || site.Writer == nil) && (!d.Empty() || d.Damaged) {
			docs = append(docs, k.replica.Keep(d))
		}
	}
	for _, d := range docs {
		k.replica.Erase(d)
	}
	return broods
}
