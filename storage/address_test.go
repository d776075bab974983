package storage_test

import (
	"reflect"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

var addressForms = map[string]storage.Address{
	"":                            {},
	"users/1":                     {ID: "users/1"},
	"shop:order/17@total#lines/0": {Space: "shop", Scope: "order/17", ID: "total", Path: []string{"lines", "0"}},
	"a#":                          {ID: "a", Path: []string{""}},
	"a#../%2F/":                   {ID: "a", Path: []string{"..", "/", ""}},
	"%3A%40%23%25%00%FF é+":       {ID: ":@#%\x00\xff é+"},
	"%E2%80%AE":                   {ID: "\u202e"},
}

func checkAddressText(t rapid.TB, a storage.Address) {
	t.Helper()
	text := a.String()
	if back, err := storage.ParseAddress(text); err != nil || !reflect.DeepEqual(back, a) {
		t.Fatalf("%#v comes back from %q as %#v, %v", a, text, back, err)
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		t.Fatalf("%q is not safe to print", text)
	}
}

func TestAddressForms(t *testing.T) {
	for want, a := range addressForms {
		if a.String() != want {
			t.Errorf("got %q, want %q", a, want)
		}
		checkAddressText(t, a)
	}
}

func TestMalformedAddressesAreRefused(t *testing.T) {
	for _, text := range []string{"a:b:c", "a@b@c", "a@b:c", "a#b#c", "a#b:c", "%", "%4", "a#%zz"} {
		if a, err := storage.ParseAddress(text); err == nil {
			t.Errorf("%q gives %#v", text, a)
		}
	}
}

func TestAddressesSurviveText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { checkAddressText(t, valuegen.Address().Draw(t, "a")) })
}

func FuzzParseAddress(f *testing.F) {
	for text := range addressForms {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := storage.ParseAddress(text); err == nil {
			checkAddressText(t, a)
		}
		checkAddressText(t, storage.Address{Space: text, Scope: text, ID: text, Path: []string{text, text}})
	})
}
