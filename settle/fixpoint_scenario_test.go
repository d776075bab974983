package settle_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// defineRoles defines, for each role, itself and the roles of all that it includes.
func defineRoles(t *scenario.Trial, db *tarn.Engine, rounds int) (roles tarn.Family[[]string]) {
	includes := tarn.NewCollection[[]string](db, "includes")
	roles = tarn.NewFamily(db, "roles", func(tx *tarn.Tx, role string) ([]string, error) {
		t.Ran.Add(role)
		all := []string{role}
		for _, included := range includes.At(role).Get(tx) {
			all = append(all, roles.At(included).Get(tx)...)
		}
		slices.Sort(all)
		return slices.Compact(all), nil
	}, tarn.Fixpoint(rounds))
	return roles
}

func include(t *scenario.Trial, db *tarn.Engine, role string, included ...string) {
	t.Helper()
	tt.Set(t, tarn.NewCell[[]string](db, "includes/"+role), included)
}

func TestAFixpointForgetsWhatWasDeleted(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		roles := defineRoles(t, db, 10)
		include(t, db, "staff", "ops")
		include(t, db, "ops", "staff", "admin")
		tarn.Effect(db, "show", func(tx *tarn.Tx) error { t.Seen.Add(roles.At("staff").Get(tx)); return nil })
		include(t, db, "ops", "staff")
		t.ExpectSeen("[admin ops staff]", "[ops staff]") // and no step between
		tt.Expect(t, roles.At("ops"), []string{"ops", "staff"})
		if t.New == nil {
			return
		}

		t.Ran.Take()
		db = t.Open()
		tt.Expect(t, defineRoles(t, db, 10).At("staff"), []string{"ops", "staff"})
		t.ExpectRuns()
		include(t, t.Open(), "ops")
		tt.Expect(t, defineRoles(t, t.Open(), 10).At("ops"), []string{"ops"})
	})
}

func TestAFixpointSolvesRolesThatAllIncludeEachOther(t *testing.T) {
	for _, size := range []int{1, 4, 40} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			scenario.On(t, func(t *scenario.Trial) {
				db := t.Open()
				roles := defineRoles(t, db, 10)
				var all []string
				for i := range size {
					all = append(all, fmt.Sprintf("r%02d", i))
				}
				for _, role := range all {
					include(t, db, role, all...)
				}
				for _, role := range all {
					tt.Expect(t, roles.At(role), all)
				}
				t.ExpectReported()
			}, tt.Memory, tt.Fake)
		})
	}
}

func TestAFixpointThatNeverEndsFailsUntilItsInputChanges(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		limit := t.Cell(db, "limit", 100)
		var count tarn.Computed[int]
		count = t.Compute(db, "count", func(tx *tarn.Tx) int { return min(count.Get(tx)+1, limit.Get(tx)) }, tarn.Fixpoint(5))
		err := t.Update(db, func(tx *tarn.Tx) { count.Get(tx) })
		if tt.ExpectError(t, err, tarn.ErrNotSettling); !strings.Contains(err.Error(), "count after 5 rounds") {
			t.Errorf("the error is %q", err)
		}
		scenario.Equal(t, "the number of runs", len(t.Ran.Take()), 5)
		t.ExpectReported(tarn.ErrNotSettling)

		for _, v := range []int{3, 2} {
			tt.Set(t, limit, v)
			tt.Expect(t, count, v)
			scenario.Equal(t, "the number of runs", len(t.Ran.Take()), v+1)
		}
	})
}

// A member is left suspect if another runs after it. Its readers on the cycle must be too.
func TestAChangeFarUpstreamReachesAllOfASolvedCycle(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		x := t.Cell(db, "x", 1)
		far := t.Compute(db, "far", scenario.Plus(x, 0))
		var inner, outer, seeded tarn.Computed[int]
		//nolint:gocritic // the method value inner.Get would bind the zero handle
		outer = t.Compute(db, "outer", func(tx *tarn.Tx) int { return inner.Get(tx) }, tarn.Fixpoint(10))
		inner = t.Compute(db, "inner", func(tx *tarn.Tx) int { return outer.Get(tx) | seeded.Get(tx) })
		seeded = t.Compute(db, "seeded", func(tx *tarn.Tx) int { return inner.Get(tx) | far.Get(tx) })
		for i, v := range []int{1, 2, 4, 8, 16, 32} {
			tt.Set(t, x, v)
			tt.Expect(t, []tarn.Computed[int]{outer, inner, seeded}[i%3], v)
		}
	})
}

func TestAFixpointForgetsWhatWasDeletedWhileItWasStored(t *testing.T) {
	scenario.OnDisk(t, func(t *scenario.Trial) {
		db := t.Open()
		include(t, db, "staff", "ops")
		include(t, db, "ops", "oncall", "tools")
		include(t, db, "oncall", "staff")
		include(t, db, "tools", "admin")
		tt.Expect(t, defineRoles(t, db, 10).At("staff"), []string{"admin", "oncall", "ops", "staff", "tools"})
		db = t.Open()
		include(t, db, "tools")
		tt.Expect(t, defineRoles(t, db, 10).At("staff"), []string{"oncall", "ops", "staff", "tools"})
	})
}

// Without b, the least solution of a = a|b is 0.
func TestAMemberRemovedInMidSolveLeavesNoTraceInTheRest(t *testing.T) {
	db, err := tarn.OpenMemory()
	tt.Must(t, err)
	defer func() { tt.Must(t, db.Close()) }()
	var a, b tarn.Computed[int]
	runs := 0
	a = tarn.Compute(db, "a", func(tx *tarn.Tx) (int, error) {
		if runs++; runs == 2 {
			b.Remove()
		}
		v := a.Get(tx)
		w, _ := b.Try(tx)
		return v | w, nil
	}, tarn.Fixpoint(10))
	b = tarn.Compute(db, "b", func(tx *tarn.Tx) (int, error) { return a.Get(tx) | 4, nil })
	got, err := a.Load(t.Context())
	tt.Must(t, err)
	a.Invalidate()
	anew, _ := a.Load(t.Context())
	if got != 0 || anew != 0 {
		t.Errorf("a is %d, and %d when solved anew", got, anew)
	}
}
