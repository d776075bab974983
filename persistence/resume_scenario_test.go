package persistence_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestANewVersionRecomputesAllThatRestsOnIt(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		t.Cell(t.Open(), "x", 2)
		for _, step := range []struct {
			version string
			k       int
			runs    []string
		}{
			{"1", 10, []string{"end", "c"}},
			{"1", 10, nil},
			{"2", 20, []string{"c", "end"}},
			{"3", 20, []string{"c"}},
		} {
			db := t.Open(tarn.WithVersion("engine"))
			c := t.Compute(db, "c", scenario.Times(tarn.NewCell[int](db, "x"), step.k), tarn.Version(step.version))
			tt.Expect(t, t.Compute(db, "end", scenario.Plus(c, 1)), 2*step.k+1)
			t.ExpectRuns(step.runs...)
		}
	})
}

func TestAResultWhoseWriterIsNoLongerDefinedIsNotServed(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		end := func(db *tarn.Engine) tarn.Computed[int] {
			return t.Compute(db, "end", scenario.Plus(t.Compute(db, "middle", scenario.Plus(tarn.NewCell[int](db, "first"), 1)), 1))
		}
		db := t.Open()
		t.Compute(db, "first", func(*tarn.Tx) int { return 1 })
		tt.Expect(t, end(db), 3)

		db = t.Open()
		tt.ExpectFailure(t, end(db), tarn.ErrRemoved)

		db = t.Open()
		t.Cell(db, "first", 10) // now source data
		tt.Expect(t, end(db), 12)
	})
}

func TestEffectsStartAfreshAndComputationsResumeUnlessTheySayOtherwise(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		start := func(x int) {
			db := t.Open()
			cell := t.Cell(db, "x", x)
			t.Observe(db, "effect", cell)
			t.Observe(db, "resumed", cell, tarn.Resumed())
			fresh := t.Compute(db, "fresh", scenario.Plus(cell, 0), tarn.Fresh())
			tt.Expect(t, t.Compute(db, "reader", scenario.Plus(fresh, 0)), x)
		}
		start(1)
		t.ExpectSeen("effect=1", "resumed=1")
		t.ExpectRuns("reader", "fresh")
		start(1)
		t.ExpectSeen("effect=1")
		t.ExpectRuns("fresh")
		start(2)
		t.ExpectSeen("effect=2", "resumed=2")
	})
}

func TestAWriteThatIsUndoneOfflineCostsNoRun(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		for range 2 {
			db := t.Open()
			tt.Expect(t, t.Compute(db, "c", scenario.Plus(t.Cell(db, "x", 1), 1)), 2)
			t.Cell(t.Open(), "x", 5)
		}
		t.ExpectRuns("c")
	})
}

func TestAStoreShrinksBackAndAnIdleEngineWritesNothing(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk)
		x := t.Cell(db, "x", 1)
		baseline := disk.Len()
		var nodes []tarn.Computed[int]
		for i := range 10_000 {
			nodes = append(nodes, t.Compute(db, strconv.Itoa(i), scenario.Plus(x, i), tarn.Eager()))
		}
		t.Must(db.Sync(t.Context()))
		if disk.Len() < baseline+2*len(nodes) {
			t.Fatalf("the store has only %d records", disk.Len())
		}
		for _, n := range nodes {
			n.Remove()
		}
		scenario.Advance(time.Second)
		scenario.Equal(t, "the number of records", disk.Len(), baseline)
		before := disk.Counts()
		t.Idle(db)
		scenario.Advance(24 * time.Hour)
		scenario.Equal(t, "the work of the disk", disk.Counts(), before)
	})
}

func TestEvictionLosesNoEdge(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		a := t.Cell(db, "a", 1)
		b := tarn.NewFamily(db, "b", func(tx *tarn.Tx, _ string) (int, error) { t.Ran.Add("b"); return a.Get(tx) + 1, nil })
		c := t.Compute(db, "c", scenario.Plus(b.At(""), 1))
		tt.Expect(t, c, 3)
		t.ExpectRuns("c", "b")
		if scenario.Evict(db); !t.Shared {
			scenario.Equal(t, "the number of nodes", t.Census(db).Nodes, 1)
		}
		t.Cell(db, "elsewhere", 1)
		tt.Expect(t, c, 3)
		t.ExpectRuns()
		tt.Set(t, a, 2)
		tt.Expect(t, c, 4)
		t.ExpectRuns("b", "c")

		t.Observe(db, "e", c)
		scenario.Evict(db)
		tt.Set(t, a, 3)
		t.ExpectSeen("e=4", "e=5")
	})
}

func readAtMost(t *scenario.Trial, disk *memkv.Disk, limit int) {
	t.Helper()
	if c := disk.Counts(); c.Gets+c.Scans+c.Scanned > limit {
		t.Fatalf("the disk did %+v, want at most %d reads", c, limit)
	}
}

// sumTree defines a binary tree of sums over leaves, and returns its root.
func sumTree(t *scenario.Trial, db *tarn.Engine, size int) (leaves tarn.Collection[int], root tarn.Ref[int]) {
	leaves = tarn.NewCollection[int](db, "leaf")
	var sums tarn.Family[int]
	sums = tarn.NewFamily(db, "sum", func(tx *tarn.Tx, key string) (int, error) {
		t.Ran.Add(key)
		i, err := strconv.Atoi(key)
		if i >= size {
			return leaves.At(key).Get(tx) + 1, err
		}
		return sums.At(strconv.Itoa(2*i)).Get(tx) + sums.At(strconv.Itoa(2*i+1)).Get(tx), err
	})
	return leaves, sums.At("1")
}

func TestARestartCostsTheChangeAndNotTheGraph(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, built *memkv.Disk) {
		const size = 4096
		path := []string{"5000", "2500", "1250", "625", "312", "156", "78", "39", "19", "9", "4", "2", "1"}
		db := t.OpenDisk(built)
		_, root := sumTree(t, db, size)
		tt.Expect(t, root, size)
		scenario.Equal(t, "the number of runs", len(t.Ran.Take()), 2*size-1)
		t.Must(db.Close())

		for _, watched := range []bool{false, true} {
			disk := built.Clone()
			db = t.OpenDisk(disk)
			leaves, root := sumTree(t, db, size)
			if watched {
				t.Observe(db, "e", root)
			}
			tt.Expect(t, root, size)
			t.ExpectRuns()
			readAtMost(t, disk, 20)
			tt.Update(t, db, func(tx *tarn.Tx) { leaves.Put(tx, "5000", 7) })
			tt.Expect(t, root, size+7)
			t.ExpectRuns(path...)
			readAtMost(t, disk, 300)
		}
		t.ExpectSeen("e=4096", "e=4103")

		// A program that defines no nodes changes the leaf, and crashes.
		db = t.OpenDisk(built)
		t.Cell(db, "leaf/5000", 9)
		disk := built.Clone()
		_, root = sumTree(t, t.OpenDisk(disk), size)
		tt.Expect(t, root, size+9)
		t.ExpectRuns(path...)
		readAtMost(t, disk, 300)
	})
}

func TestAGraphLargerThanItsBudgetStaysCorrectAndSmall(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		const size = 4096
		db := t.OpenDisk(disk, tarn.WithMemoryBudget(256<<10))
		leaves, root := sumTree(t, db, size)
		t.Observe(db, "e", root)
		scenario.Equal(t, "the number of runs", len(t.Ran.Take()), 2*size-1)
		for i := range 64 {
			t.ExpectSeen("e=" + strconv.Itoa(size+i))
			tt.Update(t, db, func(tx *tarn.Tx) { leaves.Put(tx, strconv.Itoa(size+64*i), 1) })
			scenario.Equal(t, "the number of runs", len(t.Ran.Take()), 13)
			if n := t.Census(db).Nodes; n > 500 {
				t.Fatalf("%d nodes are in memory", n)
			}
		}
	})
}

func TestAWriteDoesNotVisitItsDormantStoredReaders(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		start := func() (*tarn.Engine, tarn.Family[int]) {
			db := t.OpenDisk(disk)
			x := tarn.NewCell[int](db, "x")
			return db, tarn.NewFamily(db, "reader", func(tx *tarn.Tx, _ string) (int, error) { return x.Get(tx), nil })
		}
		db, readers := start()
		for i := range 2000 {
			tt.Expect(t, readers.At(strconv.Itoa(i)), 0)
		}
		t.Must(db.Close())

		disk = disk.Clone()
		db, readers = start()
		t.Cell(db, "x", 1)
		readAtMost(t, disk, 10)
		scenario.Equal(t, "the number of writes", disk.Counts().Written, 2)
		tt.Expect(t, readers.At("1999"), 1)
	})
}

func TestAFlushIntervalLosesOnlyWholeLateCommits(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk, tarn.WithFlushInterval(time.Second))
		survives := func(want int) {
			t.Helper()
			tt.Expect(t, tarn.NewCell[int](t.OpenDisk(disk.Clone()), "x"), want)
		}
		x := t.Cell(db, "x", 1)
		scenario.Advance(time.Second - 1)
		tt.Set(t, x, 2)
		survives(0)
		scenario.Advance(1)
		survives(2)
		tt.Set(t, x, 3)
		t.Must(db.Sync(t.Context()))
		survives(3)
		tt.Set(t, x, 4)
		t.Must(db.Close())
		survives(4)
	})
}

func TestFailedMembersLeaveMemoryAndTheirReadersStillHearOfRecovery(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk, tarn.WithMemoryBudget(64<<10))
		x := t.Cell(db, "x", 0)
		f := tarn.NewFamily(db, "f", func(tx *tarn.Tx, _ string) (int, error) {
			if x.Get(tx) == 0 {
				return 0, scenario.ErrBoom
			}
			return 7, nil
		})
		reader := t.Compute(db, "reader", func(tx *tarn.Tx) int { v, _ := f.At("read").Try(tx); return v })
		tt.Expect(t, reader, 0)
		for i := range 2000 {
			tt.ExpectFailure(t, f.At(strconv.Itoa(i)), scenario.ErrBoom)
		}
		if n := t.Census(db).Nodes; n > 200 {
			t.Fatalf("%d nodes are in memory", n)
		}
		tt.Set(t, x, 1)
		tt.Expect(t, reader, 7)
	})
}
