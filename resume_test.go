package tarn_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/engine"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestANewVersionRecomputesAllThatRestsOnIt(t *testing.T) {
	onDisk(t, func(t *trial) {
		t.cell(t.Open(), "x", 2)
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
			c := t.compute(db, "c", times(tarn.NewCell[int](db, "x"), step.k), tarn.Version(step.version))
			tt.Expect(t, t.compute(db, "end", plus(c, 1)), 2*step.k+1)
			t.runs(step.runs...)
		}
	})
}

func TestAResultWhoseWriterIsNoLongerDefinedIsNotServed(t *testing.T) {
	onDisk(t, func(t *trial) {
		end := func(db *tarn.Engine) tarn.Computed[int] {
			return t.compute(db, "end", plus(t.compute(db, "middle", plus(tarn.NewCell[int](db, "first"), 1)), 1))
		}
		db := t.Open()
		t.compute(db, "first", func(*tarn.Tx) int { return 1 })
		tt.Expect(t, end(db), 3)

		db = t.Open()
		tt.ExpectFailure(t, end(db), tarn.ErrRemoved)

		db = t.Open()
		t.cell(db, "first", 10) // now source data
		tt.Expect(t, end(db), 12)
	})
}

func TestEffectsStartAfreshAndComputationsResumeUnlessTheySayOtherwise(t *testing.T) {
	onDisk(t, func(t *trial) {
		start := func(x int) {
			db := t.Open()
			cell := t.cell(db, "x", x)
			t.observe(db, "effect", cell)
			t.observe(db, "resumed", cell, tarn.Resumed())
			fresh := t.compute(db, "fresh", plus(cell, 0), tarn.Fresh())
			tt.Expect(t, t.compute(db, "reader", plus(fresh, 0)), x)
		}
		start(1)
		t.saw("effect=1", "resumed=1")
		t.runs("reader", "fresh")
		start(1)
		t.saw("effect=1")
		t.runs("fresh")
		start(2)
		t.saw("effect=2", "resumed=2")
	})
}

func TestAWriteThatIsUndoneOfflineCostsNoRun(t *testing.T) {
	onDisk(t, func(t *trial) {
		for range 2 {
			db := t.Open()
			tt.Expect(t, t.compute(db, "c", plus(t.cell(db, "x", 1), 1)), 2)
			t.cell(t.Open(), "x", 5)
		}
		t.runs("c")
	})
}

func TestAStoreShrinksBackAndAnIdleEngineWritesNothing(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk)
		x := t.cell(db, "x", 1)
		baseline := disk.Len()
		var nodes []tarn.Computed[int]
		for i := range 10_000 {
			nodes = append(nodes, t.compute(db, strconv.Itoa(i), plus(x, i), tarn.Eager()))
		}
		t.must(db.Sync(t.Context()))
		if disk.Len() < baseline+2*len(nodes) {
			t.Fatalf("the store has only %d records", disk.Len())
		}
		for _, n := range nodes {
			n.Remove()
		}
		pass(time.Second)
		equal(t, "the number of records", disk.Len(), baseline)
		before := disk.Counts()
		t.idle(db)
		pass(24 * time.Hour)
		equal(t, "the work of the disk", disk.Counts(), before)
	})
}

func TestEvictionLosesNoEdge(t *testing.T) {
	onDisk(t, func(t *trial) {
		db := t.Open()
		a := t.cell(db, "a", 1)
		b := tarn.NewFamily(db, "b", func(tx *tarn.Tx, _ string) (int, error) { t.ran.Add("b"); return a.Get(tx) + 1, nil })
		c := t.compute(db, "c", plus(b.At(""), 1))
		evict := func() { engine.Of(db).Inline(engine.Of(db).Evict) }
		tt.Expect(t, c, 3)
		t.runs("c", "b")
		if evict(); !t.Shared {
			equal(t, "the number of nodes", t.census(db).nodes, 1)
		}
		t.cell(db, "elsewhere", 1)
		tt.Expect(t, c, 3)
		t.runs()
		tt.Set(t, a, 2)
		tt.Expect(t, c, 4)
		t.runs("b", "c")

		t.observe(db, "e", c)
		evict()
		tt.Set(t, a, 3)
		t.saw("e=4", "e=5")
	})
}

func (t *trial) readAtMost(disk *memkv.Disk, limit int) {
	t.Helper()
	if c := disk.Counts(); c.Gets+c.Scans+c.Scanned > limit {
		t.Fatalf("the disk did %+v, want at most %d reads", c, limit)
	}
}

// sumTree defines a binary tree of sums over leaves, and returns its root.
func (t *trial) sumTree(db *tarn.Engine, size int) (leaves tarn.Collection[int], root tarn.Ref[int]) {
	leaves = tarn.NewCollection[int](db, "leaf")
	var sums tarn.Family[int]
	sums = tarn.NewFamily(db, "sum", func(tx *tarn.Tx, key string) (int, error) {
		t.ran.Add(key)
		i, err := strconv.Atoi(key)
		if i >= size {
			return leaves.At(key).Get(tx) + 1, err
		}
		return sums.At(strconv.Itoa(2*i)).Get(tx) + sums.At(strconv.Itoa(2*i+1)).Get(tx), err
	})
	return leaves, sums.At("1")
}

func TestARestartCostsTheChangeAndNotTheGraph(t *testing.T) {
	counted(t, func(t *trial, built *memkv.Disk) {
		const size = 4096
		path := []string{"5000", "2500", "1250", "625", "312", "156", "78", "39", "19", "9", "4", "2", "1"}
		db := t.openDisk(built)
		_, root := t.sumTree(db, size)
		tt.Expect(t, root, size)
		equal(t, "the number of runs", len(t.ran.Take()), 2*size-1)
		t.must(db.Close())

		for _, watched := range []bool{false, true} {
			disk := built.Clone()
			db = t.openDisk(disk)
			leaves, root := t.sumTree(db, size)
			if watched {
				t.observe(db, "e", root)
			}
			tt.Expect(t, root, size)
			t.runs()
			t.readAtMost(disk, 20)
			tt.Update(t, db, func(tx *tarn.Tx) { leaves.Put(tx, "5000", 7) })
			tt.Expect(t, root, size+7)
			t.runs(path...)
			t.readAtMost(disk, 300)
		}
		t.saw("e=4096", "e=4103")

		// A program that defines no nodes changes the leaf, and crashes.
		db = t.openDisk(built)
		t.cell(db, "leaf/5000", 9)
		disk := built.Clone()
		_, root = t.sumTree(t.openDisk(disk), size)
		tt.Expect(t, root, size+9)
		t.runs(path...)
		t.readAtMost(disk, 300)
	})
}

func TestAGraphLargerThanItsBudgetStaysCorrectAndSmall(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		const size = 4096
		db := t.openDisk(disk, tarn.WithMemoryBudget(256<<10))
		leaves, root := t.sumTree(db, size)
		t.observe(db, "e", root)
		equal(t, "the number of runs", len(t.ran.Take()), 2*size-1)
		for i := range 64 {
			t.saw("e=" + strconv.Itoa(size+i))
			tt.Update(t, db, func(tx *tarn.Tx) { leaves.Put(tx, strconv.Itoa(size+64*i), 1) })
			equal(t, "the number of runs", len(t.ran.Take()), 13)
			if n := t.census(db).nodes; n > 500 {
				t.Fatalf("%d nodes are in memory", n)
			}
		}
	})
}

func TestAWriteDoesNotVisitItsDormantStoredReaders(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		start := func() (*tarn.Engine, tarn.Family[int]) {
			db := t.openDisk(disk)
			x := tarn.NewCell[int](db, "x")
			return db, tarn.NewFamily(db, "reader", func(tx *tarn.Tx, _ string) (int, error) { return x.Get(tx), nil })
		}
		db, readers := start()
		for i := range 2000 {
			tt.Expect(t, readers.At(strconv.Itoa(i)), 0)
		}
		t.must(db.Close())

		disk = disk.Clone()
		db, readers = start()
		t.cell(db, "x", 1)
		t.readAtMost(disk, 10)
		equal(t, "the number of writes", disk.Counts().Written, 2)
		tt.Expect(t, readers.At("1999"), 1)
	})
}

func TestAFlushIntervalLosesOnlyWholeLateCommits(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk, tarn.WithFlushInterval(time.Second))
		survives := func(want int) {
			t.Helper()
			tt.Expect(t, tarn.NewCell[int](t.openDisk(disk.Clone()), "x"), want)
		}
		x := t.cell(db, "x", 1)
		pass(time.Second - 1)
		tt.Set(t, x, 2)
		survives(0)
		pass(1)
		survives(2)
		tt.Set(t, x, 3)
		t.must(db.Sync(t.Context()))
		survives(3)
		tt.Set(t, x, 4)
		t.must(db.Close())
		survives(4)
	})
}

func TestFailedMembersLeaveMemoryAndTheirReadersStillHearOfRecovery(t *testing.T) {
	counted(t, func(t *trial, disk *memkv.Disk) {
		db := t.openDisk(disk, tarn.WithMemoryBudget(64<<10))
		x := t.cell(db, "x", 0)
		f := tarn.NewFamily(db, "f", func(tx *tarn.Tx, _ string) (int, error) {
			if x.Get(tx) == 0 {
				return 0, errBoom
			}
			return 7, nil
		})
		reader := t.compute(db, "reader", func(tx *tarn.Tx) int { v, _ := f.At("read").Try(tx); return v })
		tt.Expect(t, reader, 0)
		for i := range 2000 {
			tt.ExpectFailure(t, f.At(strconv.Itoa(i)), errBoom)
		}
		if n := t.census(db).nodes; n > 200 {
			t.Fatalf("%d nodes are in memory", n)
		}
		tt.Set(t, x, 1)
		tt.Expect(t, reader, 7)
	})
}
