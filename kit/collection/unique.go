package collection

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/runner"
)

// ErrDuplicate is the error of a transaction that would give two rows one key of a [Unique],
// and of a Lookup that finds two.
var ErrDuplicate = errors.New("collection: two rows have one key")

// A Unique finds a row by a key that no other has. It is only a handle.
type Unique[T any] struct {
	index   Index[T]
	key     func(string, T) Key
	written *written
}

// written is the keys that one transaction has given to rows so far.
type written struct {
	run    graph.RunID
	seen   int               // of its writes
	keys   map[string]string // by row; empty if it has none
	owners map[string][]string
}

// NewUnique defines an index in which a row has one key, or none if key returns nil. A
// transaction that would give two rows one key fails with [ErrDuplicate]. So does one
// that would give a row a key which cannot be stored, with the reason.
//
// Only a writer that has this definition can be refused, and only if in is source data. If
// two rows come to have one key all the same, Lookup fails for that key until one is changed.
func NewUnique[T any](o tarn.Owner, id string, in tarn.Collection[T], key func(key string, row T) Key, opts ...tarn.NodeOption) Unique[T] {
	keys := func(name string, row T) []Key {
		if k := key(name, row); k != nil {
			return []Key{k}
		}
		return nil
	}
	return Unique[T]{Index[T]{in, newFollower(o, id, "Unique", in, true, keys, newEntries, opts)}, key, new(written)}
}

// Lookup returns the row that has a key, and whether there is one. It sees the writes of tx.
func (u Unique[T]) Lookup(tx *tarn.Tx, parts ...any) (key string, row T, ok bool) {
	x := u.index
	from, w := x.prefix(tx, parts)+string(rune(keyEnd)), u.own(tx)
	var rows []string
	for _, name := range w.owners[from] {
		if w.keys[name] == from && !slices.Contains(rows, name) {
			rows = append(rows, name)
		}
	}
	for name := range x.values.Domain(tx, from, above(from)) {
		if _, rewritten := w.keys[name[len(from):]]; !rewritten {
			if rows = append(rows, name[len(from):]); len(rows) > 1 {
				break
			}
		}
	}
	faulty := from[:len(from)-1] + faultyMark
	for _, v := range x.values.Range(tx, faulty, above(faulty)) {
		x.failAt(tx, v)
	}
	switch len(rows) {
	case 0:
		return "", row, false
	case 1:
	default:
		host.Fail(tx, fmt.Errorf("%w: rows %q and %q, in %v", ErrDuplicate, rows[0], rows[1], x.name))
	}
	return rows[0], x.in.At(rows[0]).Get(tx), true
}

// own takes in what tx has written since it was last asked.
func (u Unique[T]) own(tx *tarn.Tx) *written {
	writes, run := runner.Of(tx).Writes()
	if writes.Empty() {
		return new(written)
	}
	w, input := u.written, host.Prefix(u.index.in)
	if w.run != run {
		*w = written{run: run, keys: make(map[string]string), owners: make(map[string][]string)}
	}
	for _, d := range writes.Order()[w.seen:] {
		if w.seen++; d.Key.Collection() != input {
			continue
		}
		name := input.MemberName(d.Key)
		w.keys[name] = ""
		if v, _ := writes.Value(d); v.Exists() {
			k, err := call(u.index.engine, u.key, name, v)
			if b, unordered := appendKey([]byte(entryNames), k); k != nil && err == nil && unordered == nil {
				key := string(append(b, keyEnd))
				w.keys[name], w.owners[key] = key, append(w.owners[key], name)
			}
		}
	}
	return w
}
