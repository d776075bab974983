package follow

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tarn-go/tarn/internal/data/buildid"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/storage"
)

// One slice of work takes at most so many rows, of about so many bytes.
const (
	sliceRows  = 8192
	sliceBytes = 4 << 20
)

var lists = record.ScopeSpan("", record.ScopeFollowers)

// listKey returns the document that maps the outputs of a collection's followers to their nodes.
func listKey(input record.Key) record.Key {
	digest := storage.String(string(input)).Digest()
	return record.NewKey("", record.ScopeFollowers, hex.EncodeToString(digest[:]))
}

// List returns the document that lists f, and whether it has to. If that ceases to, writers do not know of f.
func (s *Set) List(f *Follower) (record.Key, bool) {
	return listKey(f.Input), !s.replica.Secluded(f.Input)
}

// CatchUp does one slice of the work that f is behind with, and reports whether none was left.
func (s *Set) CatchUp(f *Follower) (current bool, err error) {
	out := &Output{replica: s.replica, prefix: f.Output}
	switch h := out.head(); {
	case s.replica.Secluded(f.Input) != s.replica.Secluded(f.Output):
		return false, fmt.Errorf("tarn: define what maintains %s before what follows it: %w", f.Input[:len(f.Input)-1], errors.ErrUnsupported)
	case !h.of(f) || !s.replica.Secluded(f.Input) && !slices.Contains(s.listOf(f.Input), f.Output):
		if s.erase(f.Output) {
			s.list(listKey(f.Input), f.Output, storage.String(f.name))
			out.setHead(head{fingerprint: buildid.Refresh(f.fingerprint)})
		}
	case h.logged > 0:
		return false, s.readLog(f, out, h)
	case !h.built:
		return false, s.scan(f, out, h)
	default:
		return s.sweep(f), s.replica.Err()
	}
	return false, s.replica.Err()
}

func (s *Set) scan(f *Follower, out *Output, h head) error {
	var rows []Row
	span, size := record.Under(f.Input), 0
	span.Lo, h.built = f.Input.Member(h.cursor), true
	for d := range s.replica.Scan(span) {
		if len(rows) == sliceRows || size > sliceBytes {
			span.Hi, h.cursor, h.built = d.Key, f.Input.MemberName(d.Key), false
			break
		}
		if d.Damaged {
			return s.damaged(d)
		}
		if row := source(d.Document); row.Value.Exists() {
			rows, size = append(rows, Row{Key: f.Input.MemberName(d.Key), After: row}), size+row.Value.Size()
		}
	}
	out.rely(span)
	if done := applySome(f, out, rows); done < len(rows) {
		h.cursor, h.built = rows[done].Key, false
	}
	out.setHead(h)
	return s.replica.Err()
}

func (s *Set) readLog(f *Follower, out *Output, h head) error {
	var rows []Row
	var names []string
	size := 0
	for name, entry := range out.Under(logNames) {
		key, _ := entry.Value.Child("0").AsString()
		d := s.replica.Doc(f.Input.Member(key))
		if out.rely(record.Only(d.Key)); d.Damaged {
			return s.damaged(d)
		}
		before := record.Document{Value: entry.Value.Child("1"), Labels: entry.Labels}
		rows, names = append(rows, Row{key, before, source(d.Document)}), append(names, name)
		if size += entry.Value.Size() + d.Value.Size(); len(rows) == sliceRows || size > sliceBytes {
			break
		}
	}
	rows = rows[:applySome(f, out, rows)]
	for _, name := range names[:len(rows)] {
		out.Set(name, storage.Value{}, nil)
	}
	h.logged -= int64(len(rows))
	out.damaged = out.damaged || len(rows) == 0 // an entry is lost
	out.setHead(h)
	return s.replica.Err()
}

// applySome applies as many of the first rows as a batch has room for, and returns how many.
func applySome(f *Follower, out *Output, rows []Row) int {
	change := f.Plan(rows)
	for size := weigh(f, change); len(rows) > 1 && size > maxBytes; size = weigh(f, change) {
		rows = rows[:max(len(rows)*maxBytes/size/2, 1)]
		change = f.Plan(rows)
	}
	change.Apply(out)
	return len(rows)
}

func (s *Set) damaged(d *replica.Doc) error {
	return cmp.Or(s.replica.Err(), d.Corrupt())
}

// sweep erases a slice of what other followers of the collection have left, and reports whether
// there was none. That is an output that is abandoned or, if no peer can be using it, another version's.
func (s *Set) sweep(f *Follower) (clean bool) {
	if s.replica.Secluded(f.Input) {
		return true
	}
	list := listKey(f.Input)
	for output, name := range s.replica.Doc(list).Value.Fields() {
		out := &Output{replica: s.replica, prefix: record.Key(output)}
		superseded := name.Equal(storage.String(f.name)) && !s.replica.Fed()
		if !s.outputs[out.prefix] && (superseded || out.head().fingerprint == "") {
			s.retire(list, out.prefix)
			return false
		}
	}
	return true
}

// Discard erases the output of a follower that is gone for good.
func (s *Set) Discard(f *Follower) {
	for !s.retire(listKey(f.Input), f.Output) && s.replica.Err() == nil {
		s.pace()
	}
}

// Collect erases a slice of the output of a follower that this program does not define, and
// reports whether there was any. Knowable loads what would define a node, and reports whether it could.
func (s *Set) Collect(knowable func(node record.Key) bool) (found bool) {
	for list := range s.replica.Scan(lists) {
		for output, name := range list.Value.Fields() {
			node, _ := name.AsString()
			out := &Output{replica: s.replica, prefix: record.Key(output)}
			if (knowable(record.Key(node)) || out.head().fingerprint == "") && !s.outputs[out.prefix] {
				s.retire(list.Key, record.Key(output))
				return s.replica.Err() == nil
			}
		}
	}
	return false
}

// retire erases a slice of an output, and takes it off its list if that was the last.
func (s *Set) retire(list, output record.Key) (done bool) {
	if done = s.erase(output); done {
		s.list(list, output, storage.Value{})
	}
	return done
}

// erase removes a slice of an output, its head first, and reports whether nothing is left.
func (s *Set) erase(output record.Key) (done bool) {
	erased := 0
	for _, span := range []record.Span{record.Under(output), record.Under(ListOf(output))} {
		(&Output{replica: s.replica, prefix: output}).rely(span)
		for d := range s.replica.Scan(span) {
			if d.Empty() && !d.Damaged {
				continue
			}
			if erased++; erased > sliceRows {
				return false
			}
			s.replica.Publish(s.replica.Keep(d), storage.Value{}, nil, nil, 0, false)
		}
	}
	return true
}

// list puts an output on a list under the name of its node, or takes it off.
func (s *Set) list(list, output record.Key, node storage.Value) {
	if s.replica.Secluded(output) {
		return
	}
	s.replica.Rely(record.Only(list))
	outputs := maps.Collect(s.replica.Doc(list).Value.Fields())
	var v storage.Value
	if outputs[string(output)] = node; !node.Exists() {
		delete(outputs, string(output))
	}
	if len(outputs) > 0 {
		v = storage.Map(outputs)
	}
	s.replica.SetSystem(list, v)
}
