package collection

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/kit/internal/host"
	"github.com/tarn-go/tarn/storage"
)

// An Index keeps the rows of a collection in the order of other keys. It is only a handle.
type Index[T any] struct {
	in tarn.Collection[T]
	*follower
}

// NewIndex defines an index of in. A row has up to 50,000 keys: none leaves it out, and
// several make an inverted index. Keys must be pure, and sees only its row.
//
// The index changes in the commit that changes a row. A key that is too long, or that has
// a part with no order, fails the pages that reach its place. While keys panics for a row,
// or a row is no T, every read fails. Each such error names the row.
//
// Of the options, only those that [tarn.Inherit] passes on apply.
func NewIndex[T any](o tarn.Owner, id string, in tarn.Collection[T], keys func(key string, row T) []Key, opts ...tarn.NodeOption) Index[T] {
	bounded := func(key string, row T) []Key {
		all := keys(key, row)
		if len(all) > storage.MaxTxDocuments {
			panic(fmt.Errorf("%w: it has %d keys, and the limit is %d", tarn.ErrTooLarge, len(all), storage.MaxTxDocuments))
		}
		return all
	}
	return Index[T]{in, newFollower(o, id, "Index", in, false, bounded, newEntries, opts)}
}

// A Query asks for a page of an [Index]. The zero Query asks for all of it.
type Query struct {
	// Prefix is the leading parts, exactly.
	Prefix Key
	// From and To are bounds on the parts after those, in the order of the index. From is
	// included, To is not, and nil is open.
	From, To Key
	// After is the Next of an earlier page with the same Prefix and Reverse.
	After Cursor
	// Limit is the most rows, or 0 for all.
	Limit   int
	Reverse bool
}

// A Cursor is a place in an index. It is safe in a URL, and outlasts writes and restarts.
// It is not secret: it holds the key of a row.
type Cursor string

// ErrCursor is the error for a cursor that is damaged, or is from another index or query.
var ErrCursor = errors.New("collection: the cursor is not one of this query")

// A Page is some rows in the order of an index. A row is there once for each of its keys.
type Page[T any] struct {
	Keys []string
	Rows []T
	// Next is where to go on. It is empty at the end.
	Next Cursor
}

// Page returns the rows that q asks for. That is a read of those rows and of the index as far
// as the entry after them. Like any derived value, it shows the state before the writes of tx.
func (x Index[T]) Page(tx *tarn.Tx, q Query) (p Page[T]) {
	prefix := x.prefix(tx, q.Prefix)
	from, to := x.bound(tx, prefix, q.From), above(prefix)
	if len(q.To) > 0 {
		to = x.bound(tx, prefix, q.To)
	}
	if q.Limit < 0 {
		host.Fail(tx, fmt.Errorf("collection: a page of %v has the Limit %d", x.name, q.Limit))
	}
	seal := x.name.String() + prefix + strconv.FormatBool(q.Reverse)
	scan := x.values.Range
	if last := q.After.open(tx, seal); q.Reverse {
		if scan = x.values.Backward; last != "" {
			to = min(to, last)
		}
	} else if last != "" {
		from = max(from, last+"\x00")
	}
	last := ""
	for name, v := range scan(tx, from, to) {
		if q.Limit > 0 && len(p.Keys) == q.Limit {
			p.Next = newCursor(last, seal)
			break
		}
		if last = name; v.Kind() != storage.KindNull {
			x.failAt(tx, v)
		}
		_, key := keyOf(name)
		p.Keys = append(p.Keys, key)
	}
	p.Rows = slices.Grow(p.Rows, len(p.Keys))
	for _, key := range p.Keys {
		p.Rows = append(p.Rows, x.row(tx, key))
	}
	return p
}

// failAt ends a read that has come to a faulty entry.
func (x Index[T]) failAt(tx *tarn.Tx, v tarn.Value) {
	host.Fail(tx, fmt.Errorf("index %v: %w", x.name, faultOf(v)))
}

func (x Index[T]) row(tx *tarn.Tx, key string) T {
	member := x.in.At(key)
	v, written := host.Committed(tx, member.Address())
	if !written {
		return member.Get(tx)
	}
	row, _ := host.Decode[T](x.engine, v) // as the index has done
	return row
}

// Count returns how many keys begin with some parts, at a cost that does not grow with their number.
func (x Index[T]) Count(tx *tarn.Tx, prefix ...any) (count int) {
	from := x.prefix(tx, prefix)
	if v := x.values.At(counterNames + from[len(entryNames):]).Get(tx); v.Exists() {
		rows, _ := v.Child("0").AsInt()
		return int(rows)
	}
	for range x.values.Domain(tx, from, above(from)) {
		count++
	}
	return count
}

// prefix brings the index up to date, and returns how the names of the entries with some parts begin.
func (x Index[T]) prefix(tx *tarn.Tx, parts Key) string {
	if x.follower == nil {
		host.Fail(tx, errors.New("collection: the index is zero"))
	}
	x.node.Get(tx)
	return x.bound(tx, entryNames, parts)
}

func (x Index[T]) bound(tx *tarn.Tx, prefix string, parts Key) string {
	b, err := appendKey([]byte(prefix), parts)
	if limit := x.room - faultyRoom; err == nil && len(b) > limit {
		err = fmt.Errorf("%w: a key has %d bytes, and there is room for %d", tarn.ErrTooLarge, len(b), limit)
	}
	if err != nil {
		host.Fail(tx, fmt.Errorf("a query of %v: %w", x.name, err))
	}
	return string(b)
}

// newCursor returns the name of an entry, with a checksum that covers what it was asked by.
func newCursor(name, seal string) Cursor {
	b := binary.BigEndian.AppendUint32([]byte(name), crc32.ChecksumIEEE([]byte(seal+name)))
	return Cursor(base64.RawURLEncoding.EncodeToString(b))
}

func (c Cursor) open(tx *tarn.Tx, seal string) (name string) {
	b, _ := base64.RawURLEncoding.DecodeString(string(c)) // what is lost fails the comparison
	if name = string(b[:max(len(b)-crc32.Size, 0)]); c != "" && newCursor(name, seal) != c {
		host.Fail(tx, fmt.Errorf("%w: %.40q", ErrCursor, c))
	}
	return name
}
