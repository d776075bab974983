package storage_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"runtime"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

func throughCBOR(t rapid.TB, v storage.Value) (back storage.Value) {
	t.Helper()
	data, err := v.MarshalCBOR()
	if err == nil {
		err = back.UnmarshalCBOR(data)
	}
	if err != nil {
		t.Fatalf("%v: %v", v, err)
	}
	clear(data) // back must not refer to it
	return back
}

func bytesAllocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

var cborForms = map[string]string{
	`{"$absent":true}`: "f7", `null`: "f6", `false`: "f4", `true`: "f5",
	`23`: "17", `24`: "1818", `256`: "190100", `65536`: "1a00010000", `4294967296`: "1b0000000100000000",
	`18446744073709551615`: "1bffffffffffffffff", `-1`: "20", `-9223372036854775808`: "3b7fffffffffffffff",
	`1.0`: "fb3ff0000000000000", `{"$float":"NaN"}`: "fb7ff8000000000000",
	`"a"`: "6161", `{"$text":"/w=="}`: "61ff", `{"$bytes":"AA=="}`: "4100",
	`[1,[]]`: "820180", `{"b":1,"aa":{}}`: "a2626161a0616201", `{"$link":"a:b#c"}`: "d8278461616061626163",
}

var malformedCBOR = map[string]string{
	"empty": "", "trailing byte": "0000", "short text": "6261", "short number": "1901",
	"long form of 23": "1817", "long form of 255": "1900ff", "long form of a length": "780161",
	"below int64": "3b8000000000000000", "indefinite list": "9fff", "reserved": "1c",
	"half float": "f93c00", "single float": "fa3f800000", "other NaN": "fb7ff8000000000001",
	"absent item": "81f7", "absent field": "a160f7", "simple value": "f820",
	"unsorted keys": "a2616200616100", "repeated key": "a2616100616100", "integer key": "a10000",
	"other tag": "c100", "short link": "d827826060", "link of numbers": "d82783000000",
	"huge list": "9bffffffffffffffff", "huge map": "ba7fffffff", "huge text": "7bffffffffffffffff",
}

func TestCBORForms(t *testing.T) {
	for text, want := range cborForms {
		v := fromJSON(t, text)
		if got := hex.EncodeToString(v.AppendCBOR(nil)); got != want || !throughCBOR(t, v).Equal(v) {
			t.Errorf("%v is %s, want %s, and comes back as %v", v, got, want, throughCBOR(t, v))
		}
	}
}

func TestMalformedCBORIsCorrupt(t *testing.T) {
	for name, text := range malformedCBOR {
		data, _ := hex.DecodeString(text)
		v := storage.Int(7)
		if err := v.UnmarshalCBOR(data); !errors.Is(err, storage.ErrCorrupt) || !v.Equal(storage.Int(7)) {
			t.Errorf("%s: got %v, %v", name, v, err)
		}
	}
}

func TestValuesSurviveCBOR(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := valuegen.Value().Draw(t, "v")
		back := throughCBOR(t, v)
		if !back.Equal(v) || back.Digest() != v.Digest() || back.ShapeDigest() != v.ShapeDigest() {
			t.Fatalf("came back as %v", back)
		}
		data := v.AppendCBOR(nil)
		if err := cbor.Wellformed(data); err != nil || len(data) > v.Size() {
			t.Fatalf("%d bytes for Size %d: %v", len(data), v.Size(), err)
		}
		cut := rapid.IntRange(0, len(data)-1).Draw(t, "cut")
		if err := back.UnmarshalCBOR(data[:cut]); !errors.Is(err, storage.ErrCorrupt) {
			t.Fatalf("truncated: %v", err)
		}
	})
}

func TestMarshalersRefuseValuesPastTheLimits(t *testing.T) {
	for limit, v := range (fields{"MaxDepth": valuegen.Deep(storage.MaxDepth + 9), "MaxTxBytes": valuegen.Doubled(100)}) {
		for _, marshal := range []func() ([]byte, error){v.MarshalCBOR, v.MarshalJSON} {
			if _, err := marshal(); !errors.Is(err, storage.ErrTooLarge) || !strings.Contains(err.Error(), limit) {
				t.Errorf("%s: %v", limit, err)
			}
		}
	}
	if v := valuegen.Deep(storage.MaxDepth + 8); !throughCBOR(t, v).Equal(v) {
		t.Error("the deepest value does not come back")
	}
}

func TestUnmarshalCBORRefusesInBoundedMemory(t *testing.T) {
	const claim = "\x99\xff\xff" // a list of 65,535
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"just too deep": {append(bytes.Repeat([]byte{0x81}, storage.MaxDepth+9), 0), storage.ErrTooLarge},
		"very deep":     {bytes.Repeat([]byte{0xa1, 0x60}, 1<<20), storage.ErrTooLarge},
		"too long":      {append([]byte{0x9a, 1, 0, 0, 0}, make([]byte, 1<<24)...), storage.ErrTooLarge},
		"nested claims": {append(bytes.Repeat([]byte(claim), 100), make([]byte, 1<<16)...), storage.ErrCorrupt},
	} {
		var err error
		used := bytesAllocated(func() { err = new(storage.Value).UnmarshalCBOR(c.data) })
		if !errors.Is(err, c.want) || used > 2<<20 {
			t.Errorf("%s: %v, after allocating %d bytes", name, err, used)
		}
	}
}

func FuzzValueCBOR(f *testing.F) {
	for _, forms := range []map[string]string{cborForms, malformedCBOR} {
		for _, text := range forms {
			data, _ := hex.DecodeString(text)
			f.Add(data)
		}
	}
	f.Add(valuegen.Deep(storage.MaxDepth + 8).AppendCBOR(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		var v storage.Value
		if err := v.UnmarshalCBOR(data); err != nil {
			if !errors.Is(err, storage.ErrCorrupt) && !errors.Is(err, storage.ErrTooLarge) {
				t.Fatal(err)
			}
			return
		}
		if again := v.AppendCBOR(nil); !bytes.Equal(again, data) || len(data) > v.Size() {
			t.Fatalf("%v, of Size %d, is written as %x", v, v.Size(), again)
		}
		if back := throughJSON(t, v); !back.Equal(v) || back.Digest() != v.Digest() {
			t.Fatalf("%v comes back from JSON as %v", v, back)
		}
	})
}
