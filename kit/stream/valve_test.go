package stream_test

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/stream"
)

func TestPausedValveKeepsEventsAcrossARestartAndRefusesOverflow(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		bad := errors.New("bad")
		open := func() (*tarn.Engine, *stream.Valve[int], tarn.Stream[int, struct{}]) {
			db := s.Open()
			v := stream.NewValve(db, "v", 3, stream.Fork(
				func(_ *tarn.Tx, n int) error { return map[int]error{3: bad}[n] }, logged[int](&log, "")))
			return db, v, stream.Listen(db, "in", v.Push)
		}
		db, v, in := open()
		call(t, in, 1)
		tt.Update(t, db, v.Pause)
		call(t, in, 2, 3)
		db, v, in = open()
		call(t, in, 4)
		_, err := in.Call(t.Context(), 5)
		tt.ExpectError(t, err, stream.ErrOverflow)
		log.Expect(t, "1")

		tt.Update(t, db, func(tx *tarn.Tx) { v.Resume(tx); in.Emit(tx, 6) })
		tt.Must(t, db.Idle(t.Context()))
		log.Expect(t, "2", "4", "6")
		tt.ExpectError(t, errors.Join(s.Reported()...), bad)
	})
}

func TestValveKeepsOrderThroughRandomPauses(t *testing.T) {
	tt.On(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		var want []string
		db, random := s.Open(), rand.New(rand.NewPCG(1, 2))
		v := stream.NewValve(db, "v", 1000, logged[int](&log, ""))
		in := stream.Listen(db, "in", func(tx *tarn.Tx, n int) error {
			switch n {
			case -1:
				v.Pause(tx)
			case -2:
				v.Resume(tx)
			default:
				return v.Push(tx, n)
			}
			return nil
		})
		for range 100 {
			tt.Update(t, db, func(tx *tarn.Tx) {
				for range random.IntN(10) {
					if k := random.IntN(5); k < 2 {
						in.Emit(tx, -1-k)
					} else {
						in.Emit(tx, len(want))
						want = append(want, strconv.Itoa(len(want)))
					}
				}
			})
			if random.IntN(3) == 0 {
				tt.Must(t, db.Idle(t.Context()))
			}
		}
		call(t, in, -2)
		tt.Must(t, db.Idle(t.Context()))
		log.Expect(t, want...)
	}, tt.Memory)
}
