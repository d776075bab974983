package events_test

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/testing/memkv"
	"github.com/tarn-go/tarn/internal/testing/scenario"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
)

func TestAnEventOutlivesACrashAndADeploy(t *testing.T) {
	scenario.Counted(t, func(t *scenario.Trial, disk *memkv.Disk) {
		db := t.OpenDisk(disk, tarn.WithVersion("old"))
		scenario.Send(t, t.Notes(db, "notes", tarn.Reads(t.Blocked(db))), "sent")
		disk = disk.Clone()
		for range 2 {
			db = t.OpenDisk(disk, tarn.WithVersion("new"))
			t.Notes(db, "notes")
			t.ExpectSeen() // stored work waits for the program
			t.Idle(db)
			t.Must(db.Close())
			t.Ran.Add(t.Seen.Take())
		}
		t.ExpectRuns("[sent]", "[]")
	})
}

func TestPreflightAgainstACleanHubLooksAtNoNodeBehindIt(t *testing.T) {
	for _, size := range []int{10, 10_000} {
		t.Run(strconv.Itoa(size), func(t *testing.T) {
			scenario.InMemory(t, func(t *scenario.Trial, db *tarn.Engine) {
				x, tally := t.Cell(db, "x", 1), tarn.NewCell[int](db, "tally")
				spokes := tarn.NewFamily(db, "spoke", func(tx *tarn.Tx, _ string) (int, error) { return x.Get(tx), nil })
				hub := t.Compute(db, "hub", func(tx *tarn.Tx) (sum int) {
					for i := range size {
						sum += spokes.At(strconv.Itoa(i)).Get(tx)
					}
					return sum
				})
				h := tarn.Handle(db, "h", func(tx *tarn.Tx, _ int) (int, error) {
					tally.Set(tx, tally.Get(tx)+1)
					return hub.Get(tx), nil
				}, tarn.Reads(hub))
				touched := func() int {
					got, err := h.Call(t.Context(), 0)
					t.Must(err)
					scenario.Equal(t, "the result", got, size)
					return scenario.Touched(db)
				}
				scenario.Equal(t, "the nodes touched", fmt.Sprint(touched(), touched(), touched()), fmt.Sprint(size+1, 0, 0))
			})
		})
	}
}

func TestAFailureAfterItsCallHasGivenUpIsReported(t *testing.T) {
	scenario.Everywhere(t, func(t *scenario.Trial, db *tarn.Engine) {
		slow := tarn.Handle(db, "slow", func(*tarn.Tx, int) (int, error) {
			time.Sleep(time.Minute)
			return 0, scenario.ErrBoom
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := slow.Call(ctx, 0)
		tt.ExpectError(t, err, context.DeadlineExceeded)
		t.Idle(db)
		t.ExpectReported(scenario.ErrBoom)

		_, err = slow.Call(t.Context(), 0)
		tt.ExpectError(t, err, scenario.ErrBoom)
		t.ExpectReported()
	})
}
