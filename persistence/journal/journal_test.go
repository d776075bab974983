package journal_test

import (
	"fmt"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/data/replica"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/persistence/journal"
)

type bench struct {
	*journal.Journal
	t       *testing.T
	disk    *memkv.Disk
	replica *replica.Replica
}

func open(t *testing.T, disk *memkv.Disk) bench {
	r := rig.Open(t, rig.Embedded(t, disk))
	return bench{journal.Open(r), t, disk, r}
}

// restart stores the open batch, and returns what the next process finds.
func (b bench) restart(full bool) bench {
	b.Checkpoint(full)
	rig.Must(b.t, rig.Store(b.replica))
	return open(b.t, b.disk.Clone())
}

// observe stages a node that writes the document of its name.
func (b bench) observe(name string, status record.Status, reads ...record.Read) {
	k := rig.Key(name)
	o := &record.Observation{Status: status, Indexed: true, Reads: reads, Outputs: []record.Output{{Key: k}}}
	b.replica.Stage(record.Encode(k.Own(record.TypeObservation), o))
	for _, w := range o.Index(k) {
		b.replica.Stage(w)
	}
}

func (b bench) expectDrain(want string) {
	b.t.Helper()
	var found rig.Log
	for b.Backlog() > 0 {
		for _, reader := range b.Next() {
			found.Add(rig.Name(reader))
			b.Suspect(reader)
		}
	}
	found.Expect(b.t, want)
}

func only(name string) record.Span    { return record.Only(rig.Key(name)) }
func source(name string) record.Read  { return record.Read{Key: rig.Key(name)} }
func derived(name string) record.Read { return record.Read{Key: rig.Key(name), Derived: true} }

// chain returns a store where b reads a, which reads x, and where other reads y.
func chain(t *testing.T) bench {
	j := open(t, memkv.NewDisk())
	j.observe("a", record.Clean, source("x"))
	j.observe("b", record.Clean, derived("a"))
	j.observe("other", record.Clean, source("y"))
	return j.restart(true)
}

func TestTheDrainMarksAllThatIsDownstreamAndStopsAtMarkers(t *testing.T) {
	j := chain(t)
	j.Push(only("x"))
	j.expectDrain("a b")
	j = j.restart(false)
	rig.Equal(t, "the backlog", j.Backlog(), 0)
	for name, want := range map[string]bool{"a": true, "b": true, "other": false} {
		rig.Equal(t, name+" is marked", j.Marked(rig.Key(name)), want)
	}
	j.Push(only("x"))
	j.expectDrain("a")
	j.Unmark(rig.Key("a"))
	j.Push(only("x"))
	j.expectDrain("a b")
}

func TestARestartGoesOnWhereTheDrainWasCutShort(t *testing.T) {
	j := chain(t)
	j.Push(only("x"))
	j.Suspect(j.Next()[0])
	j = j.restart(true)
	j.expectDrain("b a")
	rig.Equal(t, "the backlog after a partial checkpoint", j.restart(false).Backlog(), 2)
	j = j.restart(true)
	rig.Equal(t, "the backlog after a full one", j.Backlog(), 0)
	j.Push(only("y"))
	j.restart(false).expectDrain("other")
}

func TestAHeldEntryIsStoredUnlessTheCheckpointIsFull(t *testing.T) {
	for full, want := range map[bool]string{false: "a b", true: ""} {
		j := chain(t)
		j.Hold(only("x"))
		rig.Equal(t, "the backlog", j.Backlog(), 0)
		j.restart(full).expectDrain(want)
	}
}

func TestADefinitionConcernsOnlyThoseWhoKnewOfNoWriterAndIsNotStored(t *testing.T) {
	j := chain(t)
	j.PushDefinition(only("a"), false)
	j.PushDefinition(only("y"), false)
	rig.Equal(t, "the backlog of the next process", j.restart(false).Backlog(), 0)
	j.expectDrain("other")
}

func TestTheDrainFindsTheRangesOverADocument(t *testing.T) {
	j := open(t, memkv.NewDisk())
	j.observe("all", record.Clean, record.Read{Key: rig.Key("c/"), End: record.Under(rig.Key("c/")).Hi})
	j.observe("early", record.Clean, record.Read{Key: rig.Key("c/"), End: rig.Key("c/f")})
	j.observe("ks", record.Clean, record.Read{Key: rig.Key("c/k"), End: rig.Key("c/l")})
	j.observe("ms", record.Clean, record.Read{Key: rig.Key("c/m"), End: rig.Key("c/n")})
	j = j.restart(true)
	j.Push(only("c/mm"))
	j.expectDrain("all ms")
}

func TestAWideDrainGoesPageByPage(t *testing.T) {
	j := open(t, memkv.NewDisk())
	for i := range journal.PageSize + 3 {
		j.observe(fmt.Sprint(i), record.Invalid, source("x"))
	}
	j = j.restart(true)
	j.Push(only("x"))
	rig.Equal(t, "the pages", [2]int{len(j.Next()), len(j.Next())}, [2]int{journal.PageSize, 3})
	j.Suspect(rig.Key("0"))
	rig.Equal(t, "an invalid node is marked", j.Marked(rig.Key("0")), false)
}

func TestWhatCannotBeKnownStandsForEverything(t *testing.T) {
	covered := chain(t)
	journal.Cover(covered.replica)
	disk := chain(t).disk.Clone()
	rig.Damage(t, disk, record.JournalKey(0, only("unread")))
	for _, j := range []bench{covered.restart(false), open(t, disk)} {
		j.expectDrain("a other b b")
		rig.Equal(t, "the backlog", j.restart(true).Backlog(), 0)
	}
}
