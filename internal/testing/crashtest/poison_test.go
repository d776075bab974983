package crashtest

import (
	"errors"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// A tally sums events, in a process that dies whenever fatal says so.
type tally struct {
	db       *tarn.Engine
	sum      tarn.Cell[int]
	add      tarn.Stream[int, int]
	corpse   *memkv.Disk // as the first death left the disk
	reported []error
}

func startTally(t *testing.T, disk *memkv.Disk, fatal func(event int) bool) *tally {
	t.Helper()
	kv, err := disk.Open()
	must(t, err)
	p := new(tally)
	p.db, err = tarn.OpenKV(kv, tarn.WithErrorHandler(func(err error) { p.reported = append(p.reported, err) }))
	must(t, err)
	p.sum = tarn.NewCell[int](p.db, "sum")
	p.add = tarn.Handle(p.db, "add", func(tx *tarn.Tx, n int) (int, error) {
		if p.corpse == nil && fatal(n) {
			p.corpse = disk.Clone()
		}
		p.sum.Set(tx, p.sum.Get(tx)+n)
		return 0, nil
	})
	return p
}

func harmless(int) bool { return false }

// queued returns a store with the events 1 to n waiting, as a clean end and a crash leave it.
func queued(t *testing.T, n int) (clean, crashed *memkv.Disk) {
	t.Helper()
	clean = memkv.NewDisk()
	p := startTally(t, clean, harmless)
	tt.Update(t, p.db, func(tx *tarn.Tx) {
		for i := range n {
			p.add.Emit(tx, i+1)
		}
	})
	crashed = clean.Clone()
	must(t, p.db.Close())
	return clean, crashed
}

// survive restarts until a process lives to handle all its events.
func survive(t *testing.T, disk *memkv.Disk, fatal func(deaths, event int) bool) (p *tally, sum, deaths int) {
	t.Helper()
	for ; deaths < 30; deaths++ {
		p = startTally(t, disk, func(event int) bool { return fatal(deaths, event) })
		must(t, p.db.Idle(t.Context()))
		sum, err := p.sum.Load(t.Context())
		if must(t, errors.Join(err, p.db.Close())); p.corpse == nil {
			return p, sum, deaths
		}
		disk = p.corpse
	}
	t.Fatalf("%d deaths in as many starts", deaths)
	return nil, 0, 0
}

func TestAnEventThatKillsItsProcessIsSetAside(t *testing.T) {
	t.Parallel()
	clean, crashed := queued(t, 10)
	for disk, want := range map[*memkv.Disk]int{clean: 4, crashed: 3} {
		p, sum, deaths := survive(t, disk, func(_, event int) bool { return event == 7 })
		if sum != 55-7 || deaths != want || len(p.reported) != 1 || !strings.Contains(p.reported[0].Error(), "died 3 times") {
			t.Errorf("the sum is %d after %d deaths, with the reports %v", sum, deaths, p.reported)
		}
	}
}

func TestKillsOfABusyProcessBlameNoEvent(t *testing.T) {
	t.Parallel()
	_, crashed := queued(t, 10)
	// Each event is hit twice in a row.
	p, sum, deaths := survive(t, crashed, func(deaths, event int) bool { return event == deaths/2+1 })
	if sum != 55 || deaths != 20 || len(p.reported) != 0 {
		t.Errorf("the sum is %d after %d deaths, with the reports %v", sum, deaths, p.reported)
	}
}

func TestOnlyAnUncleanEndPaysForCountingAttempts(t *testing.T) {
	t.Parallel()
	clean, crashed := queued(t, 200)
	batches := func(disk *memkv.Disk) int {
		before := disk.Counts().Applies
		survive(t, disk, func(int, int) bool { return false })
		return disk.Counts().Applies - before
	}
	if few, many := batches(clean), batches(crashed); few > 10 || many < 200 {
		t.Errorf("200 events take %d batches after a clean end, and %d after a crash", few, many)
	}
}
