package storage_test

import (
	"bytes"
	"encoding/hex"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

func TestDistinctValuesAreToldApart(t *testing.T) {
	build := func() []storage.Value {
		long := strings.Repeat("x", 100)
		vs := []storage.Value{absent, storage.String(long), storage.List(storage.String(long)), storage.List(storage.String(long[1:] + "y"))}
		for text := range strings.FieldsSeq(`null false true 0 1 -1 -2 18446744073709551615 0.0 -0.0 1.0
			{"$float":"NaN"} "" "a" {"$bytes":""} {"$bytes":"YQ=="} [] {} [null] [[]] [{}] {"":null} {"a":null}
			{"a":"b"} ["a","b"] ["ab",""] [[1],2] [[1,2]] ["","","a"] {"$link":"a"} {"$link":"a:"} {"$link":"a@"}
			{"$link":"a#"} {"$link":"a#b/c"} {"$link":"a#b%2Fc"}`) {
			vs = append(vs, fromJSON(t, text))
		}
		return vs
	}
	for i, v := range build() {
		for j, w := range build() {
			if v.Equal(w) != (i == j) {
				t.Errorf("%v.Equal(%v) = %v", v, w, i != j)
			}
		}
	}
	seen := map[storage.Digest]storage.Value{}
	for _, v := range build() {
		if w, ok := seen[v.Digest()]; ok {
			t.Errorf("%v and %v share a digest", v, w)
		}
		seen[v.Digest()] = v
	}
}

func TestEveryNaNIsOneValue(t *testing.T) {
	v := storage.List(storage.Float(math.NaN()))
	w := storage.List(storage.Float(math.Float64frombits(0xfff0_0000_0000_0123)))
	if !v.Equal(w) || v.Digest() != w.Digest() || !throughCBOR(t, v).Equal(w) {
		t.Error("two NaNs differ")
	}
}

func TestSameShape(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`{"a":1}`, `{"a":[]}`, true}, {`{"a":1}`, `{"b":1}`, false}, {`{"a":null}`, `{}`, false},
		{`[1,2]`, `["a",{}]`, true}, {`[1]`, `[1,1]`, false}, {`[]`, `{}`, false},
		{`1`, `1`, true}, {`1`, `2`, false}, {`{"$link":"a"}`, `{"$link":"b"}`, false},
	} {
		a, b := fromJSON(t, c.a), fromJSON(t, c.b)
		if a.SameShape(b) != c.same || (a.ShapeDigest() == b.ShapeDigest()) != c.same {
			t.Errorf("%v and %v: want %v from SameShape and ShapeDigest", a, b, c.same)
		}
	}
}

// Observations on disk hold digests, so a change here is a change of format.
func TestDigestIsStable(t *testing.T) {
	d := fromJSON(t, `{"a":[1],"b":"x"}`).Digest()
	if got, want := hex.EncodeToString(d[:]), "e9941e10a45c4f20b050f4bac393da68"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestEqualDigestAndEncodingAgree(t *testing.T) {
	small := valuegen.Nested(rapid.Map(rapid.Int64Range(0, 1), storage.Int))
	rapid.Check(t, func(t *rapid.T) {
		vs := rapid.SliceOfN(rapid.OneOf(small, valuegen.Value()), 2, 8).Draw(t, "values")
		for _, v := range vs {
			for _, w := range vs {
				// Fresh copies remember no digest for Equal to lean on.
				v, w := throughCBOR(t, v), throughCBOR(t, w)
				want := bytes.Equal(v.AppendCBOR(nil), w.AppendCBOR(nil))
				if v.Equal(w) != want || (v.Digest() == w.Digest()) != want || v.Equal(w) != want {
					t.Fatalf("%v and %v: want %v", v, w, want)
				}
				if v.SameShape(w) != (v.ShapeDigest() == w.ShapeDigest()) {
					t.Fatalf("%v and %v: SameShape and ShapeDigest disagree", v, w)
				}
			}
		}
	})
}

func TestValuesPastTheLimitsCanBeCompared(t *testing.T) {
	for name, build := range map[string]func() storage.Value{
		"deep":    func() storage.Value { return valuegen.Deep(50_000) },
		"doubled": func() storage.Value { return valuegen.Doubled(100) },
	} {
		v := build()
		if !v.Equal(build()) || storage.List(v, storage.Int(1)).Equal(storage.List(build(), storage.Int(2))) {
			t.Errorf("%s: Equal is wrong", name)
		}
	}
}
