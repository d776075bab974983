package codec

import (
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

// parse is a short way to write a value.
func parse(t testing.TB, text string) (v storage.Value) {
	t.Helper()
	if err := v.UnmarshalJSON([]byte(text)); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v
}

// stored returns x as it would be read from disk.
func stored[T any](t rapid.TB, x T) (back storage.Value) {
	t.Helper()
	v, err := Encode(x)
	if err == nil {
		err = back.UnmarshalCBOR(v.AppendCBOR(nil))
	}
	if err != nil {
		t.Fatalf("storing %T: %v", x, err)
	}
	return back
}

// roundTrips checks that x is stored as want, and comes back.
func roundTrips[T any](t *testing.T, x T, want string) {
	t.Helper()
	v := stored(t, x)
	if v.String() != want {
		t.Errorf("%T is stored as %v, want %s", x, v, want)
	}
	if back, err := Decode[T](v, world{}); err != nil || !reflect.DeepEqual(back, x) {
		t.Errorf("%#v comes back as %#v, %v", x, back, err)
	}
}

func decodes[T any](t *testing.T, text string, want T) {
	t.Helper()
	if got, err := Decode[T](parse(t, text), nil); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s gives %#v, %v, want %#v", text, got, err, want)
	}
}

func misfits[T any](t *testing.T, texts ...string) {
	t.Helper()
	for _, text := range texts {
		got, err := Decode[T](parse(t, text), nil)
		if !errors.Is(err, storage.ErrType) || !reflect.ValueOf(&got).Elem().IsZero() {
			t.Errorf("%s as %T gives %v, %v", text, got, got, err)
		}
	}
}

func TestRoundTrips(t *testing.T) {
	roundTrips(t, int64(math.MinInt64), "-9223372036854775808")
	roundTrips(t, uint64(math.MaxUint64), "18446744073709551615")
	roundTrips(t, []int8{-128, 127}, "[-128,127]")
	roundTrips(t, time.Second, "1000000000")
	roundTrips(t, float32(0.5), "0.5")
	roundTrips(t, []float64{1, math.Inf(-1)}, "[1.0,-Inf]")
	roundTrips(t, [][]byte{nil, {}, {0, 255}}, "[null,bytes(),bytes(00ff)]")
	roundTrips(t, [][]int{nil, {}}, "[null,[]]")
	roundTrips(t, [2]byte{1, 2}, "[1,2]")
	roundTrips(t, []map[int]bool{nil, {}, {-1: true}}, `[null,{},{"-1":true}]`)
	roundTrips(t, []*int{nil, new(0)}, "[null,0]")
	roundTrips(t, struct{}{}, "{}")
	roundTrips(t, struct{ _ int }{}, "{}")
	roundTrips(t, struct{ Err error }{}, `{"Err":null}`)
	roundTrips(t, time.Date(2024, 2, 29, 1, 2, 3, 4, time.UTC), `"2024-02-29T01:02:03.000000004Z"`)
	roundTrips(t, map[netip.Addr]int{netip.IPv6Loopback(): 1}, `{"::1":1}`)
	roundTrips(t, []*big.Int{big.NewInt(7), new(big.Int).Lsh(big.NewInt(1), 64)}, `[7,"18446744073709551616"]`)
	roundTrips(t, []json.Number{"1", "0.1", "0.10000000000000000001", "1e999"}, `[1,0.1,"0.10000000000000000001","1e999"]`)
	roundTrips(t, json.RawMessage(`{"$link":"x"}`), `{"$link":"x"}`)
	roundTrips(t, json.RawMessage(`[1e999,1.5]`), `[bytes(3165393939),1.5]`)
	roundTrips[any](t, []any{nil, true, int64(1), uint64(1 << 63), 1.0, "a", []byte{1}, map[string]any{}},
		`[null,true,1,9223372036854775808,1.0,"a",bytes(01),{}]`)
}

func TestNaNComesBack(t *testing.T) {
	if got, err := Decode[[]float32](stored(t, []float64{math.NaN()}), nil); err != nil || !math.IsNaN(float64(got[0])) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestAwkwardTextComesBack(t *testing.T) {
	m := map[string]string{}
	for _, s := range valuegen.Awkward {
		m[s] = s
	}
	if back, err := Decode[map[string]string](stored(t, m), nil); err != nil || !reflect.DeepEqual(back, m) {
		t.Errorf("got %q, %v", back, err)
	}
}

func TestAbsentIsNotNull(t *testing.T) {
	type pair struct{ A, B storage.Value }
	roundTrips(t, pair{B: storage.Null()}, `{"B":null}`)
	roundTrips(t, storage.Value{}, "absent")
	decodes(t, `{"$absent":true}`, 0)
	decodes(t, `null`, time.Time{})
	decodes(t, `{"$absent":true}`, optional{})
	decodes(t, `null`, optional{Present: true})
}

func TestNumbersConvertOnlyIfTheyFit(t *testing.T) {
	decodes(t, `3.0`, 3)
	decodes(t, `3`, 3.0)
	decodes(t, `1e19`, uint64(1e19))
	decodes(t, `0.1`, float32(0.1))
	misfits[int](t, `1.5`, `"1"`, `true`, `9223372036854775808`, `9223372036854775808.0`, `{"$float":"NaN"}`)
	misfits[int8](t, `128`, `-129`)
	misfits[uint64](t, `-1`, `-1.0`, `18446744073709551616.0`)
	misfits[float64](t, `9007199254740993`, `18446744073709551615`)
	misfits[float32](t, `1e39`)
	misfits[big.Int](t, `1.5`, `"x"`)
	misfits[json.Number](t, `"x"`, `{"$float":"NaN"}`)
}

func TestOtherKindsDoNotFit(t *testing.T) {
	misfits[string](t, `1`, `{"$bytes":""}`, `{"$link":"a"}`)
	misfits[[]int](t, `{}`, `[1,"a"]`)
	misfits[map[uint8]int](t, `[]`, `{"256":1}`)
	misfits[time.Time](t, `1`, `"noon"`)
	misfits[json.RawMessage](t, `{"$float":"NaN"}`, `{"$text":"/w=="}`)
	misfits[chan int](t, `1`)
}

func TestErrorsSayWhere(t *testing.T) {
	_, err := Decode[map[string][]struct{ N int8 }](parse(t, `{"a/b":[{},{"N":300}]}`), nil)
	if want := "tarn: wrong type: at #a%2Fb/1/N: stored int 300 does not fit int8"; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestConversionsShareNothingMutable(t *testing.T) {
	x := map[string][]byte{"a": {1}}
	v, _ := Encode(x)
	x["a"][0] = 2
	first, _ := Decode[map[string][]byte](v, nil)
	first["a"][0] = 3
	if want := `{"a":bytes(01)}`; v.String() != want {
		t.Errorf("got %v, want %s", v, want)
	}
}

func TestValuesSurviveAnEmptyInterface(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := valuegen.Nested(valuegen.Scalar()).Draw(t, "v")
		x, err := Decode[any](v, nil)
		if err != nil || !stored(t, x).Equal(v) {
			t.Fatalf("got %#v, %v", x, err)
		}
	})
}

type sealed struct{ n int }

type writeOnly struct{ n int }

func (w writeOnly) MarshalJSON() ([]byte, error) { return json.Marshal(w.n) }

type caseless struct{ Name string }

func (c caseless) MarshalText() ([]byte, error) { return []byte(strings.ToLower(c.Name)), nil }

type chain struct{ Next *chain }

func TestWhatCannotComeBackIsRefused(t *testing.T) {
	ring := &chain{Next: &chain{}}
	ring.Next.Next = ring
	selfMap, selfSlice, selfAny := map[string]any{}, []any{nil}, new(any)
	selfMap["a"], selfSlice[0], *selfAny = selfMap, selfSlice, selfAny
	for name, x := range map[string]any{
		"channel": make(chan int), "function": func() {}, "complex": 1i, "float keys": map[float64]int{},
		"unexported fields": sealed{1}, "nested": []any{struct{ S sealed }{}}, "embedded": struct{ sealed }{},
		"no unmarshaler": writeOnly{1}, "interface": struct{ Err error }{errors.New("x")},
		"pointer loop": ring, "map loop": selfMap, "slice loop": selfSlice, "interface loop": selfAny,
		"colliding keys": map[caseless]int{{"a"}: 1, {"A"}: 2}, "year 10000": time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC),
		"bad number": json.Number("1x"), "bad JSON": json.RawMessage(`[1,]`), "two JSONs": json.RawMessage(`1 2`),
		"JSON that is not UTF-8": json.RawMessage("\"\xff\""),
	} {
		if v, err := Encode(x); !errors.Is(err, storage.ErrType) || v.Exists() {
			t.Errorf("%s: got %v, %v", name, v, err)
		}
	}
}
