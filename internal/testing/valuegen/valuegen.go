// Package valuegen generates addresses and values for property tests.
package valuegen

import (
	"flag"
	"math"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/storage"
)

// Every run tries the same cases, unless RAPID_SEED or -rapid.seed gives
// another seed. With -rapid.seed=0 it is random.
func init() {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1"); err != nil {
			panic(err)
		}
	}
}

// Awkward holds text that some layer could take for syntax.
var Awkward = []string{
	"", "\x00", "\x00\x01", "\x00\xff", "\xff", "\xfe", "a\xc3", "\ufffd", "/", ".", "..", "a/b",
	":", "@", "#", "%", "%2F", "~", "$link", "$map", "$absent", "0", "01", `"`, `\`, `\ud800`,
	"\n", "\x1b[2J", "\u202e", "\U000e0001", "é", "😀",
}

// Text generates any bytes, and awkward ones often.
func Text() *rapid.Generator[string] {
	awkward := rapid.SampledFrom(Awkward)
	return rapid.OneOf(
		awkward,
		rapid.Map(rapid.SliceOfN(awkward, 2, 2), func(s []string) string { return s[0] + s[1] }),
		rapid.StringN(0, 4, -1),
		rapid.Map(rapid.SliceOfN(rapid.Byte(), 0, 80), func(b []byte) string { return string(b) }),
	)
}

// Address generates addresses whose parts are [Text].
func Address() *rapid.Generator[storage.Address] {
	return rapid.Map(rapid.SliceOfN(Text(), 3, 6), func(s []string) storage.Address {
		return storage.Address{Space: s[0], Scope: s[1], ID: s[2], Path: append([]string(nil), s[3:]...)}
	})
}

// Scalar generates values that exist and are not lists, maps or links.
func Scalar() *rapid.Generator[storage.Value] {
	floats := []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 0, 1, 1e20, 1e21, 1e-7}
	return rapid.OneOf(
		rapid.Just(storage.Null()),
		rapid.Map(rapid.Bool(), storage.Bool),
		rapid.Map(rapid.Int64(), storage.Int),
		rapid.Map(rapid.Uint64(), storage.Uint),
		rapid.Map(rapid.OneOf(rapid.Float64(), rapid.SampledFrom(floats)), storage.Float),
		rapid.Map(Text(), storage.String),
		rapid.Map(Text(), func(s string) storage.Value { return storage.Bytes([]byte(s)) }),
	)
}

// Value generates values of every kind but absent.
func Value() *rapid.Generator[storage.Value] {
	return Nested(rapid.OneOf(Scalar(), Scalar(), rapid.Map(Address(), storage.Link)))
}

// Nested generates leaves, and lists and maps of them up to three levels deep.
func Nested(leaf *rapid.Generator[storage.Value]) *rapid.Generator[storage.Value] {
	g := leaf
	for range 3 {
		g = rapid.OneOf(
			rapid.Map(rapid.MapOfN(Text(), g, 0, 4), storage.Map),
			rapid.Map(rapid.SliceOfN(g, 0, 4), func(items []storage.Value) storage.Value { return storage.List(items...) }),
			leaf,
		)
	}
	return g
}

// Deep returns null inside the given number of lists.
func Deep(depth int) storage.Value {
	v := storage.Null()
	for range depth {
		v = storage.List(v)
	}
	return v
}

// Doubled returns a list that is cheap to build and holds 2^levels nulls.
func Doubled(levels int) storage.Value {
	v := storage.Null()
	for range levels {
		v = storage.List(v, v)
	}
	return v
}
