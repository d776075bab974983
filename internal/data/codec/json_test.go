package codec

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// encodesLikeJSON compares what the codec and encoding/json make of *x, and
// what each reads back. It is for types with no bytes, links or interfaces.
func encodesLikeJSON[T any](t rapid.TB, x *T) {
	t.Helper()
	want, err := json.Marshal(x)
	if err != nil {
		t.Fatal(err)
	}
	v := stored(t, *x)
	got, _ := v.MarshalJSON()
	var a, b any
	if json.Unmarshal(got, &a) != nil || json.Unmarshal(want, &b) != nil || !reflect.DeepEqual(a, b) {
		t.Fatalf("%T is stored as %s, and JSON has %s", x, got, want)
	}
	var viaJSON T
	if err := json.Unmarshal(want, &viaJSON); err != nil {
		t.Fatal(err)
	}
	if back, err := Decode[T](v, nil); err != nil || !reflect.DeepEqual(back, viaJSON) {
		t.Fatalf("%v comes back as %#v, %v, and from JSON as %#v", v, back, err, viaJSON)
	}
}

type tagged struct {
	Plain   int
	Renamed int            `json:"re/named"`
	Skipped int            `json:"-"`
	Dash    int            `json:"-,"` //nolint:staticcheck // the name is a dash
	Text    string         `json:",omitempty"`
	Items   []int16        `json:",omitempty"`
	Table   map[int8]*bool `json:",omitempty"`
	Pointer *uint32        `json:",omitempty"`
	Inner   Left           `json:",omitzero"`
	NonNil  []string       `json:",omitzero"`
	Even    even           `json:",omitzero"`
	EvenPtr *even          `json:",omitzero"`
	Quoted  int64          `json:",string"`
	QuotedP *bool          `json:",string"`
	QuotedS string         `json:",string"`
	QuotedF float64        `json:",string"`
	Array   [2]float64
}

type even uint8

func (e *even) IsZero() bool { return *e%2 == 0 }

type (
	Left  struct{ Tie, Tagged, Shadowed, OnlyLeft int }
	Right struct {
		Tie   int
		Other int `json:"Tagged"`
		Count
	}
	Count    int
	embedded struct {
		Left
		*Right
		line
		Shadowed string
	}
	Outer   struct{ Left }
	Another struct{ Left }
	diamond struct {
		Outer
		Another
		Right `json:"right"`
	}
	Recursive struct {
		*Recursive
		Kids []Recursive
	}
)

// optional tells null from absent, as encoding/json lets it.
type optional struct {
	Present bool
	N       *int
}

func (o optional) MarshalJSON() ([]byte, error) { return json.Marshal(o.N) }

func (o *optional) UnmarshalJSON(data []byte) error {
	o.Present = true
	return json.Unmarshal(data, &o.N)
}

type level int

func (l *level) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "L%d", int(*l)), nil }

func (l *level) UnmarshalText(text []byte) error {
	_, err := fmt.Sscanf(string(text), "L%d", (*int)(l))
	return err
}

// defaulted has only one of the pair of methods.
type defaulted struct {
	Retries int `json:",omitempty"`
}

func (d *defaulted) UnmarshalJSON(data []byte) error {
	type plain defaulted
	d.Retries = 3
	return json.Unmarshal(data, (*plain)(d))
}

type marshalers struct {
	Optional  optional
	Pointer   *optional
	Levels    []level
	Defaulted defaulted
}

func TestRandomStructsConvertLikeJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		encodesLikeJSON(t, new(rapid.Make[tagged]().Draw(t, "tagged")))
		encodesLikeJSON(t, new(rapid.Make[marshalers]().Draw(t, "marshalers")))
		encodesLikeJSON(t, new(rapid.Make[diamond]().Draw(t, "diamond")))
	})
}

func TestChosenStructsConvertLikeJSON(t *testing.T) {
	encodesLikeJSON(t, &tagged{})
	encodesLikeJSON(t, &embedded{})
	encodesLikeJSON(t, &embedded{Left{1, 2, 3, 4}, &Right{5, 6, 7}, line{SKU: "a"}, "s"})
	encodesLikeJSON(t, &Recursive{&Recursive{}, []Recursive{{}}})
	encodesLikeJSON(t, &struct{ time.Time }{time.Unix(1, 0).UTC()})
	encodesLikeJSON(t, &struct {
		Never, Zoned time.Time `json:",omitzero"`
		Raw, NoRaw   json.RawMessage
		Prefixes     map[netip.Addr]netip.Prefix
	}{
		Zoned:    time.Unix(1, 5).In(time.FixedZone("", 3600)),
		Raw:      json.RawMessage(`{"a":[1,"b",null]}`),
		Prefixes: map[netip.Addr]netip.Prefix{netip.IPv6Loopback(): {}},
	})
}

func TestLooseInputDecodesLikeJSON(t *testing.T) {
	for text := range strings.FieldsSeq(`
		{"unknown":[1],"Plain":1} {"plain":1,"TEXT":"a"} {"PLAIN":1,"Plain":2} {"Skipped":1,"-":2}
		{"Array":[1]} {"Array":[1,2,3]} {"Pointer":null,"Inner":null,"Plain":null} {"QuotedP":"null"}
		{"Quoted":1} {"Quoted":"x"} {"Plain":"1"} {"Items":[40000]} {"Table":{"x":true}} {"Inner":[]} []`) {
		var want tagged
		wantErr := json.Unmarshal([]byte(text), &want)
		got, err := Decode[tagged](parse(t, text), nil)
		if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives %+v, %v, and JSON gives %+v, %v", text, got, err, want, wantErr)
		}
	}
}

// encoding/json can write these but not read them, or calls no method.
func TestWhatJSONCannotReachComesBack(t *testing.T) {
	roundTrips(t, struct{ *private }{&private{1}}, `{"N":1}`)
	roundTrips(t, map[level]level{1: 2}, `{"L1":"L2"}`)
	roundTrips(t, struct {
		L level `json:",string"`
	}{1}, `{"L":"L1"}`)
}

type private struct{ N int }
