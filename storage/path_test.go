package storage_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

const absentJSON = `{"$absent":true}`

func with(t interface{ Fatal(...any) }, v, x storage.Value, path ...string) storage.Value {
	v, err := v.With(path, x)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestWalk(t *testing.T) {
	doc := fromJSON(t, `{"a":[10,{"b":null}],"l":{"$link":"x"}}`)
	for _, c := range []struct {
		path, found string
		depth       int
	}{
		{"a 0", "10", 2}, {"a 1 b", "null", 3}, {"a 1 b c", "absent", 3}, {"a 0 x y", "absent", 2},
		{"z y", "absent", 1}, {"l", "link(x)", 1}, {"l p q", "link(x)", 1},
		{"a 2", "absent", 2}, {"a 00", "absent", 2}, {"a -1", "absent", 2}, {"a +1", "absent", 2},
		{"a 18446744073709551616", "absent", 2},
	} {
		if found, depth := doc.Walk(strings.Fields(c.path)); found.String() != c.found || depth != c.depth {
			t.Errorf("%s: got %v at %d, want %s at %d", c.path, found, depth, c.found, c.depth)
		}
	}
}

func TestWith(t *testing.T) {
	const refused = ""
	for _, c := range []struct{ doc, path, x, want string }{
		{`1`, "", `2`, `2`},
		{absentJSON, "a 0", `1`, `{"a":{"0":1}}`},
		{`{"a":null}`, "a b", `1`, `{"a":{"b":1}}`},
		{`{"b":1}`, "a", `null`, `{"a":null,"b":1}`},
		{`[1]`, "0", `2`, `[2]`},
		{`[1]`, "1 a", `2`, `[1,{"a":2}]`},
		{`[1,2,3]`, "1", absentJSON, `[1,3]`},
		{`{"a":{"b":1}}`, "a b", absentJSON, `{"a":{}}`},
		{`{"a":1}`, "a b", absentJSON, `{"a":1}`},
		{`[1]`, "5", absentJSON, `[1]`},
		{`null`, "a b", absentJSON, `null`},
		{`[1]`, "2", `1`, refused},
		{`[1]`, "a", `1`, refused},
		{`{"a":1}`, "a b", `1`, refused},
		{`{"$link":"x"}`, "a", `1`, refused},
		{`{"$link":"x"}`, "a", absentJSON, refused},
	} {
		doc := fromJSON(t, c.doc)
		got, err := doc.With(strings.Fields(c.path), fromJSON(t, c.x))
		if c.want == refused && !errors.Is(err, storage.ErrType) || c.want != refused && got.String() != c.want {
			t.Errorf("%v: got %v, %v", c, got, err)
		}
		if !doc.Equal(fromJSON(t, c.doc)) {
			t.Errorf("%v: the original became %v", c, doc)
		}
	}
}

func TestAwkwardKeysNeverCollide(t *testing.T) {
	var v storage.Value
	for _, s := range valuegen.Awkward {
		v = with(t, v, storage.String(s), s, s)
	}
	v = throughJSON(t, throughCBOR(t, v))
	for _, s := range valuegen.Awkward {
		if got, _ := v.Walk([]string{s, s}); !got.Equal(storage.String(s)) {
			t.Errorf("%q holds %v", s, got)
		}
	}
}
