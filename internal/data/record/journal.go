package record

// A log-structured engine keeps a trace of each deleted key, and a scan has to
// step over them all. So that opening does not pay for every entry that the
// journal ever held, it moves to fresh keys whenever it is empty.

import (
	"bytes"
	"encoding/binary"
	"strings"

	"github.com/tarn-go/tarn/storage"
)

// An Epoch says under which keys the journal's entries are. It starts at 0.
type Epoch uint64

const (
	epochKey    = "j"
	epochPrefix = "j:"
	epochSize   = 8
)

// Record returns the write that makes e the store's epoch. No entry of an earlier
// one may remain.
func (e Epoch) Record() storage.Write {
	return Seal([]byte(epochKey), binary.BigEndian.AppendUint64(nil, uint64(e)))
}

// DecodeEpoch is the inverse of [Epoch.Record]. It reports false for any other record.
func DecodeEpoch(key, value []byte) (Epoch, bool) {
	payload, err := Unseal(key, value)
	if err != nil || string(key) != epochKey || len(payload) != epochSize {
		return 0, false
	}
	return Epoch(binary.BigEndian.Uint64(payload)), true
}

func (e Epoch) prefix() []byte {
	if e == 0 {
		return []byte(epochKey)
	}
	return binary.BigEndian.AppendUint64([]byte(epochPrefix), uint64(e))
}

// JournalKey returns where the journal keeps a span. [Everything] has the same
// key in each epoch, so it can be written without reading the store.
func JournalKey(e Epoch, s Span) []byte {
	switch s { // its end is implied
	case Everything:
		return []byte("j*")
	case Only(s.Lo):
		return append(e.prefix(), "1"+s.Lo...)
	}
	return append(e.prefix(), "*"+s.Lo...)
}

// ParseJournalKey is the inverse of [JournalKey].
func ParseJournalKey(key []byte) (e Epoch, s Span, ok bool) {
	rest, ok := strings.CutPrefix(string(key), epochKey)
	if n := len(epochPrefix); bytes.HasPrefix(key, []byte(epochPrefix)) && len(key) >= n+epochSize {
		e, rest = Epoch(binary.BigEndian.Uint64(key[n:])), string(key[n+epochSize:])
	}
	switch {
	case ok && strings.HasPrefix(rest, "1"):
		return e, Only(Key(rest[1:])), true
	case ok && strings.HasPrefix(rest, "*"):
		return e, Under(Key(rest[1:])), true
	}
	return 0, Span{}, false
}

// Hides reports whether key is that of an entry which [ReadJournal] passes over in e.
func (e Epoch) Hides(key []byte) bool {
	epoch, span, ok := ParseJournalKey(key)
	return ok && epoch < e && span != Everything
}

// ReadJournal returns the store's epoch, and visits the entries until visit
// returns false. That for [Everything] comes first. A record that is damaged or
// out of place is given as unsound, and could have stood for anything.
func ReadJournal(r storage.Reader, visit func(key []byte, s Span, sound bool) bool) (Epoch, error) {
	stored, found, err := r.Get([]byte(epochKey))
	if err != nil {
		return 0, err
	}
	epoch, sound := DecodeEpoch([]byte(epochKey), stored)
	if found && !sound && !visit([]byte(epochKey), Everything, false) {
		return 0, nil
	}
	entry := func(key, value []byte) bool {
		_, span, _ := ParseJournalKey(key)
		if _, err := Unseal(key, value); err != nil || !bytes.Equal(key, JournalKey(epoch, span)) {
			return visit(key, Everything, false)
		}
		return visit(key, span, true)
	}
	if all := JournalKey(epoch, Everything); epoch > 0 {
		if value, found, err := r.Get(all); err != nil || found && !entry(all, value) {
			return epoch, err
		}
	}
	_, end := TypeJournal.Bounds()
	return epoch, r.Scan(append(epoch.prefix(), 0), end, entry)
}
