package stream_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/tarn-go/tarn"
	tt "github.com/tarn-go/tarn/internal/testing/tarntest"
	"github.com/tarn-go/tarn/kit/stream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func onFake(t *testing.T, test func(*testing.T, *tt.Store)) { tt.On(t, test, tt.Fake) }

func logged[T any](log *tt.Log, prefix string) stream.Sink[T] {
	return func(tx *tarn.Tx, event T) error {
		log.Add(prefix, event, strings.Join(tx.Labels(), ","))
		return nil
	}
}

func call[T any](t *testing.T, s tarn.Stream[T, struct{}], events ...T) {
	t.Helper()
	for _, event := range events {
		_, err := s.Call(t.Context(), event)
		tt.Must(t, err)
	}
}

func add(a, b int) int { return a + b }

func TestOperatorsComposeAndKeepTheirStateAcrossRestarts(t *testing.T) {
	tt.Durable(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		for _, text := range []string{"1", "-5", "2", "3"} {
			db := s.Open()
			call(t, stream.Listen(db, "in",
				stream.Map(func(_ *tarn.Tx, s string) (int, error) { return strconv.Atoi(s) },
					stream.Filter(func(_ *tarn.Tx, n int) bool { return n > 0 },
						stream.Tap(func(_ *tarn.Tx, n int) { log.Add("tap ", n) },
							stream.Scan(tarn.NewCell[int](db, "sum"), 100, add,
								stream.Pairwise(db, "pairs", logged[stream.Pair[int, int]](&log, ""))))))), text)
		}
		log.Expect(t, "tap 1", "tap 2", "{101 103}", "tap 3", "{103 106}")
	})
}

func TestFailedEventLeavesNoTraceInAnyOperator(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db, odd := s.Open(), errors.New("odd")
		counts, initial := tarn.NewCell[map[string]int](db, "counts"), map[string]int{}
		in := stream.Listen(db, "in", stream.Fork(
			stream.Reduce(counts, initial, func(m map[string]int, n int) map[string]int { m[strconv.Itoa(n)]++; return m }),
			stream.Emit(stream.Listen(db, "copy", logged[int](&log, ""))),
			func(_ *tarn.Tx, n int) error { return map[int]error{1: odd}[n] }))
		_, err := in.Call(t.Context(), 1)
		tt.ExpectError(t, err, odd)
		call(t, in, 2)
		tt.Must(t, db.Idle(t.Context()))
		tt.Expect(t, counts, map[string]int{"2": 1})
		log.Expect(t, "2")
	})
}

func TestCombineWaitsForBothAndWithLatestFromFollowsOnlyOne(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		type pair = stream.Pair[int, string]
		db := s.Open()
		first, second := stream.Combine(db, "both", logged[pair](&log, "both"))
		latest := tarn.NewCell[string](db, "latest")
		numbers := stream.Listen(db, "numbers", stream.Fork(first, stream.WithLatestFrom(latest.Ref, logged[pair](&log, "with"))))
		words := stream.Listen(db, "words", stream.Fork(second, stream.Into(latest)))
		call(t, numbers, 1, 0)
		call(t, words, "", "b")
		call(t, numbers, 3)
		log.Expect(t, "both{0 }", "both{0 b}", "both{3 b}", "with{3 b}")
	})
}

func TestRescueDivertsErrorsButLeavesTransientOnesToBeRetried(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		results := []error{errors.New("bad"), tarn.Transient(errors.New("busy")), nil}
		call(t, stream.Listen(s.Open(), "in", stream.Rescue(func(_ *tarn.Tx, n int) (_ int, err error) {
			err, results = results[0], results[1:]
			return 10 * n, err
		}, logged[int](&log, ""), logged[stream.Failure[int]](&log, "failed"))), 1, 2)
		log.Expect(t, "failed{1 bad}", "20")
	})
}

func TestStratifyFollowsTheRulesAsTheyChange(t *testing.T) {
	onFake(t, func(t *testing.T, s *tt.Store) {
		var log tt.Log
		db := s.Open()
		rules := tarn.NewCell[[]stream.Rule[int]](db, "rules")
		in := stream.Listen(db, "in", stream.Stratify(rules.Ref, func(least, n int) bool { return n >= least },
			map[string]stream.Sink[int]{"big": logged[int](&log, "big"), "mid": logged[int](&log, "mid")}, logged[int](&log, "rest")))
		call(t, in, 500)
		tt.Set(t, rules, []stream.Rule[int]{{When: 100, To: "big"}, {When: 10, To: "mid"}, {When: 5, To: "typo"}})
		call(t, in, 500, 50, 1)
		_, err := in.Call(t.Context(), 5)
		tt.ExpectError(t, err, tarn.ErrNotFound)
		log.Expect(t, "rest500", "big500", "mid50", "rest1")
	})
}
