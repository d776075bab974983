package persistence

import (
	"iter"
	"slices"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/registry"
)

// erasePage is how many records one scan looks at.
const erasePage = 1024

func (k *observations) Erase(node record.Key) (pieces []string, children bool) {
	o, found := k.replica.Observation(node)
	if found {
		k.replica.Stage(record.Erase(node.Own(record.TypeObservation)))
		k.replica.Stage(record.Erase(node.Own(record.TypeSuspect)))
	}
	if o == nil {
		eraseResult(k.replica, node)
		return nil, false
	}
	k.reindex(node, o, nil)
	for _, out := range o.Outputs {
		eraseOutput(k.replica, out.Key, node)
	}
	return o.Pieces, len(o.Children) > 0
}

// eraseResult erases the one output that is known without an observation.
func eraseResult(r *replica.Replica, node record.Key) {
	if r.Doc(node).Writer != nil {
		eraseOutput(r, node, node)
	}
}

// eraseOutput erases a document, unless it has since become somebody else's.
// Its readers are told even if it is absent: they rested on its writer.
func eraseOutput(r *replica.Replica, doc, writer record.Key) {
	d := r.Doc(doc)
	if registry.WriterOf(d) == nil && (d.Writer != nil && *d.Writer == writer || d.Empty() && (!d.Damaged || doc == writer)) {
		r.Erase(d)
	}
}

func (k *observations) Erasing(span record.Span) iter.Seq[record.Key] {
	return func(yield func(record.Key) bool) {
		for from, to := span.OwnBounds(); from != nil; {
			var nodes []record.Key
			nodes, from = k.observed(from, to)
			for _, node := range nodes {
				if !yield(node) {
					return
				}
			}
		}
	}
}

// observed returns the first nodes in [from, to) that have an observation, stored or
// staged, and where to go on, which is nil at the end.
func (k *observations) observed(from, to []byte) (nodes []record.Key, next []byte) {
	add := func(key []byte) {
		if record.Type(key[len(key)-1]) == record.TypeObservation {
			nodes = append(nodes, record.Parse(key).Key)
		}
	}
	if seen := 0; k.recalls {
		k.replica.ScanRecords(from, to, func(key, _ []byte) bool {
			if seen++; seen > erasePage {
				next = slices.Clone(key)
				return false
			}
			add(key)
			return true
		})
	}
	if next != nil {
		to = next
	}
	for _, key := range k.replica.StagedKeys(from, to) {
		add(key)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes), next
}
