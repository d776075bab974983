package storage

import (
	"slices"
	"strconv"
	"testing"
)

func TestNearRelativesAreComparedOnlyWhereEdited(t *testing.T) {
	root := List(slices.Repeat([]Value{Null()}, 100)...)
	edited := func(v Value, x Value, steps ...string) Value {
		for _, step := range steps {
			v = v.withChild(step, x)
		}
		return v
	}
	var many []string
	for i := range maxHistory + 1 {
		many = append(many, strconv.Itoa(10+i))
	}
	for name, c := range map[string]struct {
		v, w Value
		want []string // nil if everything has to be compared
	}{
		"descendant":  {root, edited(root, Int(1), "7", "3", "7"), []string{"3", "7"}},
		"cousins":     {edited(root, Int(1), "1", "2"), edited(root, Int(1), "3"), []string{"1", "2", "3"}},
		"farthest":    {root, edited(root, Int(1), many[1:]...), many[1:]},
		"too far":     {root, edited(root, Int(1), many...), nil},
		"last popped": {root, edited(root, Value{}, "99"), []string{"99"}},
		"items moved": {root, edited(root, Value{}, "5"), nil},
	} {
		for _, pair := range [][2]Value{{c.v, c.w}, {c.w, c.v}} {
			got, ok := pair[0].container().editedSteps(nil, pair[1].container())
			if ok != (c.want != nil) || !slices.Equal(got, c.want) {
				t.Errorf("%s: got %q, %v, want %q", name, got, ok, c.want)
			}
		}
	}
}
