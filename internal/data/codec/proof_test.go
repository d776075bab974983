package codec

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tarn-go/tarn/storage"
)

// reader has only UnmarshalJSON, and notes that it has been called.
type reader[T any] struct {
	X      T
	called bool
}

func (r *reader[T]) UnmarshalJSON(data []byte) error {
	var fields struct{ X T }
	err := json.Unmarshal(data, &fields)
	*r = reader[T]{fields.X, true}
	return err
}

func read[T any](x T) reader[T] { return reader[T]{x, true} }

// writer has only MarshalJSON, which adds a field.
type writer[T any] struct{ X T }

func (w writer[T]) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{"X": w.X, "Version": 2})
}

// parsed has only UnmarshalText.
type parsed int

func (p *parsed) UnmarshalText(text []byte) error { return (*level)(p).UnmarshalText(text) }

// printed has only MarshalText.
type printed int

func (p printed) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "P%d", int(p)), nil }

// shouted has only MarshalText, and hushed only UnmarshalText.
type (
	shouted string
	hushed  string
)

func (s shouted) MarshalText() ([]byte, error) { return []byte(strings.ToUpper(string(s))), nil }

func (h *hushed) UnmarshalText(text []byte) error {
	*h = hushed(strings.ToLower(string(text)))
	return nil
}

// cents has only UnmarshalJSON, which expects dollars.
type cents float64

func (c *cents) UnmarshalJSON(data []byte) error {
	f, err := strconv.ParseFloat(string(data), 64)
	*c = cents(100 * f)
	return err
}

// weekday has a pair of methods, of which one accepts less than the other gives.
type weekday int

func (w weekday) MarshalText() ([]byte, error) { return []byte(time.Weekday(w).String()), nil }

func (w *weekday) UnmarshalText(text []byte) error {
	for *w = 0; *w < 7; *w++ {
		if time.Weekday(*w).String() == string(text) {
			return nil
		}
	}
	return errors.New("no such day")
}

type sorted []float64

func (s *sorted) UnmarshalJSON(data []byte) error {
	err := json.Unmarshal(data, (*[]float64)(s))
	slices.Sort(*s)
	return err
}

// shape picks the type that its interface holds.
type shape struct{ Body any }

type disc struct {
	Radius float64
	Serial int64
	Logo   []byte
}

func (s *shape) UnmarshalJSON(data []byte) error {
	var fields struct{ Body disc }
	err := json.Unmarshal(data, &fields)
	s.Body = fields.Body
	return err
}

func refuses[T any](t *testing.T, x T) {
	t.Helper()
	if v, err := Encode(x); !errors.Is(err, storage.ErrType) || v.Exists() {
		t.Errorf("%#v is stored as %v, %v", x, v, err)
	}
}

func TestOneMethodIsEnoughIfTheValueComesBack(t *testing.T) {
	roundTrips(t, read(new(big.Int).Lsh(big.NewInt(1), 64)), `{"X":"18446744073709551616"}`)
	roundTrips(t, read(Handle{core{"a"}}), `{"X":link(a)}`)
	roundTrips(t, read([]float32{float32(math.Inf(-1))}), `{"X":[-Inf]}`)
	roundTrips(t, read(map[parsed]parsed{1: 2}), `{"X":{"1":2}}`)
	roundTrips(t, shape{disc{math.Inf(1), 1<<60 + 1, []byte{1}}}, `{"Body":{"Logo":bytes(01),"Radius":+Inf,"Serial":1152921504606846977}}`)
	roundTrips(t, sorted{1, math.Inf(1)}, `[1.0,+Inf]`)
	roundTrips(t, writer[int]{1}, `{"Version":2,"X":1}`)
	roundTrips(t, parsed(3), `3`)
	roundTrips(t, shouted("A"), `"A"`)
	roundTrips(t, map[hushed]hushed{"a": "b"}, `{"a":"b"}`)
	roundTrips(t, json.RawMessage(`"\\ud800"`), `"\\ud800"`)
	decodes(t, `"L3"`, parsed(3))
}

func TestMethodsThatWouldLoseAValueRefuseIt(t *testing.T) {
	refuses(t, printed(1))
	refuses(t, map[printed]int{1: 1})
	refuses(t, map[caseless]int{{"a"}: 1})
	refuses(t, []shouted{"a"})
	refuses(t, new(hushed("A")))
	refuses(t, map[hushed]int{"A": 1})
	refuses(t, cents(1))
	refuses(t, weekday(7))
	refuses(t, map[weekday]int{7: 1})
	refuses(t, sorted{math.Inf(1), 1})
	refuses(t, read(shouted("a")))
	refuses(t, writer[any]{[]byte{1}})
	refuses(t, writer[unbindable]{unbindable{"a"}})
	refuses(t, struct{ *big.Float }{big.NewFloat(1)})
	refuses(t, json.RawMessage(`"\ud800"`))
	refuses(t, struct {
		time.Time
		Name string
	}{Name: "lost"})
}

func TestWhatNeedNotComeBackAlikeIsAccepted(t *testing.T) {
	for want, v := range map[string]storage.Value{
		`"1.2.3.4"`: stored(t, net.IP{1, 2, 3, 4}), // in 16 bytes
		`["P1"]`:    stored(t, []any{printed(1)}),  // as a string
		`{"X":1}`:   stored(t, reader[any]{X: 1}),  // as a float
		`{}`:        stored(t, defaulted{}),
		`"😀"`:       stored(t, json.RawMessage(`"\ud83d\ude00"`)),
	} {
		if v.String() != want {
			t.Errorf("got %v, want %s", v, want)
		}
	}
}

// recounted was once a string of digits, and its method still expects one.
type recounted struct{ N *big.Int }

func (r *recounted) UnmarshalJSON(data []byte) error {
	var old struct{ N string }
	err := json.Unmarshal(data, &old)
	r.N = big.NewInt(int64(len(old.N)))
	return err
}

func TestAnOlderFormReachesTheMethodAsItWasStored(t *testing.T) {
	decodes(t, `{"N":"007"}`, recounted{big.NewInt(3)})
	decodes(t, `{"N":"1234"}`, recounted{big.NewInt(4)})
	misfits[sorted](t, `[{"$float":"+Inf"},1]`)
}

func TestLongNumbersOfJSONReadAsNumbers(t *testing.T) {
	v := stored(t, json.RawMessage(`[37.774929999999998,100000000000000000000]`))
	if got, err := Decode[[]float64](v, nil); err != nil || !slices.Equal(got, []float64{37.77493, 1e20}) {
		t.Errorf("as floats: %v, %v", got, err)
	}
	if got, err := Decode[json.Number](v.Child("0"), nil); err != nil || got != "37.774929999999998" {
		t.Errorf("as a Number: %v, %v", got, err)
	}
	if got, err := Decode[*big.Int](v.Child("1"), nil); err != nil || got.String() != "100000000000000000000" {
		t.Errorf("as a big.Int: %v, %v", got, err)
	}
	for _, text := range []string{"1e999", "100000000000000000001"} {
		if got, err := Decode[float64](stored(t, json.RawMessage(text)), nil); !errors.Is(err, storage.ErrType) {
			t.Errorf("%s as a float: %v, %v", text, got, err)
		}
	}
}

// awkward has a field for each thing that JSON says badly, or not at all.
type awkward struct {
	Big    *big.Int
	Number json.Number
	Bytes  []byte
	Float  *float64
	Text   string
	Handle Handle
	To     *storage.Address
	Time   time.Time
	Any    any
	Value  storage.Value
	Raw    json.RawMessage
	Parsed []parsed
	Level  level
	Table  map[string]float32
	Kids   map[int][]*reader[awkward]
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func drawAwkward(r *rand.Rand, depth int) awkward {
	float := func() float64 {
		return oneOf(r, math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, 0, r.NormFloat64())
	}
	text := func() string { return oneOf(r, "", "a", "\xff", "\ufffd", "$link", "98765432109876543210") }
	a := awkward{
		Big:    new(big.Int).Lsh(big.NewInt(r.Int64N(7)-3), r.UintN(130)),
		Number: oneOf[json.Number](r, "1", "1e999", "37.774929999999998"),
		Bytes:  oneOf(r, nil, []byte(text())),
		Float:  oneOf(r, nil, new(float())),
		Text:   text(),
		Handle: oneOf(r, Handle{}, Handle{core{"a"}}),
		To:     oneOf(r, nil, &storage.Address{ID: "b"}),
		Time:   time.Unix(r.Int64N(1e10), r.Int64N(1e9)).In(time.FixedZone("", r.IntN(1e5)-5e4)),
		Any: oneOf[any](r, nil, float(), text(), []byte(text()), r.Uint64()|1<<62,
			[]any{float(), []byte(text())}, map[string]any{text(): float()}),
		Value:  oneOf(r, storage.Value{}, link("c"), storage.Float(float()), storage.Map(map[string]storage.Value{text(): storage.String("a")})),
		Raw:    json.RawMessage(oneOf(r, `null`, `{"$link":"a"}`, `[1e999,37.774929999999998,98765432109876543210]`)),
		Parsed: oneOf(r, nil, []parsed{parsed(r.IntN(3))}),
		Level:  level(r.IntN(3)),
		Table:  map[string]float32{text(): float32(float())},
	}
	if depth > 0 {
		a.Kids = map[int][]*reader[awkward]{r.Int(): {nil, {X: drawAwkward(r, depth-1)}}}
	}
	return a
}

func TestOnlyUnmarshalJSONChangesNothingThatIsStoredOrRead(t *testing.T) {
	for seed := range uint64(500) {
		x := drawAwkward(rand.New(rand.NewPCG(seed, 0)), 2)
		v := stored(t, reader[awkward]{X: x})
		if plain := stored(t, struct{ X awkward }{x}); !v.Equal(plain) {
			t.Fatalf("seed %d: stored as %v, and without the method as %v", seed, v, plain)
		}
		back, err := Decode[reader[awkward]](v, world{})
		if err != nil || !back.called || !back.X.Time.Equal(x.Time) || !stored(t, back).Equal(v) {
			t.Fatalf("seed %d: %v comes back as %+v, %v", seed, v, back, err)
		}
	}
}

// obeys checks that x, wherever it stands, is refused unless it can come back,
// and otherwise does.
func obeys[T comparable](t *testing.T, x T, can bool) {
	t.Helper()
	obeysAlone(t, x, can)
	obeysAlone(t, &x, can)
	obeysAlone(t, map[string][]T{"a": {x}}, can)
	obeysAlone(t, read([]T{x}), can)
	obeysAlone(t, []reader[reader[*T]]{read(read(&x))}, can)
}

func obeysAlone[T any](t *testing.T, x T, can bool) {
	t.Helper()
	if !can {
		refuses(t, x)
	} else if back, err := Decode[T](stored(t, x), nil); err != nil || !reflect.DeepEqual(back, x) {
		t.Errorf("%#v comes back as %#v, %v", x, back, err)
	}
}

func TestAValueIsAcceptedExactlyIfItComesBack(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			n, s, f := r.IntN(10), oneOf(r, "", "a", "A", "1", "aB"), oneOf(r, 0, r.Float64(), math.Inf(1))
			obeys(t, parsed(n), true)
			obeys(t, printed(n), false)
			obeys(t, weekday(n), n < 7)
			obeys(t, shouted(s), s == strings.ToUpper(s))
			obeys(t, hushed(s), s == strings.ToLower(s))
			obeys(t, cents(n), n == 0)
			obeys(t, read(f), true)
			obeys(t, writer[float64]{f}, !math.IsInf(f, 0))
			obeys(t, writer[shouted]{shouted(s)}, s == strings.ToUpper(s))
			obeysAlone(t, read(map[hushed]parsed{hushed(s): 1}), s == strings.ToLower(s))
		})
	}
}
