package lifecycle_test

import (
	"slices"
	"testing"

	"github.com/tarn-go/tarn/internal/data/record"
	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/internal/testing/rig/keeperrig"
	"github.com/tarn-go/tarn/internal/testing/rig/lifecyclerig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/runner"
	"github.com/tarn-go/tarn/storage"
)

var zero = lifecyclerig.Constant(0)

func inMemory(t *testing.T) *lifecyclerig.Rig { return lifecyclerig.New(keeperrig.None(t)) }

func writes(names ...string) registry.Options { return registry.Options{Writes: rig.Keys(names...)} }

func family(r *lifecyclerig.Rig, prefix string, options ...registry.Options) *registry.Family {
	return &registry.Family{Prefix: rig.Key(prefix), Definition: r.Definition(lifecyclerig.Constant(7), options...)}
}

func TestADefinitionThatIsRefusedChangesNothing(t *testing.T) {
	r := inMemory(t)
	r.Compute("nodes/1", zero, writes("sides/1"))
	rig.Must(t, r.Definitions.DefineFamily(family(r, "f/")))
	removed := r.Compute("removed", zero)
	r.Definitions.Remove(removed)
	r.Pattern("p")
	handler := func(name string) error { return r.Definitions.DefineHandler(&registry.Handler{Stream: rig.Key(name)}) }
	rig.Must(t, handler("s"))
	define := func(o *registry.Owner, kind record.Kind, name string, options ...registry.Options) error {
		_, err := r.Define(o, kind, name, zero, options...)
		return err
	}
	compute := func(name string, options ...registry.Options) error {
		return define(nil, record.Computation, name, options...)
	}
	shared, sole := registry.Envelope{Key: rig.Key("a")}, registry.Envelope{Key: rig.Key("b"), Sole: true}
	for _, c := range []struct {
		err   error
		words string
	}{
		{define(nil, record.Effect, "n", writes("x")), "only computations write"},
		{compute("n", registry.Options{Rounds: 2, Writes: rig.Keys("x")}), "has Fixpoint"},
		{compute("n", registry.Options{Envelopes: []registry.Envelope{shared, sole}}), "both Maintains and Materializes"},
		{define(removed.OwnChildren(), record.Computation, "~removed:n"), "node is removed"},
		{compute(rig.TooLong), "MaxAddressBytes"},
		{compute("n", writes("$lanes:")), "the engine's own"},
		{compute("n", writes("n")), "cannot also write"},
		{compute("n", writes("f/1")), "cannot also write"},
		{compute("n", writes("x", "sides/1")), "both write"},
		{compute("sides/1"), "both write"},
		{compute("nodes/1"), "defined twice"},
		{compute("f/1"), "defined twice"},
		{r.Definitions.DefineFamily(family(r, "g/", registry.Options{Eager: true})), "neither eager nor write"},
		{r.Definitions.DefineFamily(family(r, "g/", writes("x"))), "neither eager nor write"},
		{r.Definitions.DefineFamily(family(r, rig.TooLong+"/")), "MaxAddressBytes"},
		{r.Definitions.DefineFamily(family(r, "f/")), "defined twice"},
		{r.Definitions.DefineFamily(family(r, "nodes/")), "is or writes"},
		{r.Definitions.DefineFamily(family(r, "sides/")), "is or writes"},
		{handler("s"), "two handlers"},
		{handler("$lanes:"), "the engine's own"},
		{r.Definitions.DefinePattern(&registry.Pattern{Name: "p"}), "defined twice"},
		{r.Definitions.DefinePattern(&registry.Pattern{Name: rig.TooLong}), "MaxAddressBytes"},
	} {
		rig.ExpectRefusal(t, c.err, c.words)
	}
	rig.Equal(t, "the nodes", rig.Names(slices.Collect(r.Registry.All())), "nodes/1")
	rig.Equal(t, "the writer of x", r.Site("x").Writer, nil)
	r.Ran.Expect(t, "")
}

func TestAMemberIsMadeWhenReadAndGoesWithItsKey(t *testing.T) {
	r := inMemory(t)
	f := family(r, "f/")
	f.Domain = rig.Key("d/")
	rig.Must(t, r.Definitions.DefineFamily(f))
	r.Set("d/1", 1)
	rig.Equal(t, "nodes", r.Registry.Len(), 0)
	r.Expect("f/1", 7)
	r.Ran.Expect(t, "f/1")
	rig.Must(t, r.Update(func(f *runner.Frame) { f.Write(&runner.Place{Key: rig.Key("d/1")}, storage.Value{}) }))
	rig.Equal(t, "nodes", r.Registry.Len(), 0)
	rig.Equal(t, "its result", r.Value("f/1"), "absent")
}
