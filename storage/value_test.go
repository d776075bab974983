package storage_test

import (
	"math"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

type fields = map[string]storage.Value

var absent storage.Value

// fromJSON is a short way to write a value.
func fromJSON(t testing.TB, text string) (v storage.Value) {
	t.Helper()
	if err := v.UnmarshalJSON([]byte(text)); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v
}

func TestIntegersAreExact(t *testing.T) {
	for _, i := range []int64{math.MinInt64, -1<<53 - 1, -1, 0, 1<<53 + 1, math.MaxInt64} {
		if got, ok := storage.Int(i).AsInt(); !ok || got != i {
			t.Errorf("Int(%d).AsInt() = %d, %v", i, got, ok)
		}
		if got, ok := storage.Int(i).AsUint(); ok != (i >= 0) || ok && got != uint64(i) {
			t.Errorf("Int(%d).AsUint() = %d, %v", i, got, ok)
		}
	}
	for _, u := range []uint64{math.MaxInt64 + 1, math.MaxUint64} {
		if got, ok := storage.Uint(u).AsUint(); !ok || got != u {
			t.Errorf("Uint(%d).AsUint() = %d, %v", u, got, ok)
		}
		if got, ok := storage.Uint(u).AsInt(); ok {
			t.Errorf("Uint(%d).AsInt() = %d", u, got)
		}
	}
}

func TestAccessorsAnswerOnlyForTheirKind(t *testing.T) {
	second := func(_ any, ok bool) bool { return ok }
	for name, v := range (fields{
		"absent": absent, "null": storage.Null(), "bool": storage.Bool(true), "int": storage.Int(1),
		"float": storage.Float(1), "string": storage.String("1"), "bytes": storage.Bytes([]byte("1")),
		"list": storage.List(), "map": storage.Map(nil), "link": storage.Link(storage.Address{ID: "1"}),
	}) {
		if v.Kind().String() != name || v.Exists() == (name == "absent") || v.Len() != 0 {
			t.Errorf("%s: Kind %v, Exists %v, Len %d", name, v.Kind(), v.Exists(), v.Len())
		}
		for kind, ok := range map[string]bool{
			"bool": second(v.AsBool()), "int": second(v.AsInt()), "float": second(v.AsFloat()),
			"string": second(v.AsString()), "bytes": second(v.AsBytes()), "link": second(v.AsLink()),
		} {
			if ok != (kind == name) {
				t.Errorf("%v as %s: %v", v, kind, ok)
			}
		}
	}
}

func TestValuesShareNothingWithTheCaller(t *testing.T) {
	raw, path := []byte{1}, []string{"a"}
	items, m := []storage.Value{storage.Int(1), absent}, fields{"a": storage.Int(1)}
	v := storage.List(storage.Bytes(raw), storage.Link(storage.Address{Path: path}), storage.List(items...), storage.Map(m))
	if items[1].Exists() {
		t.Error("List changed its argument")
	}

	raw[0], path[0], items[0], m["a"] = 2, "b", storage.Int(2), storage.Int(2)
	raw, _ = v.Child("0").AsBytes()
	to, _ := v.Child("1").AsLink()
	raw[0], to.Path[0] = 3, "c"
	if want := `[bytes(01),link(#a),[1,null],{"a":1}]`; v.String() != want {
		t.Errorf("got %v, want %s", v, want)
	}
}

func TestMapOfKeepsTheLastOfEachKey(t *testing.T) {
	keys := []string{"c", "a", "b", "a", "c"}
	values := []storage.Value{storage.Int(1), storage.Int(2), storage.Null(), storage.Int(4), absent}
	v := storage.MapOf(func(yield func(string, storage.Value) bool) {
		for i := 0; i < len(keys) && yield(keys[i], values[i]); {
			i++
		}
	})
	if want := `{"a":4,"b":null}`; v.String() != want {
		t.Errorf("got %v, want %s", v, want)
	}
	if empty := storage.MapOf(absent.Fields()); empty.String() != "{}" {
		t.Errorf("no fields give %v", empty)
	}
}

func TestScalarsCostNoAllocation(t *testing.T) {
	text := strings.Repeat("x", 40)
	allocs := testing.AllocsPerRun(100, func() {
		for _, v := range [...]storage.Value{
			storage.Null(), storage.Bool(true), storage.Int(-1 << 40), storage.Uint(1 << 63), storage.Float(1.5), storage.String(text),
		} {
			if v.Equal(absent) || v.Digest() != v.ShapeDigest() {
				t.Fatal("a scalar is absent, or has two digests")
			}
		}
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestStringIsSafeToPrintAndBounded(t *testing.T) {
	for want, v := range (fields{
		"absent": absent, "NaN": storage.Float(math.NaN()), "-0.0": storage.Float(math.Copysign(0, -1)),
		"1e+21": storage.Float(1e21), "18446744073709551615": storage.Uint(math.MaxUint64),
		`"\u001b\xff\u202e\n"`: storage.String("\x1b\xff\u202e\n"),
	}) {
		if got := v.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	huge := []storage.Value{valuegen.Deep(10_000), valuegen.Doubled(100), storage.String(strings.Repeat("x", 3<<20))}
	for i, v := range huge {
		if s := v.String(); len(s) > 2<<20 || !strings.Contains(s, "...") {
			t.Errorf("value %d gives %d bytes", i, len(s))
		}
	}
}
