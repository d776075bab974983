package badgerkv

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/tarn-go/tarn/storage"
)

// misspell flips a bit of the first occurrence of text in the matching files.
func misspell(t *testing.T, pattern, text string) {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	must(t, err)
	for _, path := range paths {
		content, err := os.ReadFile(path)
		must(t, err)
		if at := bytes.Index(content, []byte(text)); at >= 0 {
			content[at] ^= 1
			must(t, os.WriteFile(path, content, 0o600))
			return
		}
	}
	t.Fatalf("no file %s holds %q", pattern, text)
}

func TestTableThatOpenSkippedIsCheckedBeforeItIsRead(t *testing.T) {
	defer func(budget int64) { auditAtOpen = budget }(auditAtOpen)
	auditAtOpen = 0
	dir := t.TempDir()
	s := mustOpen(t, dir)
	// Open checks a table's first and last blocks.
	must(t, s.Apply([]storage.Write{put("a", large[:16000]), put("needle", nil), put("x", large[:16000]), put("y", large[:16000])}))
	must(t, s.Close())
	misspell(t, filepath.Join(dir, "*.sst"), "needle")

	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	if _, found, err := s.Get([]byte("needle")); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Get = %t, %v; want ErrCorrupt", found, err)
	}
	if err := s.Apply([]storage.Write{put("b", nil)}); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Apply: %v, want ErrCorrupt", err)
	}
}

func TestOpenChecksAsManyBytesAsItsBudget(t *testing.T) {
	defer func(budget int64) { auditAtOpen = budget }(auditAtOpen)
	dir, _, _ := smallBlocks(t, small())
	s, err := open(dir, small().WithReadOnly(true))
	must(t, err)
	table := s.audit.tables[0]
	must(t, s.Close())
	content, err := os.ReadFile(table.path)
	must(t, err)
	damage := int64(table.bounds[len(table.bounds)/2])
	content[damage] ^= 1
	must(t, os.WriteFile(table.path, content, 0o600))

	for budget, want := range map[int64]error{damage / 2: nil, damage + 1: storage.ErrCorrupt, table.size: storage.ErrCorrupt} {
		auditAtOpen = budget
		s, err := open(dir, small())
		if err == nil {
			must(t, s.Close())
		}
		if !errors.Is(err, want) {
			t.Errorf("with byte %d damaged and a budget of %d, open gave %v, want %v", damage, budget, err, want)
		}
	}
}

func TestMergedTableIsLookedForOnce(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, errors.Join(s.Apply([]storage.Write{put("a", []byte("1"))}), s.Close()))
	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	must(t, s.Compact())
	s.stopUpkeep()
	s.upkeep.Wait()

	// As if Badger had merged the table before the audit came to it.
	old := s.audit.tables[0]
	old.spans[0].sound.Store(false)
	s.audit.finished.Store(false)
	for range 2 {
		if value, _, err := s.Get([]byte("a")); err != nil || string(value) != "1" {
			t.Fatalf("Get = %q, %v", value, err)
		}
		old.path = "\x00" // which cannot be opened
	}
}

// smallBlocks writes one table of many spans, in which long runs of keys are deleted.
func smallBlocks(t *testing.T, o badger.Options) (dir string, keys, kept []string) {
	t.Helper()
	dir = t.TempDir()
	s, err := open(dir, o.WithBlockSize(128))
	must(t, err)
	var puts, deletes []storage.Write
	for i := range 200 {
		key := fmt.Sprintf("%03d", i)
		keys, puts = append(keys, key), append(puts, put(key, []byte(key)))
		if i/40%2 == 1 {
			deletes = append(deletes, storage.Write{Key: []byte(key), Delete: true})
		} else {
			kept = append(kept, key)
		}
	}
	must(t, errors.Join(s.Apply(puts), s.Apply(deletes), s.Close()))
	return dir, keys, kept
}

// A reader has no audit in the background, so only its own reads check blocks.
func TestReadsCheckTheBlocksThatTheyTouch(t *testing.T) {
	for _, compression := range []options.CompressionType{options.None, options.Snappy, options.ZSTD} {
		o := small().WithCompression(compression).WithBlockCacheSize(1 << 20)
		dir, keys, kept := smallBlocks(t, o)
		o = o.WithReadOnly(true)
		s, err := open(dir, o)
		must(t, err)
		table := s.audit.tables[0]
		if refused := readAround(t, s, keys, kept); refused != 0 || len(table.spans) < 8 {
			t.Fatalf("%d reads of a sound table of %d spans were refused", refused, len(table.spans))
		}
		must(t, s.Close())

		sound, err := os.ReadFile(table.path)
		must(t, err)
		random := rand.New(rand.NewPCG(1, uint64(compression)))
		for block := 1; block < len(table.bounds)-2; block += 1 + 6*int(compression) {
			damaged := slices.Clone(sound)
			clear(damaged[table.bounds[block]+random.Uint32N(8):][:12])
			must(t, os.WriteFile(table.path, damaged, 0o600))
			s, err := open(dir, o)
			must(t, err)
			if refused := readAround(t, s, keys, kept); refused == 0 || refused > len(keys) {
				t.Errorf("with block %d damaged, %d of %d reads were refused", block, refused, 2*len(keys))
			}
			must(t, s.Close())
		}
	}
}

// readAround reads each key, and scans a few entries from it, as the first read
// of the store. The answers must be right; it returns how many were ErrCorrupt.
func readAround(t *testing.T, s *store, keys, kept []string) (refused int) {
	t.Helper()
	answered := func(err error) bool {
		for i := range s.audit.tables[0].spans {
			s.audit.tables[0].spans[i].sound.Store(false)
		}
		if errors.Is(err, storage.ErrCorrupt) {
			refused++
			return false
		}
		must(t, err)
		return true
	}
	for _, key := range keys {
		at, present := slices.BinarySearch(kept, key)
		value, found, err := s.Get([]byte(key))
		if answered(err) && (found != present || found && string(value) != key) {
			t.Fatalf("Get(%s) = %q, %t", key, value, found)
		}
		var got []string
		err = s.Scan([]byte(key), nil, func(key, _ []byte) bool {
			got = append(got, string(key))
			return len(got) < 3
		})
		want := kept[at:min(at+3, len(kept))]
		if !answered(err) {
			want = want[:len(got)]
		}
		if !slices.Equal(got, want) {
			t.Fatalf("Scan from %s = %q, %v; want %q", key, got, err, want)
		}
	}
	return refused
}

func TestDamagedLargeValueIsNotAnEmptyOne(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, s.Apply([]storage.Write{put("a", large)}))
	must(t, s.Close())
	misspell(t, filepath.Join(dir, "*.vlog"), "large")

	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	if value, _, err := s.Get([]byte("a")); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Get = %d bytes, %v; want ErrCorrupt", len(value), err)
	}
}
