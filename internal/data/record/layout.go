package record

import (
	"strings"
)

// A Type tells the records of a store apart.
type Type byte

// The types of record. The three that belong to one Key lie side by side,
// because a B-tree pays for each page that a commit touches.
const (
	TypeUnknown     Type = 0
	TypeFormat      Type = '!'
	TypeDocument    Type = 'd'
	TypeObservation Type = 'o'
	TypeSuspect     Type = 's' // the node's observation may be out of date
	TypeJournal     Type = 'j' // the readers of a span are yet to be marked suspect
	TypeEpoch       Type = 'e' // where the journal is; stored with it
	TypeReader      Type = 'r' // a node read a document
	TypeRangeReader Type = 'g' // a node read a span
)

const ownPrefix = "d"

// Own returns where the document, the observation or the suspect marker of k
// is stored.
func (k Key) Own(t Type) []byte {
	b := make([]byte, 0, len(k)+4)
	return append(append(append(append(b, ownPrefix...), k...), end...), byte(t))
}

// OwnBounds returns the bounds of the own records of the keys in the span.
func (s Span) OwnBounds() (from, to []byte) {
	return bounds(ownPrefix, string(s.Lo), string(s.Hi))
}

// The reader index is in two halves, by whether the document had a writer when
// it was read. A new definition finds in one seek who never knew of it.
func readerPrefix(derived bool) string {
	if derived {
		return "rw"
	}
	return "rs"
}

// ReaderKey returns the index entry which says that reader read doc.
func ReaderKey(doc Key, derived bool, reader Key) []byte {
	return []byte(readerPrefix(derived) + string(doc) + end + string(reader))
}

// ReaderBounds returns the bounds of the entries for the documents in a span.
func (s Span) ReaderBounds(derived bool) (from, to []byte) {
	return bounds(readerPrefix(derived), string(s.Lo), string(s.Hi))
}

func bounds(prefix, lo, hi string) (from, to []byte) {
	if hi == "" {
		return []byte(prefix + lo), []byte(Under(Key(prefix)).Hi)
	}
	return []byte(prefix + lo), []byte(prefix + hi)
}

// RangeReaderKey returns the index entry which says that reader read a span
// with the given stem.
func RangeReaderKey(stem, reader Key) []byte {
	return []byte("g" + escape(string(stem)) + end + string(reader))
}

// StemBounds returns the bounds of the range entries whose stem is in s.
func (s Span) StemBounds() (from, to []byte) {
	return bounds("g", escape(string(s.Lo)), escape(string(s.Hi)))
}

// Bounds returns the bounds of the records that start with t. Those of
// [TypeDocument] hold observations and markers too.
func (t Type) Bounds() (from, to []byte) { return []byte{byte(t)}, []byte{byte(t) + 1} }

// An Entry is a parsed storage key.
type Entry struct {
	Type   Type
	Key    Key // whose record it is; in the index, the document or the stem
	Reader Key // in the index
}

// Parse takes a storage key apart. What is not one has [TypeUnknown].
func Parse(key []byte) Entry {
	s := string(key)
	switch {
	case s == FormatKey:
		return Entry{Type: TypeFormat}
	case s == epochKey:
		return Entry{Type: TypeEpoch}
	case strings.HasPrefix(s, epochKey):
		if _, span, ok := ParseJournalKey(key); ok {
			return Entry{Type: TypeJournal, Key: span.Lo}
		}
	case strings.HasPrefix(s, "g"):
		if stem, reader, ok := strings.Cut(s[1:], end); ok {
			return Entry{TypeRangeReader, Key(unescape(stem)), Key(reader)}
		}
	case strings.HasPrefix(s, "rw"), strings.HasPrefix(s, "rs"):
		if doc, reader, ok := cutKey(s[2:]); ok {
			return Entry{TypeReader, doc, Key(reader)}
		}
	case strings.HasPrefix(s, ownPrefix):
		if k, t, ok := cutKey(s[1:]); ok && len(t) == 1 && strings.ContainsAny(t, "dos") {
			return Entry{Type: Type(t[0]), Key: k}
		}
	}
	return Entry{}
}

// cutKey splits s after the three parts of a key.
func cutKey(s string) (k Key, rest string, ok bool) {
	rest = s
	for range 3 {
		if _, rest, ok = strings.Cut(rest, end); !ok {
			return "", "", false
		}
	}
	return Key(s[:len(s)-len(rest)-len(end)]), rest, true
}
