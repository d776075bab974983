// Package storagetest checks that an adapter keeps the contract of
// [storage.KV]:
//
//	func TestContract(t *testing.T) {
//		storagetest.Run(t, func(dir string) (storage.KV, error) {
//			return mykv.Open(filepath.Join(dir, "store"))
//		})
//	}
//
// It cannot tell whether a commit would survive a crash; test that with the
// engine's own means.
package storagetest

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/storage"
)

// Run runs the suite as subtests of t. Each has its own directory, which
// exists and starts empty; open must open the store kept there, creating it
// the first time. With -short, the largest batches are smaller. The number in
// $STORAGETEST_SEED picks another run of the random test.
func Run(t *testing.T, open func(dir string) (storage.KV, error)) {
	for _, test := range []struct {
		name string
		run  func(*subject)
	}{
		{"StartsEmpty", startsEmpty},
		{"EmptyValueIsNotMissing", emptyValueIsNotMissing},
		{"ScanKeepsToItsBounds", scanKeepsToItsBounds},
		{"ScanStopsWhenTold", scanStopsWhenTold},
		{"ScanPassesOnAPanic", scanPassesOnAPanic},
		{"AwkwardKeys", awkwardKeys},
		{"SlicesBelongToTheCaller", slicesBelongToTheCaller},
		{"ScanIsASnapshotAndBlocksNoWrite", scanIsASnapshot},
		{"ReadersSeeWholeBatches", readersSeeWholeBatches},
		{"BatchOfManyEntries", batchOfManyEntries},
		{"BatchOfLargeValues", batchOfLargeValues},
		{"SecondOpenerIsLockedOut", secondOpenerIsLockedOut},
		{"UseAfterClose", useAfterClose},
		{"CloseBesideReaders", closeBesideReaders},
		{"MatchesAMap", matchesAMap},
	} {
		t.Run(test.name, func(t *testing.T) {
			dir := t.TempDir()
			s := &subject{T: t, open: func() (storage.KV, error) { return open(dir) }, model: map[string][]byte{}}
			s.mustOpen()
			defer s.close()
			test.run(s)
		})
	}
}

// A subject is the store under test, beside a model of what it should hold.
type subject struct {
	*testing.T
	open  func() (storage.KV, error)
	kv    storage.KV
	model map[string][]byte
}

func (s *subject) must(what string, err error) {
	s.Helper()
	if err != nil {
		s.Fatalf("%s: %v", what, err)
	}
}

func (s *subject) mustOpen() {
	s.Helper()
	kv, err := s.open()
	s.must("open", err)
	s.kv = kv
}

func (s *subject) close() {
	s.Helper()
	s.must("Close", s.kv.Close())
}

// apply sorts the writes, and applies them to the store and the model.
func (s *subject) apply(writes ...storage.Write) {
	s.Helper()
	slices.SortFunc(writes, func(a, b storage.Write) int { return bytes.Compare(a.Key, b.Key) })
	for _, w := range writes {
		if w.Delete {
			delete(s.model, string(w.Key))
		} else {
			s.model[string(w.Key)] = bytes.Clone(w.Value)
		}
	}
	s.must("Apply", s.kv.Apply(writes))
}

func (s *subject) checkGet(key string) {
	s.Helper()
	got, found, err := s.kv.Get([]byte(key))
	s.must("Get", err)
	if want, present := s.model[key]; found != present || !bytes.Equal(got, want) {
		s.Fatalf("Get(%.40q) = %.40q, %t; want %.40q, %t", key, got, found, want, present)
	}
}

func (s *subject) checkScan(from, to []byte) {
	s.Helper()
	want := slices.DeleteFunc(slices.Collect(maps.Keys(s.model)), func(key string) bool {
		return key < string(from) || to != nil && key >= string(to)
	})
	slices.Sort(want)
	wrong := ""
	s.must("Scan", s.kv.Scan(from, to, func(key, value []byte) bool {
		if len(want) == 0 || string(key) != want[0] || !bytes.Equal(value, s.model[want[0]]) {
			wrong = fmt.Sprintf("%.40q = %.40q", key, value)
			return false
		}
		want = want[1:]
		return true
	}))
	if wrong != "" || len(want) > 0 {
		s.Fatalf("Scan(%.40q, %.40q) ended at {%s}; want next %.40q", from, to, wrong, want[:min(1, len(want))])
	}
}

// checkAcrossReopen compares everything with the model, before and after a reopen.
func (s *subject) checkAcrossReopen() {
	s.Helper()
	s.checkScan(nil, nil)
	s.close()
	s.mustOpen()
	s.checkScan(nil, nil)
}

func put(key, value string) storage.Write {
	return storage.Write{Key: []byte(key), Value: []byte(value)}
}

func remove(key string) storage.Write {
	return storage.Write{Key: []byte(key), Delete: true}
}

func numbered(i int) string { return fmt.Sprintf("key%07d", i) }

// fill returns writes of one value to the first n numbered keys.
func fill(n int, value []byte) []storage.Write {
	writes := make([]storage.Write, n)
	for i := range writes {
		writes[i] = storage.Write{Key: []byte(numbered(i)), Value: value}
	}
	return writes
}
