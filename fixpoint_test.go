package tarn_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// roles defines, for each role, itself and the roles of all that it includes.
func (t *trial) roles(db *tarn.Engine, rounds int) (roles tarn.Family[[]string]) {
	includes := tarn.NewCollection[[]string](db, "includes")
	roles = tarn.NewFamily(db, "roles", func(tx *tarn.Tx, role string) ([]string, error) {
		t.ran.Add(role)
		all := []string{role}
		for _, included := range includes.At(role).Get(tx) {
			all = append(all, roles.At(included).Get(tx)...)
		}
		slices.Sort(all)
		return slices.Compact(all), nil
	}, tarn.Fixpoint(rounds))
	return roles
}

func (t *trial) include(db *tarn.Engine, role string, included ...string) {
	t.Helper()
	tt.Set(t, tarn.NewCell[[]string](db, "includes/"+role), included)
}

func TestAFixpointForgetsWhatWasDeleted(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		roles := t.roles(db, 10)
		t.include(db, "staff", "ops")
		t.include(db, "ops", "staff", "admin")
		tarn.Effect(db, "show", func(tx *tarn.Tx) error { t.seen.Add(roles.At("staff").Get(tx)); return nil })
		t.include(db, "ops", "staff")
		t.saw("[admin ops staff]", "[ops staff]") // and no step between
		tt.Expect(t, roles.At("ops"), []string{"ops", "staff"})
		if t.New == nil {
			return
		}

		t.ran.Take()
		db = t.Open()
		tt.Expect(t, t.roles(db, 10).At("staff"), []string{"ops", "staff"})
		t.runs()
		t.include(t.Open(), "ops")
		tt.Expect(t, t.roles(t.Open(), 10).At("ops"), []string{"ops"})
	})
}

func TestAFixpointSolvesRolesThatAllIncludeEachOther(t *testing.T) {
	for _, size := range []int{1, 4, 40} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			on(t, func(t *trial) {
				db := t.Open()
				roles := t.roles(db, 10)
				var all []string
				for i := range size {
					all = append(all, fmt.Sprintf("r%02d", i))
				}
				for _, role := range all {
					t.include(db, role, all...)
				}
				for _, role := range all {
					tt.Expect(t, roles.At(role), all)
				}
				t.reported()
			}, tt.Memory, tt.Fake)
		})
	}
}

func TestAFixpointThatNeverEndsFailsUntilItsInputChanges(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		limit := t.cell(db, "limit", 100)
		var count tarn.Computed[int]
		count = t.compute(db, "count", func(tx *tarn.Tx) int { return min(count.Get(tx)+1, limit.Get(tx)) }, tarn.Fixpoint(5))
		err := t.update(db, func(tx *tarn.Tx) { count.Get(tx) })
		if tt.ExpectError(t, err, tarn.ErrNotSettling); !strings.Contains(err.Error(), "count after 5 rounds") {
			t.Errorf("the error is %q", err)
		}
		equal(t, "the number of runs", len(t.ran.Take()), 5)
		t.reported(tarn.ErrNotSettling)

		for _, v := range []int{3, 2} {
			tt.Set(t, limit, v)
			tt.Expect(t, count, v)
			equal(t, "the number of runs", len(t.ran.Take()), v+1)
		}
	})
}

// A member is left suspect if another runs after it. Its readers on the cycle must be too.
func TestAChangeFarUpstreamReachesAllOfASolvedCycle(t *testing.T) {
	everywhere(t, func(t *trial, db *tarn.Engine) {
		x := t.cell(db, "x", 1)
		far := t.compute(db, "far", plus(x, 0))
		var inner, outer, seeded tarn.Computed[int]
		outer = t.compute(db, "outer", func(tx *tarn.Tx) int { return inner.Get(tx) }, tarn.Fixpoint(10))
		inner = t.compute(db, "inner", func(tx *tarn.Tx) int { return outer.Get(tx) | seeded.Get(tx) })
		seeded = t.compute(db, "seeded", func(tx *tarn.Tx) int { return inner.Get(tx) | far.Get(tx) })
		for i, v := range []int{1, 2, 4, 8, 16, 32} {
			tt.Set(t, x, v)
			tt.Expect(t, []tarn.Computed[int]{outer, inner, seeded}[i%3], v)
		}
	})
}

func TestAFixpointForgetsWhatWasDeletedWhileItWasStored(t *testing.T) {
	onDisk(t, func(t *trial) {
		db := t.Open()
		t.include(db, "staff", "ops")
		t.include(db, "ops", "oncall", "tools")
		t.include(db, "oncall", "staff")
		t.include(db, "tools", "admin")
		tt.Expect(t, t.roles(db, 10).At("staff"), []string{"admin", "oncall", "ops", "staff", "tools"})
		db = t.Open()
		t.include(db, "tools")
		tt.Expect(t, t.roles(db, 10).At("staff"), []string{"oncall", "ops", "staff", "tools"})
	})
}
