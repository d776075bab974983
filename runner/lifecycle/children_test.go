package lifecycle_test

import (
	"context"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
)

// parentOf defines the node "p", and returns what makes one run of it with a given body.
func parentOf(r *lifecyclerig.Rig) (run func(body func(*runner.Frame))) {
	var next func(*runner.Frame)
	p := r.Compute("p", func(f *runner.Frame) int64 { next(f); return 0 })
	return func(body func(*runner.Frame)) {
		next = body
		r.Runner.Run(p)
		r.Runner.EndPass()
	}
}

func child(r *lifecyclerig.Rig, f *runner.Frame, id string, fn lifecyclerig.Func, options ...registry.Options) *registry.Node {
	return r.Owned(f.Owner(), record.Computation, "~p:"+id, fn, options...)
}

func TestARunKeepsTheChildrenThatItDefinesAgainAndPrunesTheRest(t *testing.T) {
	r := inMemory(t)
	var log rig.Log
	logged := registry.Options{OnRemove: func(k record.Key) { log.Add("-", k.Address().ID) }}
	var kept *registry.Node
	run := parentOf(r)
	run(func(f *runner.Frame) {
		kept = child(r, f, "kept", lifecyclerig.Constant(1), logged)
		child(r, f, "older", lifecyclerig.Constant(2), logged)
		child(r, f, "newer", zero, logged)
		r.Owned(f.Owner(), record.Effect, "~p:effect", zero, logged)
		f.OnCleanup(func() { log.Add("cleanup") })
	})
	r.Expect("~p:kept", 1)
	r.Expect("~p:older", 2)
	run(func(f *runner.Frame) {
		log.Add("body")
		rig.Equal(t, "the child", child(r, f, "kept", lifecyclerig.Constant(3)), kept)
	})
	log.Expect(t, "-effect cleanup body -newer -older")
	r.Expect("~p:kept", 3)
	rig.Equal(t, "a pruned result", r.Value("~p:older"), "absent")
	r.Ran.Expect(t, "p ~p:kept ~p:older p ~p:kept")
}

func TestChildrenOutliveAnAbortAndShareAFailure(t *testing.T) {
	r := inMemory(t)
	run := parentOf(r)
	var c *registry.Node
	define := func(f *runner.Frame) { c = child(r, f, "c", lifecyclerig.Constant(1)) }
	run(define)
	r.Expect("~p:c", 1)
	run(func(*runner.Frame) { r.Runner.Abort(context.Canceled) })
	rig.Equal(t, "after an abort", c.Status(), 0)
	run(func(f *runner.Frame) { f.Fail(rig.ErrBoom) })
	_, err := r.View(t.Context(), "~p:c")
	rig.ExpectError(t, err, rig.ErrBoom)
	run(define)
	r.Expect("~p:c", 1)
}

func TestAChildThatChangesKindIsReplaced(t *testing.T) {
	r := inMemory(t)
	run := parentOf(r)
	var computation, effect *registry.Node
	run(func(f *runner.Frame) { computation = child(r, f, "c", lifecyclerig.Constant(1)) })
	r.Expect("~p:c", 1)
	run(func(f *runner.Frame) { effect = r.Owned(f.Owner(), record.Effect, "~p:c", zero) })
	rig.Equal(t, "the computation is deleted", computation.Is(registry.Deleted), true)
	rig.Equal(t, "the node of that name", r.Registry.Get(effect.Key), effect)
	rig.Equal(t, "the old result", r.Value("~p:c"), "absent")
	run(func(f *runner.Frame) { child(r, f, "c", lifecyclerig.Constant(2)) })
	rig.Equal(t, "the effect is deleted", effect.Is(registry.Deleted), true)
	r.Expect("~p:c", 2)
}

func TestAChildGivesUpWhatItNoLongerWrites(t *testing.T) {
	r := inMemory(t)
	run := parentOf(r)
	writer := func(id string, v int64, names ...string) func(*runner.Frame) {
		return func(f *runner.Frame) {
			child(r, f, id, func(f *runner.Frame) int64 {
				for _, name := range names {
					lifecyclerig.Put(f, name, v)
				}
				return v
			}, writes(names...))
		}
	}
	run(writer("c", 1, "x", "y"))
	r.Expect("x", 1)
	run(writer("c", 2, "y", "z/1"))
	rig.Equal(t, "x and y before it runs", r.Value("x")+" "+r.Value("y"), "absent 1")
	r.Expect("z/1", 2)
	rig.Must(t, r.Update(func(f *runner.Frame) { lifecyclerig.Put(f, "x", 9) }))

	run(writer("heir", 3, "z/1"))
	r.Expect("z/1", 3)
	rig.Equal(t, "x and y", r.Value("x")+" "+r.Value("y"), "9 absent")
	run(func(f *runner.Frame) {
		heir := family(r, "z/")
		heir.Owner = f.Owner()
		f.Must(r.Definitions.DefineFamily(heir))
	})
	r.Expect("z/1", 7)
}

func TestAParentThatIsRemovedInMidRunTakesAllItsChildrenAlong(t *testing.T) {
	r := inMemory(t)
	run := parentOf(r)
	run(func(f *runner.Frame) {
		child(r, f, "old", zero)
	})
	run(func(f *runner.Frame) {
		child(r, f, "new", zero)
		f.OnCleanup(func() { panic(rig.ErrBoom) })
		r.Definitions.Remove(f.Node())
	})
	rig.Equal(t, "nodes", r.Registry.Len(), 0)
	r.ExpectReported(rig.ErrBoom)
}

func TestAStoredFamilyThatItsParentNoLongerDefinesIsErased(t *testing.T) {
	disk := memkv.NewDisk()
	r := onDisk(t, disk)
	parentOf(r)(func(f *runner.Frame) {
		owned := family(r, "~p:f/")
		owned.Owner = f.Owner()
		f.Must(r.Definitions.DefineFamily(owned))
	})
	r.Expect("~p:f/1", 7)
	rig.Must(t, r.Store(true))

	r = onDisk(t, disk.Clone())
	run := parentOf(r)
	r.Keeper.Recall(r.Registry.Get(rig.Key("p")))
	rig.Equal(t, "a member before the run", r.Value("~p:f/1"), "7")
	run(func(*runner.Frame) {})
	rig.Equal(t, "after it", r.Value("~p:f/1"), "absent")
}
