package storagetest

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

func startsEmpty(s *subject) {
	s.checkGet("a")
	s.apply()
	s.apply(remove("a"))
	s.checkAcrossReopen()
}

func emptyValueIsNotMissing(s *subject) {
	s.apply(put("empty", ""), storage.Write{Key: []byte("nil")}, put("emptied", "x"), put("removed", ""))
	s.apply(put("emptied", ""), remove("removed"))
	s.checkAcrossReopen()
	for _, key := range []string{"empty", "nil", "emptied", "removed"} {
		s.checkGet(key)
	}
}

func scanKeepsToItsBounds(s *subject) {
	s.apply(put("b", "1"), put("b\x00", "2"), put("bb", "3"), put("d", "4"), put("f", "5"))
	bounds := [][]byte{nil, {}}
	for _, bound := range []string{"a", "b", "b\x00", "ba", "bb", "c", "d", "f", "g"} {
		bounds = append(bounds, []byte(bound))
	}
	for _, from := range bounds {
		for _, to := range bounds {
			s.checkScan(from, to)
		}
	}
}

func scanStopsWhenTold(s *subject) {
	s.apply(fill(10, nil)...)
	visits := 0
	s.must("Scan", s.kv.Scan(nil, nil, func(_, _ []byte) bool {
		visits++
		return visits < 3
	}))
	if visits != 3 {
		s.Errorf("Scan made %d visits, though the third returned false", visits)
	}
}

func scanPassesOnAPanic(s *subject) {
	s.apply(put("a", "1"))
	defer func() {
		if r := recover(); r != "visitor" {
			s.Errorf("recovered %v, want the visitor's panic", r)
		}
		s.apply(put("b", "2"))
		s.checkAcrossReopen()
	}()
	s.must("Scan", s.kv.Scan(nil, nil, func(_, _ []byte) bool { panic("visitor") }))
}

func awkwardKeys(s *subject) {
	keys := []string{
		"\x00\x00", "\x00\x01", "\xff\xff", "aa", "a\x00", "a\xff", "é", "a/b",
		"!badger!head", "!badger!txn", // an engine's own
		strings.Repeat("\x00", 8<<10), strings.Repeat("\xff", 8<<10), strings.Repeat("k", 8<<10),
	}
	for b := range 256 {
		keys = append(keys, string([]byte{byte(b)}))
	}
	var writes []storage.Write
	for _, key := range keys {
		writes = append(writes, put(key, key))
	}
	s.apply(writes...)
	s.checkAcrossReopen()
	for _, key := range keys {
		s.checkGet(key)
		s.checkGet(key + "?")
	}
}

func slicesBelongToTheCaller(s *subject) {
	w := put("key", "value")
	s.apply(w)
	if string(w.Key) != "key" || string(w.Value) != "value" {
		s.Fatalf("Apply changed its argument to %q = %q", w.Key, w.Value)
	}
	clear(w.Key)
	clear(w.Value)
	s.checkGet("key")

	scribbled, _, err := s.kv.Get([]byte("key"))
	s.must("Get", err)
	clear(scribbled)
	s.checkGet("key")

	kept, _, err := s.kv.Get([]byte("key"))
	s.must("Get", err)
	s.apply(put("key", "other"))
	s.checkAcrossReopen()
	if string(kept) != "value" {
		s.Errorf("a value from Get later changed to %q", kept)
	}
}

func batchOfManyEntries(s *subject) {
	n := 120_000
	if testing.Short() {
		n = 20_000
	}
	s.apply(put(numbered(0), "old"), put(numbered(n-1), "old"))
	writes := fill(n, []byte("new"))
	writes[0], writes[1] = remove(numbered(0)), put(numbered(1), "")
	s.apply(writes...)
	s.checkAcrossReopen()
}

func batchOfLargeValues(s *subject) {
	sizes := []int{storage.MaxDocumentBytes, 1 << 20, 1<<20 - 1, storage.MaxTxBytes, 64 << 10}
	if testing.Short() {
		sizes = sizes[:3]
	}
	writes := fill(len(sizes), nil)
	for i, size := range sizes {
		writes[i].Value = bytes.Repeat([]byte{byte(i), 1, 2, 3, 4, 5, 6}, size/7+1)[:size]
	}
	s.apply(writes...)
	s.checkAcrossReopen()
	s.checkGet(numbered(0))
}
