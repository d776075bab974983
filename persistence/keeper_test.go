package persistence_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/invalidation"
	"github.com/tarn-go/tarn/persistence"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

// A bench stands in for the runner, by hand.
type bench struct{ *keeperrig.Rig }

func (b bench) admit(name string) *registry.Node {
	n := b.Node(name)
	b.Keeper.Admit(n)
	return n
}

func (b bench) run(n *registry.Node, result int64, reads ...string) {
	invalidation.BeginRun(n)
	n.Runs++
	b.Read(n, reads...).EndWork()
	b.Replica.Publish(n.Out.Doc, storage.Int(result), nil, &n.Key, n.Seq, false)
	b.Keeper.Ran(n, false)
}

// chain stores the runs of a, which reads x, and of b, which reads a.
func (b bench) chain() (first, second *registry.Node) {
	b.Set("x", 1)
	first, second = b.admit("a"), b.admit("b")
	b.run(first, 2, "x")
	b.run(second, 3, "a")
	rig.Must(b.T, b.Store(true))
	return first, second
}

// verdict says what the keeper makes of the observation of n.
func (b bench) verdict(n *registry.Node) string {
	switch {
	case b.Keeper.Recall(n) != nil:
		return "replay"
	case n.Is(registry.Stale):
		return "run"
	}
	return "trust"
}

func TestTheExclusiveKeeperTrustsOnlyWhatNothingSpeaksAgainst(t *testing.T) {
	for name, c := range map[string]struct {
		before  func(bench)               // the restart
		after   func(a, b *registry.Node) // it
		verdict string
	}{
		"nothing":               {verdict: "trust"},
		"a change elsewhere":    {before: func(k bench) { k.Set("y", 1) }, verdict: "trust"},
		"a change upstream":     {before: func(k bench) { k.Set("x", 5) }, verdict: "replay"},
		"a void node upstream":  {before: func(k bench) { k.Keeper.Void(rig.Key("a")) }, verdict: "replay"},
		"an overwritten result": {before: func(k bench) { k.Set("b", 3) }, verdict: "run"},
		"new code upstream":     {after: func(a, _ *registry.Node) { a.Fingerprint = "v2" }, verdict: "replay"},
		"new code of its own":   {after: func(_, b *registry.Node) { b.Fingerprint = "v2" }, verdict: "run"},
		"the option Fresh":      {after: func(_, b *registry.Node) { b.Options.Fresh = true }, verdict: "run"},
	} {
		for _, full := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/full=%v", name, full), func(t *testing.T) {
				disk := memkv.NewDisk()
				k := bench{keeperrig.Exclusive(t, disk)}
				if k.chain(); c.before != nil {
					c.before(k)
				}
				rig.Must(t, k.Store(full))
				k = bench{keeperrig.Exclusive(t, disk.Clone())}
				a, b := k.admit("a"), k.admit("b")
				if c.after != nil {
					c.after(a, b)
				}
				rig.Equal(t, "the verdict", k.verdict(b), c.verdict)
			})
		}
	}
}

func TestAnEvictedNodeHearsOfChangesByTheDrain(t *testing.T) {
	k := bench{keeperrig.Exclusive(t, memkv.NewDisk())}
	a, b := k.chain()
	rig.Equal(t, "evicted", k.Keeper.Evict(), true)
	rig.Equal(t, "edges", k.Graph.Edges(), 0)
	k.Set("x", 5)
	rig.Equal(t, "the status", b.Status(), registry.Cold)
	rig.Equal(t, "current", k.Agenda.Current(b), false)
	rig.Equal(t, "drained", k.Keeper.Drain(), true)
	rig.Equal(t, "the statuses", a.Status()&b.Status(), registry.Cold|registry.Suspect)
	read := &k.Keeper.Recall(a).Reads[0]
	rig.Equal(t, "the read holds", persistence.Digest(k.Replica, read, k.Site("x")) == read.Digest, false)
	k.Set("x", 1)
	rig.Equal(t, "the read holds", persistence.Digest(k.Replica, read, k.Site("x")) == read.Digest, true)
}

func TestNothingIsTrustedOrEvictedWhileTheDrainIsCutShort(t *testing.T) {
	disk := memkv.NewDisk()
	bench{keeperrig.Exclusive(t, disk)}.chain()
	k := bench{keeperrig.Exclusive(t, disk.Clone())}
	for i := range 200 {
		k.Set(fmt.Sprint("other", i), 1)
	}
	k.Interrupted = true
	rig.Equal(t, "evicted", k.Keeper.Evict(), false)
	rig.Equal(t, "the verdict", k.verdict(k.admit("a")), "replay")
}

func TestTheSharedKeeperChecksEverythingAndHasItsSuccessorDoSo(t *testing.T) {
	disk := memkv.NewDisk()
	bench{keeperrig.Exclusive(t, disk)}.chain()
	disk = disk.Clone()
	k := bench{keeperrig.Shared(t, rig.NewFeed(t, disk))}
	rig.Equal(t, "the verdict", k.verdict(k.admit("b")), "replay")
	k.Set("x", 5)
	rig.Must(t, k.Store(true))
	k = bench{keeperrig.Exclusive(t, disk.Clone())}
	rig.Equal(t, "the verdict of an exclusive keeper", k.verdict(k.admit("a")), "replay")
}

func TestTheSharedKeeperTellsWhatARejectedBatchHeld(t *testing.T) {
	feed := rig.NewFeed(t, memkv.NewDisk())
	k := bench{keeperrig.Shared(t, feed)}
	a, _ := k.chain()
	k.run(a, 7, "x")
	k.Keeper.Erase(rig.Key("gone"))
	feed.Reject = storage.ErrConflict
	rig.ExpectError(t, k.Store(false), storage.ErrConflict)
	k.Replica.Revert()
	lost := k.Keeper.Reverted()
	rig.Equal(t, "the runs", rig.Names(lost.Nodes), "a")
	rig.Equal(t, "the erasures", fmt.Sprint(lost.Erased), fmt.Sprint(rig.Keys("gone")))
}

func TestEveryKeeperRemembersThePiecesOfANodeUntilItIsErased(t *testing.T) {
	for _, r := range []*keeperrig.Rig{
		keeperrig.None(t), keeperrig.Exclusive(t, memkv.NewDisk()), keeperrig.Shared(t, rig.NewFeed(t, memkv.NewDisk())),
	} {
		k := bench{r}
		n := k.admit("f/1")
		k.Agenda.SetCold(n, false)
		n.OwnChildren().Pieces = []string{"p/1"}
		k.run(n, 1)
		k.Keeper.Unload(n)
		k.Registry.Remove(n, false)
		k.Graph.ClearWriter(n.Out)
		rig.Equal(t, "to erase elsewhere", len(slices.Collect(k.Keeper.Erasing(record.Under(rig.Key("e/"))))), 0)
		rig.Equal(t, "to erase", fmt.Sprint(slices.Collect(k.Keeper.Erasing(record.Under(rig.Key("f/"))))), fmt.Sprint(rig.Keys("f/1")))
		for _, want := range []string{"[p/1]", "[]"} {
			pieces, _ := k.Keeper.Erase(n.Key)
			rig.Equal(t, "its pieces", fmt.Sprint(pieces), want)
			rig.Equal(t, "its result", k.Value("f/1"), "absent")
		}
	}
}
