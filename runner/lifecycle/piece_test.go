package lifecycle_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/graph"
	"github.com/tarn-go/tarn/internal/data/fault"
	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

func onDisk(t *testing.T, disk *memkv.Disk) *lifecyclerig.Rig {
	return lifecyclerig.New(keeperrig.Exclusive(t, disk))
}

// spawning starts the piece "pat/1", and gives it some data.
func spawning(r *lifecyclerig.Rig, pattern *registry.Pattern, arg int64) func(*runner.Frame) {
	return func(f *runner.Frame) {
		r.Definitions.Spawn(f, pattern, "1", storage.Int(arg))
		if f.Node() == nil {
			lifecyclerig.Put(f, "pat/1:data", lifecyclerig.Get(f, "pat/1:data")+1)
		}
	}
}

func TestAPieceThatIsNotCommittedLeavesNothingInMemory(t *testing.T) {
	r := inMemory(t)
	pattern := r.Pattern("pat")
	broken := &registry.Pattern{Name: "broken", Build: func(p *registry.Piece) error {
		r.Owned(&p.Owner, record.Computation, p.Scope+":out", zero)
		panic(rig.ErrBoom)
	}}
	rig.ExpectError(t, r.Update(spawning(r, broken, 1)), rig.ErrBoom)
	rig.ExpectError(t, r.Update(func(f *runner.Frame) { spawning(r, pattern, 1)(f); f.Fail(rig.ErrBoom) }), rig.ErrBoom)
	rig.ExpectError(t, r.Runner.Transact(new(runner.Access), func(f *runner.Frame) error {
		spawning(r, pattern, 1)(f)
		return nil
	}), storage.ErrReadOnly)
	rig.ExpectError(t, r.Update(func(f *runner.Frame) {
		r.Definitions.Spawn(f, pattern, "1", storage.Bytes(make([]byte, storage.MaxDocumentBytes)))
	}), storage.ErrTooLarge)
	rig.Must(t, r.Update(func(f *runner.Frame) {
		rig.Equal(t, "a piece with a long name", r.Definitions.Find(f, pattern, rig.TooLong), nil)
	}))
	rig.Equal(t, "pieces and nodes", r.Registry.PieceCount()+r.Registry.Len(), 0)
}

func TestAPieceTakesOnTheLabelsThatItsTransactionSeesLater(t *testing.T) {
	r := inMemory(t)
	pattern := r.Pattern("pat")
	r.Set("secret", 1, "pii")
	rig.Must(t, r.Update(func(f *runner.Frame) {
		spawning(r, pattern, 5)(f)
		lifecyclerig.Sum("pat/1:out", "secret")(f)
	}))
	r.Expect("pat/1:out", 5)
	r.Ran.Expect(t, "pat/1:out pat/1:out")
	rig.Equal(t, "the labels", fmt.Sprint(r.Site("pat/1:out").Doc.Labels.Names()), "[pii]")
}

func TestASuccessorFindsNothingOfAPieceWhoseErasingIsUnfinished(t *testing.T) {
	disk := memkv.NewDisk()
	r := onDisk(t, disk)
	rig.Must(t, r.Update(spawning(r, r.Pattern("pat"), 5)))
	r.Expect("pat/1:out", 5)
	rig.Must(t, r.Store(true))
	// The commit that deletes it is stored, and the process dies before it has wiped anything.
	r.Replica.SetSystem(record.PieceKey("pat/1"), storage.Value{})
	r.Replica.SetSystem(record.ErasingKey("", "pat/1"), record.Erasing("", "pat/1"))
	rig.Must(t, r.Store(false))

	r = onDisk(t, disk.Clone())
	rig.Equal(t, "erasing", r.Definitions.Erasing(), true)
	rig.Must(t, r.Update(spawning(r, r.Pattern("pat"), 6)))
	rig.Equal(t, "erasing", r.Definitions.Erasing(), false)
	r.Definitions.FinishErasing()
	r.Expect("pat/1:data", 1)
	r.Expect("pat/1:out", 6)
}

func TestThePieceOfARunTakesNewArgumentsAndEndsWithIt(t *testing.T) {
	r := inMemory(t)
	pattern, run := r.Pattern("pat"), parentOf(r)
	run(spawning(r, pattern, 1))
	rig.Must(t, r.Update(func(f *runner.Frame) { lifecyclerig.Put(f, "pat/1:data", 9) }))
	run(spawning(r, pattern, 2))
	run(func(f *runner.Frame) { f.Fail(rig.ErrBoom) })
	r.Expect("pat/1:out", 2)
	r.Expect("pat/1:data", 9)
	run(func(*runner.Frame) {})
	rig.Equal(t, "pieces", r.Registry.PieceCount(), 0)
	rig.Equal(t, "its documents", r.Value("pat/1:out")+" "+r.Value("pat/1:data"), "absent absent")
}

func TestACrashInMidRunDoesNotOrphanThePiecesOfTheRunBefore(t *testing.T) {
	disk := memkv.NewDisk()
	r := onDisk(t, disk)
	run := parentOf(r)
	run(spawning(r, r.Pattern("pat"), 1))
	rig.Must(t, r.Update(func(f *runner.Frame) { lifecyclerig.Put(f, "pat/1:data", 9) }))
	var crashed *memkv.Disk
	run(func(*runner.Frame) {
		rig.Must(t, r.Store(false))
		crashed = disk.Clone()
	})

	r = onDisk(t, crashed)
	r.Pattern("pat")
	run = parentOf(r)
	r.Expect("pat/1:data", 9)
	r.Keeper.Recall(r.Registry.Get(rig.Key("p")))
	run(func(*runner.Frame) {})
	rig.Equal(t, "its record and its data", r.Value("$pieces:pat/1")+" "+r.Value("pat/1:data"), "absent absent")
}

func TestResumeLoadsOnlyStandingPiecesEvenOfAPatternDefinedLater(t *testing.T) {
	disk := memkv.NewDisk()
	r := onDisk(t, disk)
	eager := registry.Options{Eager: true}
	for _, pattern := range []*registry.Pattern{r.Pattern("lazy"), r.Pattern("eager", eager), r.Pattern("late", eager)} {
		rig.Must(t, r.Update(func(f *runner.Frame) { r.Definitions.Spawn(f, pattern, "1", storage.Int(1)) }))
	}
	rig.Must(t, r.Store(true))

	r = onDisk(t, disk.Clone())
	r.Pattern("lazy")
	r.Pattern("eager", eager)
	r.Definitions.Resume()
	r.ExpectReported(fault.ErrNotFound)
	r.Pattern("late", eager)
	rig.Equal(t, "the nodes", rig.Names(slices.SortedFunc(r.Registry.All(), graph.BySeq)), "eager/1:out late/1:out")
}

func TestAPatternThatIsDefinedLateWakesThoseWhoReadItsPieces(t *testing.T) {
	disk := memkv.NewDisk()
	r := onDisk(t, disk)
	rig.Must(t, r.Update(spawning(r, r.Pattern("pat"), 5)))
	rig.Must(t, r.Store(true))

	r = onDisk(t, disk.Clone())
	r.Compute("reader", lifecyclerig.Sum("pat/1:out"))
	r.Expect("reader", 0)
	r.Pattern("pat")
	r.Expect("reader", 5)
	r.Ran.Expect(t, "reader reader pat/1:out")
}
