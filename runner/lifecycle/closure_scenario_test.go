package lifecycle_test

import (
	"testing"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

// The stored result of "input" is the same in each case, so only the parent's new run
// shows that its closure is not.
func TestAClosureIsNotTakenForTheSameWhenItsParentSeesSomethingElse(t *testing.T) {
	type offspring func(t *scenario.Trial, tx *tarn.Tx, fn func() int) scenario.Getter
	child := func(t *scenario.Trial, tx *tarn.Tx, fn func() int) scenario.Getter {
		return t.Compute(tx, "child", func(*tarn.Tx) int { return fn() })
	}
	member := func(t *scenario.Trial, tx *tarn.Tx, fn func() int) scenario.Getter {
		return tarn.NewFamily(tx, "f", func(*tarn.Tx, string) (int, error) { t.Ran.Add("child"); return fn(), nil }).At("k")
	}
	input := func(db *tarn.Engine, v int, version string) {
		tarn.Compute(db, "input", func(*tarn.Tx) (int, error) { return v, nil }, tarn.Version(version))
	}
	for kind, define := range map[string]offspring{"a child": child, "a member": member} {
		for change, c := range map[string]struct {
			redefine func(*tarn.Engine)
			want     int
			runs     []string
		}{
			"nothing":           {func(db *tarn.Engine) { input(db, 7, "1") }, 8, []string{"parent"}},
			"a new result":      {func(db *tarn.Engine) { input(db, 20, "2") }, 21, []string{"parent", "child"}},
			"no writer anymore": {func(*tarn.Engine) {}, 1, []string{"parent", "child"}},
		} {
			for order, readFirst := range map[string]bool{"before": true, "after": false} {
				t.Run(kind+"/"+change+"/read "+order, func(t *testing.T) {
					scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
						parent := func(db *tarn.Engine) tarn.Computed[int] {
							return t.Compute(db, "parent", func(tx *tarn.Tx) int {
								var captured int
								if readFirst {
									captured, _ = tarn.NewCell[int](db, "input").Try(tx)
								}
								result := define(t, tx, func() int { return captured + 1 })
								if !readFirst {
									captured, _ = tarn.NewCell[int](db, "input").Try(tx)
								}
								return result.Get(tx)
							})
						}
						db := t.OpenDisk(disk)
						input(db, 7, "1")
						tt.Expect(t, parent(db), 8)
						t.ExpectRuns("parent", "child")
						t.Must(db.Close())

						db = t.OpenDisk(disk)
						c.redefine(db)
						tt.Expect(t, parent(db), c.want)
						t.ExpectRuns(c.runs...)
					})
				})
			}
		}
	}
}
