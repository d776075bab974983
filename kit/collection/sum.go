package collection

import (
	"math"
	"math/big"
	"reflect"
	"strconv"

	"github.com/tarn-go/tarn"
	"github.com/tarn-go/tarn/internal/data/follow"
	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/storage"
)

// A Number is what [SumBy] can add.
type Number interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~uintptr | ~float32 | ~float64
}

// SumBy defines a collection with the sum of each group that has rows. Part must be pure,
// and sees only its row. The sums change in the commit that changes a row.
//
// Integers wrap around as they do in Go. Floats are added exactly and rounded once, so a sum
// does not drift, whatever came and went. Failures and options are as for [NewIndex].
func SumBy[T any, N Number](o tarn.Owner, id string, in tarn.Collection[T], part func(key string, row T) (group string, n N), opts ...tarn.NodeOption) tarn.Collection[N] {
	f := newFollower(o, id, "SumBy "+reflect.TypeFor[N]().Kind().String(), in, false, grouped(part), func(f *follower, _ int) tally[member[N]] {
		return &sums[N]{groups: newGroups[sum[N]](f)}
	}, opts)
	return byGroup(o, id, f, func(_ *tarn.Tx, _ string, state tarn.Value) N {
		var s sum[N]
		s.merge(state)
		return s.total()
	}, opts)
}

// A sum is exact, so that a term can be taken out again.
type sum[N Number] struct {
	integer uint64
	finite  *big.Float
	// specials counts the terms that are NaN, +Inf and -Inf.
	specials [3]int64
}

// exactBits is enough for the sum of as many float64s as a store can hold.
const exactBits = 2200

func isFloat[N Number]() bool { return N(1)/2 != 0 }

func (s *sum[N]) add(n N, sign int) {
	switch f := float64(n); {
	case !isFloat[N]():
		s.integer += uint64(n) * uint64(sign)
	case math.IsNaN(f):
		s.specials[0] += int64(sign)
	case math.IsInf(f, 1):
		s.specials[1] += int64(sign)
	case math.IsInf(f, -1):
		s.specials[2] += int64(sign)
	default:
		s.addExact(big.NewFloat(f * float64(sign)))
	}
}

func (s *sum[N]) addExact(term *big.Float) {
	if s.finite == nil {
		s.finite = new(big.Float).SetPrec(exactBits)
	}
	s.finite.Add(s.finite, term)
}

// merge adds what value has returned.
func (s *sum[N]) merge(v tarn.Value) {
	if n, ok := v.AsInt(); ok {
		s.integer += uint64(n)
	}
	if text, ok := v.Child("3").AsString(); ok {
		if term, _, err := big.ParseFloat(text, 0, exactBits, big.ToNearestEven); err == nil {
			s.addExact(term)
		}
		for i := range s.specials {
			n, _ := v.Child(strconv.Itoa(i)).AsInt()
			s.specials[i] += n
		}
	}
}

func (s *sum[N]) value() tarn.Value {
	if !isFloat[N]() {
		return storage.Int(int64(s.integer))
	}
	s.addExact(new(big.Float))
	return storage.List(storage.Int(s.specials[0]), storage.Int(s.specials[1]), storage.Int(s.specials[2]), storage.String(s.finite.Text('p', 0)))
}

func (s *sum[N]) total() N {
	var f float64
	switch nan, plus, minus := s.specials[0] > 0, s.specials[1] > 0, s.specials[2] > 0; {
	case !isFloat[N]():
		return N(s.integer)
	case nan || plus && minus:
		f = math.NaN()
	case plus:
		f = math.Inf(1)
	case minus:
		f = math.Inf(-1)
	case reflect.TypeFor[N]().Kind() == reflect.Float32:
		rounded, _ := s.finite.Float32()
		f = float64(rounded)
	default:
		f, _ = s.finite.Float64()
	}
	return N(f)
}

// sums is the tally of a SumBy.
type sums[N Number] struct{ groups[sum[N]] }

func (t *sums[N]) add(row string, m member[N], labels *label.Set, sign int) {
	if g := t.count(row, m.group, labels, sign); g != nil {
		g.add(m.part, sign)
	}
}

func (t *sums[N]) Apply(out *follow.Output) {
	t.store(out, func(s *sum[N], stored tarn.Value) tarn.Value {
		s.merge(stored)
		return s.value()
	})
}
