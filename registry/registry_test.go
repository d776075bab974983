package registry_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/registry"
	"github.com/tarn-go/tarn/storage"
)

func TestANameIsTakenUntilItsHolderIsRemoved(t *testing.T) {
	r, first, second := registry.New(), node("a"), node("a")
	rig.Must(t, r.Add(first))
	rig.ExpectRefusal(t, r.Add(second), "defined twice")
	r.Remove(first, true)
	rig.Must(t, r.Add(second))
	rig.Equal(t, "the holder", r.Get(rig.Key("a")), second)
	rig.Equal(t, "its place", second.Seq, 2)

	old, current := &registry.Handler{Stream: rig.Key("s")}, &registry.Handler{Stream: rig.Key("s")}
	rig.Must(t, r.AddHandler(old))
	rig.ExpectRefusal(t, r.AddHandler(current), "two handlers")
	r.RemoveHandler(old)
	rig.Must(t, r.AddHandler(current))
	r.RemoveHandler(old)
	rig.Equal(t, "the handler", r.Handler(rig.Key("s")), current)

	rig.Must(t, r.AddPattern(&registry.Pattern{Name: "p"}))
	rig.ExpectRefusal(t, r.AddPattern(&registry.Pattern{Name: "p"}), "defined twice")
}

func TestAnonymousNodesAreCountedButHaveNoName(t *testing.T) {
	r := registry.New()
	for range 2 {
		rig.Must(t, r.Add(node("a", registry.Options{Anonymous: true})))
	}
	rig.Equal(t, "the node of that name", r.Get(rig.Key("a")), nil)
	rig.Must(t, r.Add(node("a")))
	rig.Equal(t, "the count", r.Len(), 3)
	rig.Equal(t, "all", rig.Names(slices.Collect(r.All())), "a a a")
}

func TestAFamilyKeepsItsCollectionForItsMembers(t *testing.T) {
	r, f := registry.New(), &registry.Family{Prefix: rig.Key("f/"), Domain: rig.Key("d/")}
	rig.Must(t, r.AddFamily(f))
	rig.Equal(t, "the generation", r.Generation, 2)
	rig.ExpectRefusal(t, r.AddFamily(&registry.Family{Prefix: f.Prefix}), "defined twice")
	rig.ExpectRefusal(t, r.Add(node("f/1")), "defined twice")
	member := node("f/1")
	member.Member = true
	rig.Must(t, r.Add(member))
	rig.Equal(t, "the family of a member", r.Family(rig.Key("f/1/2")), f)
	rig.Equal(t, "that of its own name", r.Family(rig.Key("f")), nil)
	rig.Equal(t, "those derived", len(r.DerivedFrom(f.Domain)), 1)

	r.RemoveFamily(f)
	rig.Equal(t, "those derived", len(r.DerivedFrom(f.Domain)), 0)
	for _, name := range []string{"f/z", "g/a", "f/a", "f/m"} {
		rig.Must(t, r.Add(node(name)))
	}
	rig.Equal(t, "the others, oldest first", rig.Names(r.Under(f.Prefix)), "f/z f/a f/m")
}

func TestTheGenerationIsNeverZero(t *testing.T) {
	r := registry.New()
	r.Generation = 1<<32 - 1
	r.Advance()
	rig.Equal(t, "the generation", r.Generation, 1)
}

func TestChildrenBelongToTheirAncestorsAndShareTheirArguments(t *testing.T) {
	parent, child, grandchild := node("p"), node("c"), node("g")
	parent.Owner = &registry.Owner{Args: storage.Int(7).Digest()}
	child.Owner = parent.OwnChildren()
	grandchild.Owner = child.OwnChildren()
	rig.Equal(t, "within the grandparent", grandchild.Within(parent), true)
	rig.Equal(t, "within a child", parent.Within(child), false)
	rig.Equal(t, "the arguments", grandchild.Args(), storage.Int(7).Digest())

	parent.Children.Pieces = []string{"p/1"}
	rig.Equal(t, "parental by a piece", parent.Parental(), false)
	gone := node("gone")
	registry.New().Remove(gone, true)
	parent.Children.Nodes = []*registry.Node{gone, child}
	rig.Equal(t, "parental by a closure", parent.Parental(), true)
	rig.Equal(t, "the closures", fmt.Sprint(parent.Children.Closures()), fmt.Sprint(rig.Keys("c")))
}
