package peers_test

import (
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/peers"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/internal/testing/rig/settlerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/runner/lifecycle"
	"github.com/tarn-go/tarn/storage"
)

type bench struct {
	*settlerig.Rig
	*peers.Peers
	feed *rig.Feed
}

func newBench(t *testing.T) bench {
	feed := rig.NewFeed(t, memkv.NewDisk())
	r := settlerig.New(keeperrig.Shared(t, feed))
	return bench{r, peers.New(r.Replica, r.Registry, r.Agenda, r.Keeper, r.Definitions), feed}
}

// pair returns an engine, and one that hears of its commits.
func pair(t *testing.T) (theirs, ours bench) {
	theirs, ours = newBench(t), newBench(t)
	theirs.feed.Peer = ours.feed
	return theirs, ours
}

func (b bench) hear(from bench) {
	rig.Must(b.T, from.Store(false))
	b.Absorb(b.Replica.Poll())
}

func (b bench) reject() {
	b.feed.Reject = storage.ErrConflict
	rig.ExpectError(b.T, b.Store(false), storage.ErrConflict)
	b.feed.Reject = nil
	b.Revert()
}

var eager = registry.Options{Eager: true}

func TestAResultIsAdoptedOnlyFromTheSameCodeOnTheSameInputs(t *testing.T) {
	for name, c := range map[string]struct {
		differ func(bench, *registry.Node)
		runs   string
		want   int64
	}{
		"the same":      {func(bench, *registry.Node) {}, "", 5},
		"other code":    {func(_ bench, n *registry.Node) { n.Fingerprint = "v2" }, "n", 5},
		"Fresh":         {func(_ bench, n *registry.Node) { n.Options.Fresh = true }, "n", 5},
		"another input": {func(b bench, _ *registry.Node) { b.Set("y", 1) }, "n", 6},
	} {
		t.Run(name, func(t *testing.T) {
			theirs, ours := pair(t)
			theirs.Compute("n", lifecyclerig.Sum("x", "y"), eager)
			n := ours.Compute("n", lifecyclerig.Sum("x", "y"), eager)
			ours.Pass("n")
			rig.Must(t, ours.Store(false))
			c.differ(ours, n)
			theirs.Set("x", 5)
			theirs.Pass("n")
			ours.hear(theirs)
			rig.Equal(t, "x and n before a pass", ours.Value("x")+" "+ours.Value("n"), "5 0")
			ours.Pass(c.runs)
			ours.Expect("n", c.want)
		})
	}
}

func TestAResetRunsAgainWhatHasReadARange(t *testing.T) {
	theirs, ours := pair(t)
	ours.Compute("plain", lifecyclerig.Sum("x"), eager)
	ours.Compute("count", func(f *runner.Frame) (count int64) {
		f.Scan(record.Under(rig.Key("c/")), record.Exists, runner.Forward, func(record.Key, storage.Value) bool { count++; return true })
		return count
	}, eager)
	ours.Pass("plain count")
	rig.Must(t, ours.Store(false))
	theirs.Set("c/1", 1)
	ours.feed.Lost = true
	ours.hear(theirs)
	ours.Pass("count")
	ours.Expect("count", 1)
}

func TestARevertRepeatsComputationsForTheSameCausesButNotEffects(t *testing.T) {
	b := newBench(t)
	var causes rig.Log
	b.Compute("n", func(f *runner.Frame) int64 {
		causes.Add(len(f.Causes()))
		return lifecyclerig.Sum("x", "y")(f)
	}, eager)
	b.Effect("effect", lifecyclerig.Sum("x"))
	b.Pass("n effect")
	b.Set("x", 1)
	rig.Must(t, b.Store(false))
	b.Pass("n effect")
	b.reject()
	rig.Equal(t, "the result", b.Value("n"), "0")
	b.Pass("n")
	b.Expect("n", 1)
	causes.Expect(t, "0 1 1")
}

func TestWhatTheProgramRemovedStaysRemovedAfterARevert(t *testing.T) {
	b := newBench(t)
	n := b.Compute("n", lifecyclerig.Constant(1))
	rig.Must(t, b.Definitions.DefineFamily(&registry.Family{Prefix: rig.Key("f/"), Definition: b.Definition(lifecyclerig.Constant(2))}))
	b.Expect("n", 1)
	b.Expect("f/1", 2)
	rig.Must(t, b.Store(false))
	b.Definitions.Remove(n)
	b.Definitions.Discard(record.Under(rig.Key("f/")))
	b.Set("x", 1)
	b.reject()
	rig.Equal(t, "the values", b.Value("n")+" "+b.Value("f/1")+" "+b.Value("x"), "absent absent absent")
}

func TestPiecesInMemoryFollowWhatPeersStartAndDelete(t *testing.T) {
	for _, lost := range []bool{false, true} {
		theirs, ours := pair(t)
		pattern := theirs.Pattern("pat", eager)
		ours.Pattern("pat", eager)
		ours.Definitions.Resume()
		rig.Must(t, theirs.Update(func(f *runner.Frame) { theirs.Definitions.Spawn(f, pattern, "1", storage.Int(1)) }))
		ours.feed.Lost = lost
		ours.hear(theirs)
		ours.Pass("pat/1:out")
		rig.Must(t, ours.Store(false))
		rig.Must(t, theirs.Update(func(f *runner.Frame) { lifecycle.Delete(f, "pat/1") }))
		ours.feed.Lost = lost
		ours.hear(theirs)
		rig.Equal(t, "pieces and nodes", ours.Registry.PieceCount()+ours.Registry.Len(), 0)
	}
}
