// Package record defines what tarn stores: the keys, the records under them
// and their checksums. docs/storage.md describes the format.
package record

import (
	"fmt"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// A Key names a document or a node: its space, scope and id in one string.
// Keys sort as their parts do, and an id's prefix gives a key's prefix.
type Key string

// NUL is escaped within a part, which frees end to separate parts and to sort
// before any longer part.
const (
	end        = "\x00\x01"
	escapedNUL = "\x00\xff"
)

func escape(s string) string   { return replaceNUL(s, "\x00", escapedNUL) }
func unescape(s string) string { return replaceNUL(s, escapedNUL, "\x00") }

func replaceNUL(s, old, with string) string {
	if strings.IndexByte(s, 0) < 0 {
		return s
	}
	return strings.ReplaceAll(s, old, with)
}

// NewKey returns the key of a document.
func NewKey(space, scope, id string) Key {
	return Key(escape(space) + end + escape(scope) + end + escape(id))
}

// KeyOf returns the key of the document that holds a.
func KeyOf(a storage.Address) Key { return NewKey(a.Space, a.Scope, a.ID) }

// Address returns the address of the whole document.
func (k Key) Address() storage.Address {
	space, rest, _ := strings.Cut(string(k), end)
	scope, id, _ := strings.Cut(rest, end)
	return storage.Address{Space: unescape(space), Scope: unescape(scope), ID: unescape(id)}
}

// Space returns the space of the document.
func (k Key) Space() string {
	if strings.HasPrefix(string(k), end) {
		return ""
	}
	return k.Address().Space
}

// At returns the address of a path in the document.
func (k Key) At(path []string) storage.Address {
	a := k.Address()
	a.Path = append(a.Path, path...)
	return a
}

func (k Key) String() string { return k.Address().String() }

// Check refuses a key that is past the limit.
func (k Key) Check() error {
	if len(k) <= storage.MaxAddressBytes {
		return nil
	}
	a := k.Address()
	if n := len(a.Space) + len(a.Scope) + len(a.ID); n > storage.MaxAddressBytes {
		return fmt.Errorf("%w: address %.40q... has %d bytes, and MaxAddressBytes is %d",
			storage.ErrTooLarge, a.ID, n, storage.MaxAddressBytes)
	}
	return nil
}

// Collection returns the prefix that k shares with the other members of its
// collection: up to the first slash of its id. It is empty if there is none.
func (k Key) Collection() Key {
	id := min(k.idOffset(), len(k))
	if i := strings.IndexByte(string(k[id:]), '/'); i >= 0 {
		return k[:id+i+1]
	}
	return ""
}

func (k Key) idOffset() int { return strings.LastIndex(string(k), end) + len(end) }

// NextSpace returns a bound above every key in the space of k, and below those
// of later spaces.
func (k Key) NextSpace() Key {
	space, _, _ := strings.Cut(string(k), end)
	return Key(space).Next()
}

// Member returns the key of a member of the collection with prefix k.
func (k Key) Member(name string) Key { return k + Key(escape(name)) }

// MemberName is the inverse of [Key.Member].
func (k Key) MemberName(member Key) string { return unescape(string(member[len(k):])) }

// Next returns the least bound that is above k.
func (k Key) Next() Key { return k + "\x00\x02" }

// A Span is the keys in [Lo, Hi).
type Span struct {
	_      struct{} `cbor:",toarray"`
	Lo, Hi Key
}

// Everything stands for all keys, in the journal and in the bounds of records.
var Everything Span

// Only returns the span of k alone.
func Only(k Key) Span { return Span{Lo: k, Hi: k.Next()} }

// Under returns the span of the keys that start with prefix.
func Under(prefix Key) Span {
	hi := []byte(prefix)
	for len(hi) > 0 && hi[len(hi)-1] == 0xff {
		hi = hi[:len(hi)-1]
	}
	if len(hi) > 0 {
		hi[len(hi)-1]++
	}
	return Span{Lo: prefix, Hi: Key(hi)}
}

// Contains reports whether k is in the span.
func (s Span) Contains(k Key) bool { return s.Lo <= k && k < s.Hi }

// Overlaps reports whether the spans may share a key.
func (s Span) Overlaps(t Span) bool { return s.Lo < t.Hi && t.Lo < s.Hi }

// Stem returns a prefix of every key in the span. Range reads are indexed by
// it, so those that hold a key are found under that key's prefixes.
func (s Span) Stem() Key {
	n := 0
	for n < len(s.Lo) && n < len(s.Hi) && s.Lo[n] == s.Hi[n] {
		n++
	}
	if n < len(s.Lo) && n == len(s.Hi)-1 && s.Lo[n]+1 == s.Hi[n] {
		n++ // Hi only closes the prefix
	}
	return s.Lo[:n]
}
