package record

import (
	"bytes"
	"cmp"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/internal/testing/valuegen"
	"github.com/tarn-go/tarn/storage"
)

// Few letters, all of them special to keys, so that prefixes are common.
var (
	somePart = rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte("\x00\x01\x02\xff/do")), 0, 3), func(b []byte) string { return string(b) })
	someKey  = rapid.Map(rapid.SliceOfN(somePart, 3, 3), func(s []string) Key { return NewKey(s[0], s[1], s[2]) })
)

func within(key, from, to []byte) bool {
	return bytes.Compare(from, key) <= 0 && bytes.Compare(key, to) < 0
}

// checkKeys checks all that is promised of the keys of two documents.
func checkKeys(t rapid.TB, a, b storage.Address) {
	t.Helper()
	k, l := KeyOf(a), KeyOf(b)
	if !reflect.DeepEqual(k.Address(), a) {
		t.Fatalf("%q comes back as %q", a, k.Address())
	}
	order := slices.Compare([]string{a.Space, a.Scope, a.ID}, []string{b.Space, b.Scope, b.ID})
	if cmp.Compare(k, l) != order || bytes.Compare(k.Own(TypeDocument), l.Own(TypeDocument)) != order {
		t.Fatalf("%q and %q are out of order", k, l)
	}

	isUnder := a.Space == b.Space && a.Scope == b.Scope && strings.HasPrefix(b.ID, a.ID)
	for span, holds := range map[Span]bool{Only(k): order == 0, Under(k): isUnder} {
		ownFrom, ownTo := span.OwnBounds()
		readFrom, readTo := span.ReaderBounds(true)
		if span.Contains(l) != holds || within(l.Own(TypeSuspect), ownFrom, ownTo) != holds ||
			within(ReaderKey(l, true, k), readFrom, readTo) != holds {
			t.Fatalf("%#v holds %#v: want %v", span, l, holds)
		}
		if holds && !strings.HasPrefix(string(l), string(span.Stem())) {
			t.Fatalf("%#v does not start with the stem of %#v", l, span)
		}
		for _, epoch := range []Epoch{0, 1, 1 << 40} {
			if _, back, ok := ParseJournalKey(JournalKey(epoch, span)); back != span || !ok {
				t.Fatalf("%#v comes back from the journal as %#v", span, back)
			}
		}
	}

	for key, want := range map[string]Entry{
		string(k.Own(TypeDocument)):    {Type: TypeDocument, Key: k},
		string(k.Own(TypeObservation)): {Type: TypeObservation, Key: k},
		string(k.Own(TypeSuspect)):     {Type: TypeSuspect, Key: k},
		string(JournalKey(3, Only(k))): {Type: TypeJournal, Key: k},
		string(ReaderKey(k, false, l)): {TypeReader, k, l},
		string(ReaderKey(k, true, l)):  {TypeReader, k, l},
		string(RangeReaderKey(k, l)):   {TypeRangeReader, k, l},
	} {
		if got := Parse([]byte(key)); got != want {
			t.Fatalf("%q parses as %#v, want %#v", key, got, want)
		}
	}
}

func TestKeysKeepTheirOrderAndComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		parts := rapid.SliceOfN(somePart, 4, 4).Draw(t, "parts")
		a := storage.Address{Space: parts[0], Scope: parts[1], ID: parts[2]}
		for _, b := range []storage.Address{
			{Space: a.Space + parts[3], Scope: a.Scope, ID: a.ID},
			{Space: a.Space, Scope: a.Scope + parts[3], ID: a.ID},
			{Space: a.Space, Scope: a.Scope, ID: a.ID + parts[3]},
			{Space: a.Space, Scope: a.Scope, ID: parts[3]},
		} {
			checkKeys(t, a, b)
			checkKeys(t, b, a)
		}
	})
}

func TestNamesInScopesAndCollectionsComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := rapid.SliceOfN(valuegen.Text(), 4, 4).Draw(t, "names")
		scope := PieceScope(s[0], s[1])
		if pattern, id := SplitPieceScope(scope); pattern != s[0] || id != s[1] {
			t.Fatalf("the piece comes back as %q, %q", pattern, id)
		}
		node := NewKey("", scope, s[2])
		child := NewKey("", node.ChildScope(), s[3])
		if parent, ok := child.Parent(); !ok || parent != node || child.Piece() != scope || child.System() {
			t.Fatalf("%v has parent %v and piece %q", child, parent, child.Piece())
		}
		if spans := OwnedSpans("", scope); !spans[0].Contains(node) || !spans[1].Contains(child) {
			t.Fatalf("the spans of %q miss its documents", scope)
		}
		collection := NewKey(s[0], scope, CollectionID(s[2])+"/")
		if member := collection.Member(s[3]); member.Collection() != collection || collection.MemberName(member) != s[3] {
			t.Fatalf("%v is not member %q of %v", member, s[3], collection)
		}
	})
}

func sameDocument(d, e Document) bool {
	return d.Value.Equal(e.Value) && d.Labels.Equal(e.Labels) && reflect.DeepEqual(d.Writer, e.Writer)
}

func TestDocumentsComeBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := someKey.Draw(t, "key")
		d := Document{
			Value:  rapid.OneOf(valuegen.Value(), rapid.Just(storage.Value{})).Draw(t, "value"),
			Labels: label.Of(rapid.SliceOfN(valuegen.Text(), 0, 2).Draw(t, "labels")...),
			Writer: rapid.Ptr(rapid.OneOf(rapid.Just(k), someKey), true).Draw(t, "writer"),
		}
		w := EncodeDocument(k, d)
		if w.Delete != d.Empty() {
			t.Fatalf("Delete is %v", w.Delete)
		}
		if back, err := DecodeDocument(k, w.Key, w.Value); !w.Delete && (err != nil || !sameDocument(back, d)) {
			t.Fatalf("got %+v, %v", back, err)
		}
	})
}

var (
	sampleKey         = NewKey("s", "\x00", "\xff")
	sampleRangeReader = RangeReader{Span: Under(sampleKey), Derived: true}
	sampleObservation = Observation{
		Kind: Effect, Status: Failed, Fingerprint: "v\xff", Indexed: true, Error: "e\x00", Runs: 3, Args: storage.Digest{3},
		Reads: []Read{
			{Key: sampleKey, Path: []string{"", "\xff"}, Depth: Shallow, Derived: true, Digest: storage.Digest{1}},
			{Key: sampleKey, End: sampleRangeReader.Span.Hi, Depth: Exists, Derived: true},
		},
		Outputs:  []Output{{Key: sampleKey, Digest: storage.Digest{2}}},
		Basis:    []Definition{{ID: 1 << 63, Witness: sampleKey}},
		Gate:     GateSettings{Debounce: new(time.Duration(0)), Throttle: new(time.Second), Paused: true},
		Children: []Key{sampleKey}, Pieces: []string{"a/b"}, Labels: []string{"secret"},
	}
)

func TestObservationsComeBack(t *testing.T) {
	for _, o := range []Observation{{}, sampleObservation} {
		w := Encode(sampleKey.Own(TypeObservation), &o)
		if back, err := Decode[Observation](w.Key, w.Value); err != nil || !reflect.DeepEqual(*back, o) {
			t.Errorf("got %+v, %v, want %+v", back, err, o)
		}
	}
}

func TestIndexHasAnEntryForEachRead(t *testing.T) {
	reader := NewKey("", "", "reader")
	index := sampleObservation.Index(reader)
	if _, ok := index[string(ReaderKey(sampleKey, true, reader))]; !ok || len(index) != 2 {
		t.Errorf("got %v", index)
	}
	w := index[string(RangeReaderKey(sampleRangeReader.Span.Stem(), reader))]
	if back, err := Decode[RangeReader](w.Key, w.Value); err != nil || *back != sampleRangeReader {
		t.Errorf("got %+v, %v", back, err)
	}
}

func TestAnyDamageFailsTheChecksum(t *testing.T) {
	w := EncodeDocument(sampleKey, Document{Value: storage.String("text")})
	refused := func(key, value []byte) {
		t.Helper()
		if _, err := Unseal(key, value); !errors.Is(err, storage.ErrCorrupt) {
			t.Errorf("%q = %q: %v", key, value, err)
		}
	}
	refused(sampleKey.Own(TypeObservation), w.Value)
	for bit := range 8 * len(w.Value) {
		flipped := bytes.Clone(w.Value)
		flipped[bit/8] ^= 1 << (bit % 8)
		refused(w.Key, flipped)
	}
	for n := range w.Value {
		refused(w.Key, w.Value[:n])
	}
}

func TestFormatRecord(t *testing.T) {
	if err := CheckFormatRecord(Format().Value); err != nil {
		t.Error(err)
	}
	for payload, want := range map[string]error{
		"tarn 999": storage.ErrFormat, "tarn 0": storage.ErrCorrupt, "tarn ": storage.ErrCorrupt, "1": storage.ErrCorrupt,
	} {
		if err := CheckFormatRecord(Seal([]byte(FormatKey), []byte(payload)).Value); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", payload, err, want)
		}
	}
}
