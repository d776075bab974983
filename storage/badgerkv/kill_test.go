package badgerkv

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

const collectorVariable = "TARN_TEST_COLLECTOR" // the store of a process that is to be killed

// The writer rewrites one value beside one that stays, and spends most of its
// time collecting.
func TestWriterKilledWhileCollectingLosesNothing(t *testing.T) {
	if dir := os.Getenv(collectorVariable); dir != "" {
		s := scaledDown(t, dir, logEntries)
		collectAfter = unit
		for round := roundOf(t, s) + 1; ; round++ {
			must(t, s.Apply([]storage.Write{put("round", fmt.Appendf(nil, "%*d", 2*unit, round))}))
			fmt.Println(round)
		}
	}
	dir := t.TempDir()
	s := scaledDown(t, dir, logEntries)
	must(t, s.Apply([]storage.Write{put("round", []byte("0")), put("stays", version(1, unit))}))
	must(t, s.Close())
	for kill := range slow.Sized(3, 150) {
		last := killCollector(t, dir, 1+kill%4, kill*37%150)
		s, err := open(dir, defaults().WithReadOnly(true))
		must(t, err)
		if round := roundOf(t, s); round != last && round != last+1 {
			t.Fatalf("the store is at round %d; round %d was acknowledged", round, last)
		}
		if value, _, err := s.Get([]byte("stays")); !bytes.Equal(value, version(1, unit)) {
			t.Fatalf("the value that stays has %d bytes, %v", len(value), err)
		}
		must(t, s.Close())
	}
}

func roundOf(t *testing.T, s *store) int {
	t.Helper()
	value, _, err := s.Get([]byte("round"))
	must(t, err)
	round, err := strconv.Atoi(string(bytes.TrimSpace(value)))
	must(t, err)
	return round
}

// killCollector waits for some rounds, lists the directory some times so that
// the writer is well into the next, and returns the last that it acknowledged.
func killCollector(t *testing.T, dir string, rounds, listings int) (last int) {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self, "-test.run", "^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), collectorVariable+"="+dir)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if last, err = strconv.Atoi(lines.Text()); err != nil {
			t.Errorf("the writer printed %q", lines.Text())
		}
		if rounds--; rounds == 0 {
			for range 10 * listings {
				_, err := os.ReadDir(dir)
				must(t, err)
			}
			must(t, cmd.Process.Kill())
		}
	}
	if err := cmd.Wait(); rounds > 0 {
		t.Fatalf("the writer ended with %v", err)
	}
	return last
}
