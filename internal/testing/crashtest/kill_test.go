package crashtest

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/backends"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/maintain"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/slow"
	"github.com/tarn-go/tarn/storage"
)

var kills = flag.Int("kills", slow.Sized(6, enoughKills), "how many times to kill a process on each engine")

const (
	victimVariable = "TARN_TEST_VICTIM"
	enoughKills    = 20 // to meet every kind of life
	killsPerStore  = 50 // a check reads the whole store, so it must stay small
)

// A victim is a life in a process of its own.
type victim struct {
	Engine, Path string
	Life         life
}

func TestMain(m *testing.M) {
	if orders := os.Getenv(victimVariable); orders != "" {
		fmt.Fprintln(os.Stderr, liveUntilKilled(orders))
		os.Exit(1)
	}
	m.Run()
}

// liveUntilKilled prints a line as it starts, and at each acknowledgement.
func liveUntilKilled(orders string) error {
	var v victim
	if err := json.Unmarshal([]byte(orders), &v); err != nil {
		return err
	}
	e, err := backends.Named(v.Engine)
	if err != nil {
		return err
	}
	tell := func(p progress) { fmt.Println(p.Step, p.Event) }
	tell(progress{})
	return v.Life.live(context.Background(), writer(e, v.Path), -1, tell)
}

func writer(e backends.Backend, path string) opener {
	return func() (storage.KV, error) { return e.Open(path, false) }
}

func eachEngine(t *testing.T, test func(t *testing.T, e backends.Backend, path string)) {
	for _, e := range backends.All {
		t.Run(e.Name, func(t *testing.T) {
			t.Parallel()
			test(t, e, filepath.Join(t.TempDir(), "store"))
		})
	}
}

// kill starts the victim, and kills it a random moment after a random line.
func (v victim) kill(t *testing.T, r *rand.Rand) progress {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	orders, err := json.Marshal(v)
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env = append(os.Environ(), victimVariable+"="+string(orders))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())

	left, moment := 1+r.IntN(40), time.Duration(r.Int64N(int64(2*time.Millisecond)))
	if r.IntN(6) == 0 {
		left, moment = 1, 10*moment // while it opens and recovers
	}
	acks := ledger{progress: v.Life.From}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		var p progress
		_, err := fmt.Sscan(lines.Text(), &p.Step, &p.Event)
		must(t, err)
		acks.acknowledge(p)
		if left--; left == 0 {
			time.AfterFunc(moment, func() { _ = cmd.Process.Kill() })
		}
	}
	if err := cmd.Wait(); left > 0 || stderr.Len() > 0 {
		t.Fatalf("%+v ended with %v:\n%s", v, err, &stderr)
	}
	return acks.read()
}

// copyOf reads a store without recovering it.
func copyOf(t *testing.T, open opener) *memkv.Disk {
	t.Helper()
	disk := memkv.NewDisk()
	from, err := open()
	if errors.Is(err, fs.ErrNotExist) {
		return disk // which is a fault only if anything was acknowledged
	}
	must(t, err)
	to, err := disk.Open()
	must(t, err)
	_, err = maintain.Copy(t.Context(), from, replica.Embedded(to))
	must(t, errors.Join(err, from.Close(), to.Close()))
	return disk
}

// A coverage counts what the killed lives did, and how they differed.
type coverage struct{ Steps, Events, Cramped, Offline, NewVersion int }

func (c *coverage) add(before life, w wreck) {
	c.Steps += w.acked.Step - w.life.From.Step
	c.Events += w.acked.Event - w.life.From.Event
	for count, applies := range map[*int]bool{
		&c.Cramped: w.life.Cramped, &c.Offline: w.life.Offline, &c.NewVersion: w.life.Build != before.Build,
	} {
		if applies {
			*count++
		}
	}
}

func TestKilledProcessLosesNothing(t *testing.T) {
	t.Parallel()
	eachEngine(t, func(t *testing.T, e backends.Backend, path string) {
		var seen coverage
		for done := 0; done < *kills; done += killsPerStore {
			must(t, os.RemoveAll(path))
			r, last := rand.New(rand.NewPCG(uint64(done), uint64(e.Name[1]))), wreck{life: firstLife}
			for range min(killsPerStore, *kills-done) {
				before := last.life
				last.life = before.next(r, last.acked)
				last.acked = victim{e.Name, path, last.life}.kill(t, r)
				last.disk = copyOf(t, func() (storage.KV, error) { return e.Open(path, true) })
				last.check(t, r)
				seen.add(before, last)
			}
			l := last.life.next(r, last.acked)
			must(t, l.run(writer(e, path), func(db *tarn.Engine) error { return l.recover(t.Context(), db) }))
		}
		t.Logf("%d kills: %+v", *kills, seen)
		if *kills >= enoughKills && min(seen.Steps, seen.Events, seen.Cramped, seen.Offline, seen.NewVersion) == 0 {
			t.Error("the kills missed a kind of life")
		}
	})
}
