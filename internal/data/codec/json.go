package codec

// Types with JSON methods speak plain JSON. The tags of Value.MarshalJSON mean
// nothing here, so JSON from outside can never become a link.
//
// A number that neither an integer nor a float holds is stored as bytes that
// spell it. JSON yields no other bytes, so it comes back as it was.

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"reflect"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/tarn-go/tarn/storage"
)

var errNotUTF8 = errors.New("JSON cannot hold invalid UTF-8")

func (e *encoder) marshalJSON(p *plan, v reflect.Value) (storage.Value, error) {
	text, err := as[json.Marshaler](v).MarshalJSON()
	if err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	if !utf8.Valid(text) {
		return storage.Value{}, cannotStore(p.typ, errNotUTF8)
	}
	if hasLoneSurrogate(text) {
		return storage.Value{}, cannotStore(p.typ, errors.New("its JSON has half of a surrogate pair"))
	}
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.UseNumber()
	out, err := e.readJSON(p, dec)
	if err != nil {
		return storage.Value{}, err
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return storage.Value{}, cannotStore(p.typ, errors.New("text after the end of its JSON"))
	}
	return out, nil
}

// readJSON goes token by token, so that the limits stop it early.
func (e *encoder) readJSON(p *plan, dec *json.Decoder) (storage.Value, error) {
	token, err := dec.Token()
	if err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	switch x := token.(type) {
	case json.Delim:
		return e.readJSONContainer(p, dec, x == '{')
	case bool:
		return storage.Bool(x), nil
	case string:
		return e.leaf(storage.String(x))
	case json.Number:
		if v, ok := parseNumber(string(x)); ok {
			return e.leaf(v)
		}
		if f, ok := paddedFloat(string(x)); ok && e.inAny && p.typ == reflect.TypeFor[json.RawMessage]() {
			return e.leaf(storage.Float(f)) // an interface would read bytes as a []byte
		}
		return e.leaf(storage.Bytes([]byte(x)))
	}
	return storage.Null(), nil
}

func (e *encoder) readJSONContainer(p *plan, dec *json.Decoder, isObject bool) (storage.Value, error) {
	if err := e.open(0); err != nil {
		return storage.Value{}, err
	}
	var keys []string
	var values []storage.Value
	if isObject {
		keys = []string{}
	}
	for dec.More() {
		if isObject {
			key, err := e.readJSON(p, dec)
			if err != nil {
				return storage.Value{}, err
			}
			name, _ := key.AsString()
			keys = append(keys, name)
		}
		value, err := e.readJSON(p, dec)
		if err == nil {
			err = e.grow(1)
		}
		if err != nil {
			return storage.Value{}, err
		}
		values = append(values, value)
	}
	if _, err := dec.Token(); err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	return e.seal(keys, values), nil
}

// hasLoneSurrogate reports whether JSON has an escape that encoding/json would
// read as U+FFFD.
func hasLoneSurrogate(text []byte) bool {
	const width = len(`\u0000`)
	unit := func(b []byte) rune {
		if len(b) < width || b[0] != '\\' || b[1] != 'u' {
			return 0
		}
		u, _ := strconv.ParseUint(string(b[2:width]), 16, 16)
		return rune(u)
	}
	for i := 0; i < len(text); i++ {
		if text[i] != '\\' {
			continue
		}
		if r := unit(text[i:]); utf16.IsSurrogate(r) {
			if i += width; utf16.DecodeRune(r, unit(text[i:])) == utf8.RuneError {
				return true
			}
		}
		i++ // what is escaped may be a backslash
	}
	return false
}

// quoted encodes a field tagged ",string": its JSON, as a string.
func (e *encoder) quoted(p *plan, v reflect.Value) (storage.Value, error) {
	if v = reflect.Indirect(v); !v.IsValid() {
		return storage.Null(), nil
	}
	if v.Kind() == reflect.String && !utf8.ValidString(v.String()) {
		return storage.Value{}, cannotStore(p.typ, errNotUTF8)
	}
	text, err := json.Marshal(v.Interface())
	if err != nil {
		return storage.Value{}, cannotStore(p.typ, err)
	}
	return e.leaf(storage.String(string(text)))
}

func unquote(v storage.Value, dst reflect.Value) error {
	text, _ := v.AsString()
	return refused(v, dst.Type(), json.Unmarshal([]byte(text), dst.Addr().Interface()))
}
