package registry_test

import (
	"testing"

	"github.com/tarn-go/tarn/internal/testing/rig"
	"github.com/tarn-go/tarn/registry"
)

func node(name string, options ...registry.Options) *registry.Node {
	return registry.NewNode(rig.Key(name), rig.Definition(nil, options...), nil)
}

// nodeIn returns a node that is in exactly the given conditions.
func nodeIn(s registry.Status) *registry.Node {
	n := node("n")
	n.MarkClean()
	for _, step := range []struct {
		condition registry.Status
		enter     func()
	}{
		{registry.Running, n.BeginRun},
		{registry.Checking, n.BeginCheck},
		{registry.NeverRan, func() { n.SetNeverRan(true) }},
		{registry.Invalid, n.MarkInvalid},
		{registry.Suspect, n.MarkSuspect},
		{registry.Lagging, func() { n.SetLagging(true) }},
		{registry.Guessing, func() { n.SetGuess(new(registry.Guess)) }},
		{registry.Cold, func() { n.SetCold(true) }},
		{registry.Unloaded, n.MarkUnloaded},
		{registry.Failed, func() { n.Fail(new(registry.Failure)) }},
		{registry.Unproven, func() { n.SetUnproven(true) }},
	} {
		if s.Is(step.condition) {
			step.enter()
		}
	}
	return n
}

func TestEachTransitionChangesOnlyItsOwnConditions(t *testing.T) {
	type N = *registry.Node
	rig.Equal(t, "a new node", node("n").Status(), registry.NeverRan)
	for name, c := range map[string]struct {
		move         func(N)
		sets, clears registry.Status
	}{
		"MarkInvalid":        {N.MarkInvalid, registry.Invalid, 0},
		"MarkSuspect":        {N.MarkSuspect, registry.Suspect, 0},
		"MarkClean":          {N.MarkClean, 0, registry.NeverRan | registry.Invalid | registry.Suspect},
		"BeginRun":           {N.BeginRun, registry.Running, registry.Stale | registry.Lagging},
		"BeginReplay":        {N.BeginReplay, registry.Running, registry.Suspect | registry.Lagging},
		"BeginCheck":         {N.BeginCheck, registry.Checking, registry.Suspect},
		"EndWork":            {N.EndWork, 0, registry.Running | registry.Checking},
		"AbortRun, first":    {func(n N) { n.AbortRun(registry.NeverRan) }, registry.NeverRan | registry.Invalid, registry.Running},
		"AbortRun, later":    {func(n N) { n.AbortRun(registry.Suspect | registry.Lagging) }, registry.Invalid, registry.Running},
		"SetNeverRan(false)": {func(n N) { n.SetNeverRan(false) }, 0, registry.NeverRan},
		"SetLagging(false)":  {func(n N) { n.SetLagging(false) }, 0, registry.Lagging},
		"SetGuess(nil)":      {func(n N) { n.SetGuess(nil) }, 0, registry.Guessing},
		"SetCold(true)":      {func(n N) { n.SetCold(true) }, registry.Cold, registry.Unloaded},
		"SetCold(false)":     {func(n N) { n.SetCold(false) }, 0, registry.Cold | registry.Unloaded},
		"Recover":            {N.Recover, 0, registry.Failed},
		"SetUnproven(false)": {func(n N) { n.SetUnproven(false) }, 0, registry.Unproven},
		"Remove from memory": {func(n N) { registry.New().Remove(n, false) }, registry.Removed, 0},
		"Remove for good":    {func(n N) { registry.New().Remove(n, true) }, registry.Removed | registry.Deleted, 0},
	} {
		for from := range registry.Removed {
			n := nodeIn(from)
			rig.Equal(t, "the status to begin with", n.Status(), from)
			if c.move(n); n.Status() != from&^c.clears|c.sets {
				t.Fatalf("%s takes %013b to %013b", name, from, n.Status())
			}
			rig.Equal(t, "has a failure after "+name, n.Failure() != nil, n.Is(registry.Failed))
			rig.Equal(t, "has a guess after "+name, n.Guess() != nil, n.Is(registry.Guessing))
		}
	}
}
