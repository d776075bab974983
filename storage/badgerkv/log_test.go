package badgerkv

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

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
