package badgerkv

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/backendtest"
	"github.com/tarn-go/tarn/storage"
)

// realEntries returns the entries of a log of two transactions.
func realEntries(t testing.TB) []byte {
	dir := t.TempDir()
	s := mustOpen(t, dir)
	defer func() { must(t, s.Close()) }()
	must(t, s.Apply([]storage.Write{put("a", []byte("1")), put("b", large)}))
	must(t, s.Apply([]storage.Write{put("a", nil)}))
	log, err := os.ReadFile(filepath.Join(dir, "00001.mem"))
	must(t, err)
	return log[logHeaderSize:256]
}

// When this fails after an upgrade, the layout of Badger's logs has changed.
func TestBadgerStillLaysOutItsLogsSo(t *testing.T) {
	dir := t.TempDir()
	db := openRaw(t, dir)
	setRaw(t, db, "key", []byte("small"))
	setRaw(t, db, "key", large)
	type entry struct {
		flags   byte
		version uint64
	}
	for name, want := range map[string][]entry{
		"00001.mem":   {{inTransaction, 1}, {endsTransaction, 1}, {inTransaction, 2}, {endsTransaction, 2}},
		"000001.vlog": {{0, 2}},
	} {
		must(t, checkLogHeader(filepath.Join(dir, name)))
		log, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		var got []entry
		for log = log[logHeaderSize:]; ; {
			flags, version, size := parseEntry(log)
			if size == 0 {
				break
			}
			got, log = append(got, entry{flags & (inTransaction | endsTransaction), version}), log[size:]
		}
		if !slices.Equal(got, want) || backendtest.Used(log) > 0 {
			t.Errorf("%s parses as %v and %d bytes more; want %v", name, got, backendtest.Used(log), want)
		}
	}
}

// When this fails after an upgrade, Badger has a file that the survey does not know.
func TestBadgerStillNamesItsFilesSo(t *testing.T) {
	dir := t.TempDir()
	s := withGarbage(t, dir)
	defer func() { must(t, s.Close()) }()
	f := files{dir: dir, sizes: map[string]int64{}}
	must(t, f.list())
	var got []string
	for name := range f.sizes {
		got = append(got, strings.TrimLeft(name, "0123456789"))
	}
	slices.Sort(got)
	want := []string{".mem", ".sst", ".vlog", "DISCARD", "KEYREGISTRY", "MANIFEST", "TARN-badger"}
	if got = slices.Compact(got); !slices.Equal(got, want) || f.sizes["DISCARD"] != 1<<20 {
		t.Errorf("the files are %v; want %q, and statistics of 1 MiB", f.sizes, want)
	}
	if size := f.valueLogs[len(f.valueLogs)-1].Size(); size != 2*small().ValueLogFileSize {
		t.Errorf("the current value log has %d bytes, want twice ValueLogFileSize", size)
	}
}

func TestReplayEndsAtTheLastWholeTransaction(t *testing.T) {
	entries := realEntries(t)
	whole, newest, err := replay(entries, 0)
	if newest != 2 || err != nil || len(bytes.Trim(entries[whole:], "\x00")) > 0 {
		t.Fatalf("replay = %d bytes, version %d, %v", whole, newest, err)
	}
	if _, newest, err := replay(entries[:whole-1], 0); newest != 1 || err != nil {
		t.Errorf("replay of a torn log = version %d, %v; want 1", newest, err)
	}
	first, _, _ := replay(entries[:whole-1], 0)
	if _, _, err := replay(entries[first:], 0); err == nil {
		t.Error("replay passed over a missing transaction")
	}
}

func FuzzReplay(f *testing.F) {
	f.Add(realEntries(f), uint64(0))
	f.Fuzz(func(t *testing.T, entries []byte, from uint64) {
		end, newest, err := replay(entries, from)
		if err != nil {
			return
		}
		// A reader's copy of the log is cut at end, and must lose nothing by it.
		if again, same, err := replay(entries[:end], from); again != end || same != newest || newest < from || err != nil {
			t.Errorf("replay = %d, %d; of that much = %d, %d, %v", end, newest, again, same, err)
		}
	})
}

// Badger would take the damage for the id of an encryption key.
func TestDamagedHeaderOfALogIsReportedAndNothingIsTouched(t *testing.T) {
	live := t.TempDir()
	s := mustOpen(t, live)
	defer func() { must(t, s.Close()) }()
	must(t, s.Apply([]storage.Write{put("a", large)}))
	for _, name := range []string{"00001.mem", "000001.vlog"} {
		dir := crashed(t, live)
		path := filepath.Join(dir, name)
		log, err := os.ReadFile(path)
		must(t, err)
		log[0] ^= 1
		must(t, os.WriteFile(path, log, 0o600))
		damaged := backendtest.Capture(t, path)
		if _, err := open(dir, small()); !errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("with %s damaged, open gave %v, want ErrCorrupt", name, err)
		}
		damaged.WantUntouched(t, path)
	}
}
