package badgerkv

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/fb"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/tarn-go/tarn/internal/testing/slow"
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

func TestOpenChecksTheTablesThatItsBudgetReaches(t *testing.T) {
	defer func(budget int64) { auditAtOpen = budget }(auditAtOpen)
	dir, _, _ := smallBlocks(t, small())
	s, err := open(dir, small().WithReadOnly(true))
	must(t, err)
	table := s.audit.tables[0]
	must(t, s.Close())
	content, err := os.ReadFile(table.path)
	must(t, err)
	bounds := blockBounds(t, content)
	damage := int64(bounds[len(bounds)/2])
	content[damage] ^= 1
	must(t, os.WriteFile(table.path, content, 0o600))

	for budget, want := range map[int64]error{0: nil, damage / 2: storage.ErrCorrupt, damage + 1: storage.ErrCorrupt, table.size: storage.ErrCorrupt} {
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

func TestTableThatWasMergedAwayIsNotDamage(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, errors.Join(s.Apply([]storage.Write{put("a", []byte("1"))}), s.Close()))
	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	s.stopUpkeep()
	s.upkeep.Wait()

	// As if Badger had merged the table before the audit came to it.
	passed := s.audit.tables[0]
	old := &table{id: passed.id, path: passed.path, size: passed.size}
	must(t, errors.Join(old.load(), s.Compact()))
	s.audit.tables[0] = old
	s.audit.finished.Store(false)
	if value, _, err := s.Get([]byte("a")); err != nil || string(value) != "1" {
		t.Fatalf("Get = %q, %v", value, err)
	}
	if old.mapped != nil {
		t.Error("the next read would look for the table again")
	}
}

// blockBounds returns where each block of a table starts, and where the last
// ends. A table ends with its index and a checksum, each before its size.
func blockBounds(t *testing.T, table []byte) []uint32 {
	t.Helper()
	var part []byte
	for range 2 {
		end := len(table) - 4
		start := end - int(binary.BigEndian.Uint32(table[end:]))
		table, part = table[:start], table[start:end]
	}
	index, bounds := fb.GetRootAsTableIndex(part, 0), []uint32{0}
	for i := range index.OffsetsLength() {
		var block fb.BlockOffset
		index.Offsets(&block, i)
		bounds = append(bounds, block.Offset()+block.Len())
	}
	if end := bounds[len(bounds)-1]; int(end) != len(table) {
		t.Fatalf("the blocks end at %d, and the index starts at %d", end, len(table))
	}
	return bounds
}

// Badger's reader was written for sound files. Wherever the damage is, it must
// not end the process, nor a scan in silence.
func TestFlippedBitOfATableIsReportedOrHarmless(t *testing.T) {
	dir, _, kept := smallBlocks(t, small())
	paths, err := filepath.Glob(filepath.Join(dir, "*.sst"))
	must(t, err)
	content, err := os.ReadFile(paths[0])
	must(t, err)
	file, err := os.OpenFile(paths[0], os.O_WRONLY, 0)
	must(t, err)
	defer func() { must(t, file.Close()) }()
	for bit := 8*len(content) - 1; bit >= 0; bit -= slow.Sized(1009, 11) {
		_, err := file.WriteAt([]byte{content[bit/8] ^ 1<<(bit%8)}, int64(bit/8))
		must(t, err)
		var got []string
		s, err := open(dir, small().WithReadOnly(true))
		if err == nil {
			err = s.Scan(nil, nil, func(key, value []byte) bool {
				got = append(got, string(key))
				return bytes.Equal(key, value)
			})
			must(t, s.Close())
		}
		want := kept
		if errors.Is(err, storage.ErrCorrupt) {
			want, err = kept[:min(len(got), len(kept))], nil
		}
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("bit %d of byte %d: Scan = %q, %v", bit%8, bit/8, got, err)
		}
		_, err = file.WriteAt(content[bit/8:][:1], int64(bit/8))
		must(t, err)
	}
}

// smallBlocks writes one table of many blocks, in which long runs of keys are deleted.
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
		sound, err := os.ReadFile(table.path)
		must(t, err)
		bounds := blockBounds(t, sound)
		if refused := readAround(t, s, keys, kept); refused != 0 || len(bounds) < 17 {
			t.Fatalf("%d reads of a sound table of %d blocks were refused", refused, len(bounds)-1)
		}
		must(t, s.Close())

		random := rand.New(rand.NewPCG(1, uint64(compression)))
		for block := 1; block < len(bounds)-2; block += slow.Sized(7, 1) + 6*int(compression) {
			damaged := slices.Clone(sound)
			clear(damaged[bounds[block]+random.Uint32N(8):][:12])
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

// readAround reads each key, and scans a few entries from it. The answers
// must be right; it returns how many were ErrCorrupt.
func readAround(t *testing.T, s *store, keys, kept []string) (refused int) {
	t.Helper()
	answered := func(err error) bool {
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

// A long scan looks further and further ahead, and at last checks whole tables.
func TestLongScanStopsAtDamageInAnyTable(t *testing.T) {
	const keys, tables = 6000, 3
	dir, o := t.TempDir(), small().WithNumLevelZeroTables(tables+1)
	for first := range tables { // the tables overlap
		var writes []storage.Write
		for i := first; i < keys; i += tables {
			writes = append(writes, put(fmt.Sprintf("%04d", i), fmt.Appendf(nil, "value %04d", i)))
		}
		s, err := open(dir, o)
		must(t, err)
		must(t, errors.Join(s.Apply(writes), s.Close()))
	}
	for _, damaged := range []int{1000, 2501, 4002} {
		dir := crashed(t, dir)
		misspell(t, filepath.Join(dir, "*.sst"), fmt.Sprintf("value %04d", damaged))
		s, err := open(dir, o.WithReadOnly(true))
		must(t, err)
		n := 0
		err = s.Scan(nil, nil, func(_, value []byte) bool {
			n++
			return string(value) == fmt.Sprintf("value %04d", n-1)
		})
		if !errors.Is(err, storage.ErrCorrupt) || n == 0 || n > damaged {
			t.Errorf("with entry %d damaged, Scan gave %d and %v", damaged, n, err)
		}
		must(t, s.Close())
	}
}

// The damage puts the key before where the table's index says that it starts.
func TestDamagedFirstKeyOfATableIsNotAnotherKey(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	must(t, errors.Join(s.Apply([]storage.Write{put("111", large[:16000]), put("x", large[:16000])}), s.Close()))
	misspell(t, filepath.Join(dir, "*.sst"), "111")
	s, err := open(dir, small().WithReadOnly(true))
	if err == nil {
		err = errors.Join(s.Scan(nil, nil, func(_, _ []byte) bool { return false }), s.Close())
	}
	if !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("reading the first entry: %v, want ErrCorrupt", err)
	}
}

func TestStatisticsThatWereCutShortAreHarmless(t *testing.T) {
	dir := t.TempDir()
	must(t, withGarbage(t, dir).Close())
	must(t, os.Truncate(filepath.Join(dir, "DISCARD"), 8))
	s := mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	must(t, errors.Join(s.Apply([]storage.Write{put("a", nil)}), s.Compact()))
	wantContents(t, s, map[string]string{"a": "", "b": ""})
}

func TestDamagedLargeValueIsNotAnEmptyOne(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	// One batch would reach the log in any order, and the damage is to the first value.
	must(t, s.Apply([]storage.Write{put("a", large)}))
	must(t, s.Apply([]storage.Write{put("b", large)}))
	must(t, s.Close())
	misspell(t, filepath.Join(dir, "*.vlog"), "large")

	s = mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	if value, _, err := s.Get([]byte("a")); !errors.Is(err, storage.ErrCorrupt) {
		t.Errorf("Get = %d bytes, %v; want ErrCorrupt", len(value), err)
	}
	if value, _, err := s.Get([]byte("b")); !bytes.Equal(value, large) {
		t.Errorf("the next value in the log has %d bytes, %v", len(value), err)
	}
}
