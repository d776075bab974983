package badgerkv

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

var large = bytes.Repeat([]byte("large"), 120<<10)

// withGarbage returns a store whose first value log holds the current value of
// "a" and an old one of "b".
func withGarbage(t *testing.T, dir string) *store {
	s := mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("a", large), put("b", large)}))
	must(t, s.Close())
	s = mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("b", nil)}))
	must(t, s.flatten())
	return s
}

func wantCollected(t *testing.T, dir string) {
	t.Helper()
	if _, err := os.Stat(filepath.Join(dir, "000001.vlog")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the first value log was not collected: %v", err)
	}
}

func TestGarbageIsCollectedUnasked(t *testing.T) {
	dir := t.TempDir()
	s := withGarbage(t, dir)
	must(t, s.Apply([]storage.Write{put("a", nil)}))
	must(t, s.flatten())
	must(t, s.Close())
	synctest.Test(t, func(t *testing.T) {
		s := mustOpen(t, dir)
		time.Sleep(collectEvery + time.Second)
		must(t, s.Close())
	})
	wantCollected(t, dir)
}

func TestCollectionDoesNotReviveADeletedKey(t *testing.T) {
	for name, before := range map[string][]storage.Write{"large": nil, "once large": {put("a", []byte("small"))}} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := withGarbage(t, dir)
			if before != nil {
				must(t, s.Apply(before))
			}
			must(t, s.Apply([]storage.Write{{Key: []byte("a"), Delete: true}}))
			must(t, s.Close()) // puts the deletion in a table

			s = mustOpen(t, dir)
			defer func() { must(t, s.Close()) }()
			must(t, s.Apply([]storage.Write{put("c", nil)}))
			must(t, s.collect(t.Context(), 0.1))
			wantCollected(t, dir)
			must(t, s.db.Flatten(1))
			wantContents(t, s, map[string]string{"b": "", "c": ""})
			if _, found, err := s.Get([]byte("a")); found || err != nil {
				t.Errorf("Get of the deleted key = %t, %v", found, err)
			}
		})
	}
}

// logsOnDisk returns the size of the value logs. It leaves out the one that
// Badger is writing, which has the size of two.
func logsOnDisk(t *testing.T, dir string) (size int) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.vlog"))
	must(t, err)
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Size() < 2*defaults().ValueLogFileSize {
			size += int(info.Size())
		}
	}
	return size
}

// version returns a value that is all one byte.
func version(i, size int) []byte { return bytes.Repeat([]byte{byte(i)}, size) }

func TestRewrittenLargeValueTakesBoundedSpace(t *testing.T) {
	const size, bound = 1 << 20, 90 << 20
	dir, writes := t.TempDir(), slow.Sized(110, 740)
	s, err := open(dir, defaults())
	must(t, err)
	for i := range writes {
		must(t, s.Apply([]storage.Write{put("a", version(i, size))}))
		if got := logsOnDisk(t, dir); got > bound {
			t.Fatalf("after %d writes the logs take %d MiB", i+1, got>>20)
		}
	}
	must(t, s.Compact())
	wantContents(t, s, map[string]string{"a": string(version(writes-1, size))})
	must(t, s.Close())
	if got := logsOnDisk(t, dir); got > size+size/8 {
		t.Errorf("after Compact the logs take %d KiB", got>>10)
	}
}

func TestLowerThresholdDoesNotMultiplyTheLogs(t *testing.T) {
	dir := t.TempDir()
	kv, err := Open(dir, Native(func(o *badger.Options) { o.ValueThreshold = 64 }))
	must(t, err)
	for i := range 2 * logEntries {
		must(t, kv.Apply([]storage.Write{put("a", version(i, 64))}))
	}
	must(t, kv.Close())
	if logs, err := filepath.Glob(filepath.Join(dir, "*.vlog")); len(logs) != 1 {
		t.Errorf("the logs are %q, %v; want one", logs, err)
	}
}

const unit = 4 << 10

// scaledDown opens a store in which a value of one unit is large, and 128 are
// written between collections.
func scaledDown(t *testing.T, dir string, entries uint32) *store {
	t.Helper()
	before := collectAfter
	collectAfter = 128 * unit
	t.Cleanup(func() { collectAfter = before })
	s, err := open(dir, defaults().WithValueThreshold(unit).WithValueLogMaxEntries(entries))
	must(t, err)
	return s
}

func TestShortLivedProcessesCollectToo(t *testing.T) {
	dir := t.TempDir()
	for life := range 12 {
		s := scaledDown(t, dir, logEntries)
		must(t, errors.Join(s.Apply([]storage.Write{put("a", version(life, 40*unit))}), s.Close()))
		if got := logsOnDisk(t, dir); got > 200*unit {
			t.Fatalf("after %d lives the logs take %d units", life+1, got/unit)
		}
	}
}

func TestLongLogThatIsMostlyLiveDoesNotHoldUpTheRest(t *testing.T) {
	const live = 60
	dir, want := t.TempDir(), map[string]string{}
	s := scaledDown(t, dir, 1_000_000) // Badger's default, which older stores had
	var writes []storage.Write
	for i := range live {
		writes = append(writes, put(fmt.Sprintf("k%02d", i), version(i, unit)))
		want[string(writes[i].Key)] = string(writes[i].Value)
	}
	must(t, errors.Join(s.Apply(append(writes, put("z", version(0, 40*unit)))), s.Close()))

	s = scaledDown(t, dir, logEntries)
	defer func() { must(t, s.Close()) }()
	for i := range 600 {
		want["z"] = string(version(i, unit))
		must(t, s.Apply([]storage.Write{put("z", version(i, unit))}))
		if got := logsOnDisk(t, dir); got > (2*live+2*128)*unit {
			t.Fatalf("after %d writes the logs take %d units", i+1, got/unit)
		}
	}
	wantContents(t, s, want)
}

// Each round rewrites one key, and deletes the one that the next will rewrite.
func TestCollectionsChangeNoAnswer(t *testing.T) {
	const keys = 8
	name := func(i int) string { return fmt.Sprint("k", i%keys) }
	dir, want := t.TempDir(), map[string]string{}
	s := scaledDown(t, dir, logEntries)
	var done atomic.Bool
	var readers sync.WaitGroup
	for i := range slow.Sized(120, 3000) {
		writes := []storage.Write{put(name(i), version(i, 8*unit)), {Key: []byte(name(i + 1)), Delete: true}}
		if i%40 == 0 { // these stay, so collections have to move them
			writes = append(writes, put(fmt.Sprint("stays", i), version(0, unit)))
		}
		for _, w := range writes {
			if want[string(w.Key)] = string(w.Value); w.Delete {
				delete(want, string(w.Key))
			}
		}
		if err := s.Apply(writes); err != nil {
			t.Error(err)
			break
		}
		wantContents(t, s, want)
		if i == 0 {
			readers.Go(func() { readUntil(t, s, &done) })
		}
	}
	done.Store(true)
	readers.Wait()
	must(t, s.Close())
	wantCollected(t, dir)
	s = scaledDown(t, dir, logEntries)
	wantContents(t, s, want)
	must(t, s.Compact())
	wantContents(t, s, want)
	must(t, s.Close())
}

func readUntil(t *testing.T, s *store, done *atomic.Bool) {
	key, want := []byte("stays0"), version(0, unit)
	for !done.Load() {
		got, _, err := s.Get(key)
		scanned := false
		err = errors.Join(err, s.Scan(key, nil, func(_, value []byte) bool {
			scanned = bytes.Equal(value, want)
			return false
		}))
		if err != nil || !scanned || !bytes.Equal(got, want) {
			t.Errorf("Get gave %d bytes, Scan the value: %t; %v", len(got), scanned, err)
			return
		}
	}
}
