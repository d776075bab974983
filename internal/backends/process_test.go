package backends_test

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

const (
	writerVariable = "TARN_TEST_WRITER" // engine:path
	roundKeys      = 300
)

func TestMain(m *testing.M) {
	if name, path, ok := strings.Cut(os.Getenv(writerVariable), ":"); ok {
		fmt.Println(writeRounds(name, path))
		os.Exit(1)
	}
	m.Run()
}

// writeRounds sets every key to the next round, and prints it, until it is
// killed. Every other batch is more than one Badger transaction.
func writeRounds(name, path string) error {
	e, err := backends.Named(name)
	if err != nil {
		return err
	}
	kv, err := e.Open(path, false)
	if err != nil {
		return err
	}
	round, err := roundOf(kv)
	for err == nil {
		round++
		if err = kv.Apply(fill(roundKeys, fmt.Appendf(nil, "%-*d", round%2*10_000, round))); err == nil {
			fmt.Println(round)
		}
	}
	return err
}

func roundOf(kv storage.KV) (int, error) {
	entries, err := contents(kv)
	if err != nil || len(entries) == 0 {
		return 0, err
	}
	first := entries[string(key(0))]
	for i := range roundKeys {
		if value := entries[string(key(i))]; value != first {
			return 0, fmt.Errorf("part of a batch: key 0 is %.8q and key %d is %.8q", first, i, value)
		}
	}
	return strconv.Atoi(strings.TrimSpace(first))
}

// killWriter starts a writer, waits for some rounds, calls meanwhile and kills
// it. It returns the last round acknowledged.
func killWriter(t *testing.T, e backends.Backend, path string, rounds int, meanwhile func()) (last int) {
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env = append(os.Environ(), writerVariable+"="+e.Name+":"+path)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		last, err = strconv.Atoi(lines.Text())
		must(t, err)
		if rounds--; rounds == 0 {
			meanwhile()
			must(t, cmd.Process.Kill())
		}
	}
	if err := cmd.Wait(); rounds > 0 || stderr.Len() > 0 {
		t.Fatalf("the writer ended with %v and printed %q", err, &stderr)
	}
	return last
}

func TestKilledWriterLosesNothingAndPrintsNothing(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		for rounds := 1; rounds <= slow.Sized(2, 4); rounds++ {
			// The child is well into its next batch by the time these return.
			last := killWriter(t, e, path, rounds, func() {
				for range 20 * rounds {
					wantRefused(t, e, path, false, storage.ErrLocked)
					wantRefused(t, e, path, true, storage.ErrLocked)
				}
			})
			kv := mustOpen(t, e, path, true)
			if round, err := roundOf(kv); err != nil || round != last && round != last+1 {
				t.Fatalf("the store is at round %d, %v; round %d was acknowledged", round, err, last)
			}
			must(t, kv.Close())
		}
	})
}

func TestLockHoldsUnderEverySpelling(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		kv := mustOpen(t, e, path, false)
		link := filepath.Join(t.TempDir(), "link")
		must(t, os.Symlink(path, link))
		t.Chdir(filepath.Dir(path))
		for _, spelling := range []string{path, link, "store", "./store", "../" + filepath.Base(filepath.Dir(path)) + "/store"} {
			wantRefused(t, e, spelling, false, storage.ErrLocked)
			wantRefused(t, e, spelling, true, storage.ErrLocked)
		}
		must(t, kv.Close())
		mustOpen(t, e, link, false)
	})
}

func TestReadersShareAStoreButNotWithAWriter(t *testing.T) {
	each(t, func(t *testing.T, e backends.Backend, path string) {
		must(t, mustOpen(t, e, path, false).Close())
		for _, reader := range []storage.KV{mustOpen(t, e, path, true), mustOpen(t, e, path, true)} {
			wantRefused(t, e, path, false, storage.ErrLocked)
			must(t, reader.Close())
		}
		mustOpen(t, e, path, false)
	})
}
