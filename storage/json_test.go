package storage_test

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

// throughJSON goes by way of encoding/json, which also checks the syntax.
func throughJSON(t rapid.TB, v storage.Value) (back storage.Value) {
	t.Helper()
	data, err := json.Marshal(v)
	if err == nil {
		err = json.Unmarshal(data, &back)
	}
	if err != nil {
		t.Fatalf("%v: %v", v, err)
	}
	return back
}

var jsonForms = fields{
	`{"$absent":true}`:                   absent,
	`[null,true,-1,1.0,1e-07]`:           storage.List(storage.Null(), storage.Bool(true), storage.Int(-1), storage.Float(1), storage.Float(1e-7)),
	`18446744073709551615`:               storage.Uint(math.MaxUint64),
	`{"$float":"-Inf"}`:                  storage.Float(math.Inf(-1)),
	`"\u0000\\ud800\udb40\udc01"`:        storage.String("\x00\\ud800\U000e0001"),
	`{"$text":"/w=="}`:                   storage.String("\xff"),
	`{"$bytes":"AAE="}`:                  storage.Bytes([]byte{0, 1}),
	`{"$link":"shop:total#a"}`:           storage.Link(storage.Address{Space: "shop", ID: "total", Path: []string{"a"}}),
	`{"$map":[["$link",1]]}`:             storage.Map(fields{"$link": storage.Int(1)}),
	`{"$map":[[{"$text":"/w=="},null]]}`: storage.Map(fields{"\xff": storage.Null()}),
	`{"$link":1,"a":1}`:                  storage.Map(fields{"$link": storage.Int(1), "a": storage.Int(1)}),
}

var malformedJSON = []string{
	``, `[1,]`, `{"a"}`, `1 2`, `[]]`, `NaN`, `"`, `"\`, `"\u12`, "\"\xff\"",
	`"\ud800"`, `"\udc00\ud800"`, `"\ud800\u0041"`, `{"\ud800":1,"\ud801":2}`,
	`18446744073709551616`, `-9223372036854775809`, `1e999`,
	`{"$absent":false}`, `{"$bytes":"!"}`, `{"$float":"1"}`, `{"$link":"a:b:c"}`, `{"$link":1}`,
	`{"$map":[[1,1]]}`, `{"$map":[["a"]]}`, `{"$map":[{"0":"a","1":1}]}`,
}

func TestJSONForms(t *testing.T) {
	for want, v := range jsonForms {
		if got, err := v.MarshalJSON(); err != nil || string(got) != want {
			t.Errorf("%v: got %s, %v, want %s", v, got, err, want)
		}
		if got := fromJSON(t, want); !got.Equal(v) {
			t.Errorf("%s: got %v, want %v", want, got, v)
		}
	}
}

func TestMalformedJSONIsATypeError(t *testing.T) {
	for _, text := range malformedJSON {
		v := storage.Int(7)
		if err := v.UnmarshalJSON([]byte(text)); !errors.Is(err, storage.ErrType) || !v.Equal(storage.Int(7)) {
			t.Errorf("%s: got %v, %v", text, v, err)
		}
	}
}

func TestValuesSurviveJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := valuegen.Value().Draw(t, "v")
		if back := throughJSON(t, v); !back.Equal(v) {
			t.Fatalf("came back as %v", back)
		}
	})
}

func TestTheWordiestValuesSurviveJSON(t *testing.T) {
	deep := storage.Bytes(nil)
	for range storage.MaxDepth + 8 {
		deep = storage.Map(fields{"$map": deep})
	}
	for _, v := range []storage.Value{deep, storage.String(strings.Repeat("[{,\"", 1000))} {
		if !throughJSON(t, v).Equal(v) {
			t.Errorf("%.40v does not come back", v)
		}
	}
}

func TestUnmarshalJSONRefusesInBoundedMemory(t *testing.T) {
	const tooDeep = storage.MaxDepth + 9
	for name, text := range map[string]string{
		"just too deep":  strings.Repeat("[", tooDeep) + strings.Repeat("]", tooDeep),
		"very deep":      strings.Repeat(`{"a":`, 20_000) + "1" + strings.Repeat("}", 20_000),
		"too many items": "[" + strings.Repeat("0,", storage.MaxTxBytes+1) + "0]",
	} {
		var err error
		data := []byte(text)
		used := bytesAllocated(func() { err = new(storage.Value).UnmarshalJSON(data) })
		if !errors.Is(err, storage.ErrTooLarge) || used > 1<<20 {
			t.Errorf("%s: %v, after allocating %d bytes", name, err, used)
		}
	}
}

func TestUnmarshalJSONRefusesALongString(t *testing.T) {
	data := []byte(`"` + strings.Repeat("x", storage.MaxTxBytes) + `"`)
	if err := new(storage.Value).UnmarshalJSON(data); !errors.Is(err, storage.ErrTooLarge) {
		t.Error(err)
	}
}

func FuzzValueJSON(f *testing.F) {
	for text := range jsonForms {
		f.Add([]byte(text))
	}
	for _, text := range malformedJSON {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var v storage.Value
		if err := v.UnmarshalJSON(data); err != nil {
			if !errors.Is(err, storage.ErrType) && !errors.Is(err, storage.ErrTooLarge) {
				t.Fatal(err)
			}
			return
		}
		if !json.Valid(data) || !throughJSON(t, v).Equal(v) || !throughCBOR(t, v).Equal(v) {
			t.Fatalf("%v was not JSON, or does not come back", v)
		}
		// Where there can be no tag, encoding/json must see the same in both texts.
		var before, after any
		if text := string(data); strings.Contains(text, "$") || strings.Contains(text, `\u0024`) || json.Unmarshal(data, &before) != nil {
			return
		}
		again, _ := v.MarshalJSON()
		if err := json.Unmarshal(again, &after); err != nil || !reflect.DeepEqual(before, after) {
			t.Fatalf("became %s: %v", again, err)
		}
	})
}
