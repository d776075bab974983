package record

import (
	"bytes"
	"errors"
	"hash/crc32"
	"testing"

	"github.com/tarn-go/tarn/internal/data/label"
	"github.com/tarn-go/tarn/storage"
)

func payloadOf(w storage.Write) []byte { return w.Value[:len(w.Value)-crc32.Size] }

// sealed gets a fuzzed payload past the checksum.
func sealed(key, payload []byte) []byte { return Seal(key, bytes.Clone(payload)).Value }

func FuzzKeys(f *testing.F) {
	f.Add("", "", "a", "", "", "a\x00")
	f.Add("s", "\x00", "\xff", "s", "\x00", "\xff\xff")
	f.Add("a\x00\x01", "", "", "a", "", "\x00\x01")
	f.Fuzz(func(t *testing.T, space, scope, id, space2, scope2, id2 string) {
		a := storage.Address{Space: space, Scope: scope, ID: id}
		checkKeys(t, a, storage.Address{Space: space2, Scope: scope2, ID: id2})
		checkKeys(t, a, storage.Address{Space: space, Scope: scope, ID: id + id2})
	})
}

func FuzzParse(f *testing.F) {
	k := sampleKey
	for _, key := range [][]byte{
		[]byte(FormatKey), k.Own(TypeDocument), JournalKey(0, Under(k)), JournalKey(7, Only(k)), Epoch(7).Record().Key,
		ReaderKey(k, true, k), RangeReaderKey(k, k),
	} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key []byte) {
		var again []byte
		e := Parse(key)
		switch e.Type {
		case TypeFormat:
			again = []byte(FormatKey)
		case TypeDocument, TypeObservation, TypeSuspect:
			again = e.Key.Own(e.Type)
		case TypeJournal:
			epoch, span, _ := ParseJournalKey(key)
			again = JournalKey(epoch, span)
		case TypeEpoch:
			again = Epoch(1).Record().Key
		case TypeReader:
			again = ReaderKey(e.Key, key[1] == 'w', e.Reader)
		case TypeRangeReader:
			again = RangeReaderKey(e.Key, e.Reader)
		case TypeUnknown:
		}
		if back := Parse(again); back != e {
			t.Fatalf("%#v is written as %q, which is %#v", e, again, back)
		}
	})
}

func FuzzDecodeDocument(f *testing.F) {
	v := storage.Map(map[string]storage.Value{"a": storage.List(storage.Int(1), storage.Link(sampleKey.Address()))})
	for _, d := range []Document{
		{Value: v}, {Value: v, Writer: &sampleKey}, {Labels: label.Of("a", "b"), Writer: new(NewKey("", "", "w"))},
	} {
		f.Add(payloadOf(EncodeDocument(sampleKey, d)))
	}
	key := sampleKey.Own(TypeDocument)
	f.Fuzz(func(t *testing.T, payload []byte) {
		d, err := DecodeDocument(sampleKey, key, sealed(key, payload))
		if err != nil && !errors.Is(err, storage.ErrCorrupt) {
			t.Fatal(err)
		}
		if d.Empty() {
			return
		}
		if back, err := DecodeDocument(sampleKey, key, EncodeDocument(sampleKey, d).Value); err != nil || !sameDocument(back, d) {
			t.Fatalf("%+v comes back as %+v, %v", d, back, err)
		}
	})
}

// fuzzDecode checks that a payload is corrupt, or has a stable encoding.
func fuzzDecode[T Observation | RangeReader](f *testing.F, sample *T) {
	key := []byte("key")
	f.Add(payloadOf(Encode(key, sample)))
	f.Add(payloadOf(Encode(key, new(T))))
	f.Fuzz(func(t *testing.T, payload []byte) {
		v, err := Decode[T](key, sealed(key, payload))
		if err != nil {
			if !errors.Is(err, storage.ErrCorrupt) {
				t.Fatal(err)
			}
			return
		}
		w := Encode(key, v)
		if back, err := Decode[T](key, w.Value); err != nil || !bytes.Equal(Encode(key, back).Value, w.Value) {
			t.Fatalf("%+v comes back as %+v, %v", v, back, err)
		}
		if o, ok := any(v).(*Observation); ok && len(o.Index(sampleKey)) > len(o.Reads) {
			t.Fatalf("%+v has more index entries than reads", o)
		}
	})
}

func FuzzDecodeObservation(f *testing.F) { fuzzDecode(f, &sampleObservation) }

func FuzzDecodeRangeReader(f *testing.F) { fuzzDecode(f, &sampleRangeReader) }

func FuzzCheckFormatRecord(f *testing.F) {
	f.Add(payloadOf(Format()))
	f.Add([]byte("tarn 999"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		switch err := CheckFormatRecord(sealed([]byte(FormatKey), payload)); {
		case err == nil, errors.Is(err, storage.ErrFormat):
			if !bytes.HasPrefix(payload, []byte(magic)) {
				t.Fatalf("%q is taken for tarn's", payload)
			}
		case !errors.Is(err, storage.ErrCorrupt):
			t.Fatal(err)
		}
	})
}
